import json
from pathlib import Path

import dask.array as da
import npe2
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from PIL import Image, ImageCms, ImageOps
from qtpy.QtWidgets import QFileDialog, QMessageBox
from reference import capture, scene

from napari_hqrestore import psf, restore_layer
from napari_hqrestore.cli import main
from napari_hqrestore.gui.forms.save import save_dialog
from napari_hqrestore.gui.forms.status import Status
from napari_hqrestore.io.read import open_image

PLUGIN = "napari-hqrestore"
KERNEL = psf.motion(7, 30)
GREY = np.clip(capture(scene((40, 56)), KERNEL)[0], 0, 255).astype("u1")
PHOTO = np.stack([GREY, GREY // 2, 255 - GREY], axis=-1)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
QUICK = {"weight": 0.5, "delta": 5, "max_iterations": 4, "noise": "gaussian"}


@pytest.fixture
def model(qapp, tmp_path, monkeypatch):
    """A viewer with no window, which is quicker."""
    monkeypatch.chdir(tmp_path)
    npe2.PluginManager.instance().discover()
    return ViewerModel()


def restored(model, name, kernel=KERNEL, **options):
    source = model.open(Path(name).absolute(), plugin="napari", **options)[-1]
    return restore_layer(model, source, kernel, **QUICK).wait()


def write_stack():
    pixels = np.random.default_rng(0).poisson(300, (4, 2, 20, 24)).astype("u2")
    sizes = {"PhysicalSizeZ": 0.3, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.125}
    metadata = {"axes": "ZCYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes}
    tifffile.imwrite("in.ome.tif", pixels, photometric="minisblack", metadata=metadata)


def test_a_photo_keeps_its_profile_and_its_record(model):
    Image.fromarray(PHOTO).save("in.jpg", icc_profile=PROFILE, dpi=(300, 300))
    layer = restored(model, "in.jpg")
    levels = np.clip(np.rint(layer.data), 0, 255)
    for name, error in (("a.png", 0), ("a.jpg", 3)):
        assert layer.save(name, plugin=PLUGIN) == [name]
        with Image.open(name) as saved:
            assert np.abs(np.asarray(saved) - levels).mean() <= error
            assert saved.info["icc_profile"] == PROFILE
            assert saved.info["dpi"] == pytest.approx((300, 300), abs=0.1)
            record = json.loads(saved.info.get("hqrestore") or saved.info["comment"])
        assert (record["source"], record["recipe"]["settings"]["weight"]) == ("in.jpg", 0.5)
    with open("again.json", "w") as file:
        json.dump(record["recipe"], file)
    assert main(["in.jpg", "-o", "again.npy", "--recipe", "again.json"]) == 0
    np.testing.assert_array_equal(np.load("again.npy"), layer.data)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr"])
def test_a_stack_keeps_its_calibration(model, tmp_path, name):
    write_stack()
    layer = restored(model, "in.ome.tif", psf.gaussian(1.0))
    for result in (layer, restore_layer(model, layer, None, **QUICK).wait()):
        result.save(name, plugin=PLUGIN)
        saved = open_image(tmp_path / name)
        assert saved.metadata.voxel() == pytest.approx((0.3, 0.1, 0.125))
        order = ["ZCYX".index(role) for role in saved.metadata.axes]
        np.testing.assert_array_equal(saved.load(), result.data.transpose(order))
    with pytest.raises(OSError, match="cannot hold an image of shape"):
        layer.save("a.png", plugin=PLUGIN)


def test_a_region_of_one_channel_keeps_its_scale_and_its_place(model, tmp_path):
    write_stack()
    channel = model.open(tmp_path / "in.ome.tif", plugin="napari", channel_axis=1)[1]
    part = restore_layer(model, channel, psf.gaussian(1.0), box=np.s_[:, 5:, 8:], **QUICK).wait()
    part.save("a.ome.zarr", plugin=PLUGIN)
    saved = open_image(tmp_path / "a.ome.zarr")
    np.testing.assert_array_equal(saved.load(), part.data)
    assert saved.metadata.voxel() == pytest.approx((0.3, 0.1, 0.125))
    assert [axis.origin for axis in saved.metadata.dimensions] == pytest.approx([0, 0.5, 1])


@pytest.mark.parametrize("dtype", ["u1", "i4", "f8"])
def test_any_layer_keeps_its_values_and_its_own_scale(model, tmp_path, dtype):
    pixels = np.arange(210).reshape(5, 6, 7).astype(dtype)
    model.add_image(pixels, scale=(300, 100, 100), units="nm").save("a.tif", plugin=PLUGIN)
    saved = open_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(saved.load(), pixels, strict=True)
    assert saved.metadata.voxel() == pytest.approx((0.3, 0.1, 0.1))


def test_a_layer_with_nothing_to_keep_is_saved_as_napari_would(model):
    pixels = np.arange(480).reshape(2, 1, 2, 2, 2, 5, 6)
    model.add_image(pixels).save("a.tif", plugin=PLUGIN)
    np.testing.assert_array_equal(tifffile.imread("a.tif"), pixels, strict=True)


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
@pytest.mark.parametrize(("white", "dtype"), [(1, "f4"), (255, "f4"), (65535, "u2")])
def test_a_picture_looks_the_same_whatever_its_range(model, tmp_path, name, white, dtype):
    model.add_image((PHOTO / 255 * white).astype(dtype)).save(name, plugin=PLUGIN)
    saved = open_image(tmp_path / name).load()
    assert np.abs(saved / np.iinfo(saved.dtype).max - PHOTO / 255).mean() < 0.01


def test_the_source_is_never_overwritten(model, tmp_path):
    Image.fromarray(PHOTO).save("in.png")
    before = (tmp_path / "in.png").read_bytes()
    (tmp_path / "link.png").symlink_to("in.png")
    first = restored(model, "in.png")
    second = restore_layer(model, first, KERNEL, **QUICK).wait()
    model.layers.remove("in")
    for layer, name in ((first, "in.png"), (first, "link.png"), (second, "in.png")):
        with pytest.raises(OSError, match="overwrite an input"):
            layer.save(name, plugin=PLUGIN)
    assert (tmp_path / "in.png").read_bytes() == before


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["in.jpg", "in.tif"])
def test_the_viewer_and_the_command_agree_on_a_turned_photo(model, orientation, name):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(GREY).save(name, exif=exif)
    layer = restored(model, name)
    layer.save("viewer.tif", plugin=PLUGIN)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in QUICK.items()]
    flags.append("--upright=false")
    assert (
        main([name, "-o", "command.tif", "--blur=motion", "--length=7", "--angle=30", *flags]) == 0
    )
    expected = Image.fromarray(layer.data)
    expected.getexif()[274] = orientation
    for saved in ("viewer.tif", "command.tif"):
        np.testing.assert_array_equal(tifffile.imread(saved), ImageOps.exif_transpose(expected))


def test_the_dialog_says_what_happened(model, tmp_path, monkeypatch):
    def answer(name, kind="PNG (*.png)"):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (name, kind))
        line = Status(model)
        save_dialog(None, model, layer, {}, line)
        return line.value

    Image.fromarray(PHOTO).save("in.png")
    layer = restored(model, "in.png")
    layer.data = np.where(np.arange(36)[:, None, None] < 9, 300, layer.data.clip(0, 255))
    assert answer("") == ""
    assert "25% were clipped" in answer("a.png")
    assert answer("b", "JPEG (*.jpg *.jpeg)").startswith("Saved b.jpg.")
    assert "overwrite an input" in answer("in.png")
    assert "end it in" in answer("a.gif")
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
    assert answer("a") == ""
    assert {path.name for path in tmp_path.iterdir()} == {"in.png", "a.png", "b.jpg"}


