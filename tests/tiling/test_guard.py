import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

from napari_hqrestore import restore_tiled

RAW = np.random.default_rng(0).normal(100, 9, (24, 24)).astype("f4")
QUICK = {"weight": 1, "delta": 1, "max_iterations": 1, "noise": "gaussian"}


def in_memory(_):
    array = RAW.copy()
    return da.from_array(array[::-1], 8).map_blocks(lambda block: block + 0 * array[0, 0]), array


def stored(folder):
    zarr.create_array(folder / "a.zarr", data=RAW)
    (folder / "link").symlink_to("a.zarr")
    image = da.from_zarr(str(folder / "a.zarr")).rechunk(8).T + 0
    return image, zarr.open_array(folder / "link", mode="r+")


def memory_store(_):
    group = zarr.create_group({})
    group.create_array("raw", data=RAW)
    return da.from_zarr(group["raw"]), group["raw"]


def mapped(folder):
    np.save(path := folder / "a.npy", RAW)
    return np.asarray(np.load(path, mmap_mode="r"))[::-1], np.load(path, mmap_mode="r+")


def delayed(folder):
    tifffile.imwrite(path := folder / "a.tif", RAW)
    image = da.from_delayed(dask.delayed(tifffile.imread)(str(path)), RAW.shape, RAW.dtype)
    return image, tifffile.memmap(path)


@pytest.mark.parametrize("make", [in_memory, stored, memory_store, mapped, delayed])
def test_out_is_never_what_the_image_reads(tmp_path, make):
    image, out = make(tmp_path)
    with pytest.raises(ValueError, match="never changed"):
        restore_tiled(image, out=out, **QUICK)
    np.testing.assert_array_equal(out[...], RAW)


def test_out_is_never_the_mask_but_may_lie_beside_the_image(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    image, out = group.create_array("raw", data=RAW), group.create_array("raw2", data=0 * RAW)
    with pytest.raises(ValueError, match="never changed"):
        restore_tiled(image, out=out, mask=da.from_zarr(out) > 0, **QUICK)
    restore_tiled(da.from_zarr(image), out=out, **QUICK)
    assert out[...].mean() == pytest.approx(100, abs=2)
