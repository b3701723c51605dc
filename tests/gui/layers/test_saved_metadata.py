import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from PIL import Image, PngImagePlugin

from napari_hqrestore import psf, restore_layer
from napari_hqrestore.gui.layers.files.writer import write_image
from napari_hqrestore.io.read import open_image

PIXELS = np.random.default_rng(0).integers(50, 200, (3, 20, 24), "u1")
QUICK = {"weight": 0.5, "delta": 5, "max_iterations": 2, "noise": "gaussian"}


def saved(source, path, scale=None, **options):
    npe2.PluginManager.instance().discover()
    model = ViewerModel()
    layer = model.open(source, plugin="napari")[-1]
    if scale:
        layer.scale, layer.units = scale, ["second", "um", "um"]
    result = restore_layer(model, layer, psf.gaussian(1.0), **QUICK, **options).wait()
    write_image(str(path), *result.as_layer_data_tuple()[:2])
    return open_image(path).metadata


def test_a_photo_keeps_its_exif_and_gamma(qapp, tmp_path):
    exif, chunks = Image.Exif(), PngImagePlugin.PngInfo()
    exif[272] = "Model 7"
    chunks.add(b"gAMA", (100_000).to_bytes(4))
    Image.fromarray(PIXELS[0]).save(tmp_path / "a.png", exif=exif, pnginfo=chunks)
    known = saved(tmp_path / "a.png", tmp_path / "b.png")
    assert known.gamma == 1
    assert b"Model 7" in known.exif


@pytest.mark.parametrize("scale", [None, (2, 0.5, 0.5)])
def test_a_region_lies_beside_the_stage_position(qapp, tmp_path, scale):
    planes = {"PositionX": [100.0] * 3, "PositionXUnit": ["µm"] * 3, "DeltaT": [10.0, 12.0, 14.0]}
    metadata = {"axes": "TYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Plane": planes}
    tifffile.imwrite(tmp_path / "a.ome.tif", PIXELS, metadata=metadata, photometric="minisblack")
    known = saved(tmp_path / "a.ome.tif", tmp_path / "b.ome.zarr", scale, box=np.s_[1:, 4:, 8:])
    assert known.stage == pytest.approx({"Y": 2, "X": 104})
    assert known.times == pytest.approx((12, 14))