def test_a_store_that_a_layer_reads_lazily_is_never_replaced(model):
    for name in ("a.zarr", "mask.zarr"):
        zarr.create_array(name, data=GREY * (name == "a.zarr"))
    source = model.add_image(da.from_zarr("a.zarr")[::-1])
    result = restore_layer(model, source, KERNEL, mask=da.from_zarr("mask.zarr"), **QUICK).wait()
    for layer, name in ((source, "a.zarr"), (result, "a.zarr"), (result, "x/../mask.zarr/b.tif")):
        with pytest.raises(OSError, match="overwrite an input"):
            layer.save(name, plugin=PLUGIN)
    np.testing.assert_array_equal(zarr.open_array("a.zarr"), GREY)


def test_a_colour_tiff_is_a_photo_and_an_ome_tiff_keeps_the_floats(model):
    Image.fromarray(PHOTO).save("in.png")
    layer = restored(model, "in.png")
    for name, pixels in (("a.tif", layer.data.round().clip(0, 255)), ("a.ome.tif", layer.data)):
        layer.save(name, plugin=PLUGIN)
        np.testing.assert_array_equal(tifffile.imread(name), pixels)
    assert tifffile.imread("a.tif").dtype == np.uint8


def test_imagej_signed_values_are_saved_as_the_command_saves_them(model):
    line = {"cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite("in.tif", GREY + np.uint16(32768), imagej=True, metadata=line)
    restored(model, "in.tif").save("a.tif", plugin=PLUGIN)
    assert tifffile.imread("a.tif").mean() == pytest.approx(GREY.mean(), abs=2)


@pytest.mark.parametrize("scale", [(1, 1), (2, 4)])
def test_a_voxel_size_in_the_affine_is_the_layers(model, tmp_path, scale):
    affine = [[0, -0.1, 0], [0.3, 0, 0], [0, 0, 1]]  # A quarter turn, after the stretch.
    source = model.add_image(GREY, affine=affine, scale=scale, units="um")
    result = restore_layer(model, source, KERNEL, **QUICK).wait()
    voxel = pytest.approx((0.3 * scale[0], 0.1 * scale[1]))
    assert result.metadata["hqrestore"]["settings"]["spacing"] == voxel
    for layer in (source, result):
        layer.save("a.tif", plugin=PLUGIN)
        assert open_image(tmp_path / "a.tif").metadata.voxel() == voxel
