import json
import struct
import zlib
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps

from napari_hqrestore import read_image
from napari_hqrestore.io.metadata import Axis, Metadata
from napari_hqrestore.io.optics import Optics
from napari_hqrestore.io.orientation import upright
from napari_hqrestore.io.output import outgoing
from napari_hqrestore.io.read import open_image
from napari_hqrestore.io.tiff import pixels as tiff
from napari_hqrestore.io.write import Target

RNG = np.random.default_rng(0)
NAMES = ('a "b" <c> &amp; d', "Hoechst µ")
STACK = Metadata(
    (
        Axis("T", 2.0, "second"),
        Axis("C"),
        *(
            Axis(role, step, "micrometer")
            for role, step in zip("ZYX", (0.3, 0.1, 0.125), strict=True)
        ),
    ),
    NAMES,
    (Optics("confocal", 1.4, 1.515, 460), Optics("STED", 1.4, 1.515, 520)),
)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
PHOTO = Metadata(tuple(map(Axis, "YXS")), profile=PROFILE, dpi=(300.0, 150.0))


def write(path, pixels, known, dtype="auto", format="auto", record='{"note": "<&>"}'):
    target = Target.choose(path, format, dtype, pixels.shape, known.axes, np.dtype("u1"))
    return " ".join(target.write(path, pixels, known, record))


@pytest.mark.parametrize(
    ("name", "format", "axes"),
    [("a.ome.tif", "auto", "TCZYX"), ("a.tif", "imagej", "TZCYX"), ("a.zarr", "auto", "TCZYX")],
)
def test_a_stack_keeps_its_axes_and_calibration(tmp_path, monkeypatch, name, format, axes):
    monkeypatch.setattr(outgoing, "BLOCK_SAMPLES", 20)
    pixels = RNG.random((3, 2, 4, 5, 6), "f4")
    write(tmp_path / name, pixels, STACK, format=format)
    found = open_image(tmp_path / name)
    assert found.metadata.axes == axes
    np.testing.assert_array_equal(np.einsum(f"{axes}->TCZYX", np.asarray(found.load())), pixels)
    assert found.metadata.voxel() == pytest.approx((0.3, 0.1, 0.125))
    assert found.metadata.dimensions[0] == STACK.dimensions[0]
    if format != "imagej":
        assert found.metadata.channels == NAMES


def test_other_programs_find_the_record_and_the_optics(tmp_path):
    pixels = RNG.random((3, 2, 4, 5, 6), "f4")
    write(tmp_path / "a.ome.tif", pixels, STACK)
    write(tmp_path / "b.tif", pixels, STACK, format="imagej")
    write(tmp_path / "c.zarr", pixels, STACK)
    xml = ElementTree.fromstring(tifffile.tiffcomment(tmp_path / "a.ome.tif").encode())
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        texts = [xml.findtext(".//{*}Description"), file.imagej_metadata["Info"]]
    attributes = zarr.open_group(tmp_path / "c.zarr").attrs.asdict()
    assert [*map(json.loads, texts), attributes["hqrestore"]] == [{"note": "<&>"}] * 3
    assert open_image(tmp_path / "a.ome.tif").metadata.optics == STACK.optics
    yaozarrs.v05.Image.model_validate(attributes["ome"])


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("samples", [3, 4])
def test_a_photo_is_rounded_and_clipped_and_keeps_its_profile(tmp_path, name, samples):
    pixels = np.resize([-3.0, 0.4, 0.6, 254.7, 300], (4, 5, samples))
    assert "40% were clipped" in write(tmp_path / name, pixels, PHOTO, "uint8")
    with Image.open(tmp_path / name) as picture:
        np.testing.assert_array_equal(picture, np.resize([0, 0, 1, 255, 255], pixels.shape))
        assert picture.info["icc_profile"] == PROFILE
        assert tuple(map(float, picture.info["dpi"])) == pytest.approx((150, 300), rel=1e-3)


@given(st.permutations("TCZQ"), st.integers(0, 3), st.sampled_from(["a.tif", "a.zarr", "a.npy"]))
def test_any_order_of_axes_comes_back(tmp_path_factory, roles, count, name):
    axes, path = "".join(roles[:count]) + "YX", tmp_path_factory.mktemp("axes") / name
    pixels = RNG.random((*(2, 3, 7)[:count], 5, 6), "f4")
    write(path, pixels, Metadata(tuple(map(Axis, axes))))
    back = np.asarray(open_image(path).load())
    np.testing.assert_array_equal(
        back.transpose([back.shape.index(n) for n in pixels.shape]), pixels
    )
    assert name == "a.zarr" or back.shape == pixels.shape


def test_what_a_format_cannot_hold_is_said(tmp_path):
    with pytest.raises(ValueError, match="cannot hold an image of shape"):
        write(tmp_path / "a.png", np.ones((3, 2, 4, 5, 6)), STACK)
    with pytest.raises(ValueError, match="cannot hold float32"):
        write(tmp_path / "a.png", np.ones((4, 5, 3)), PHOTO, "float32")
    assert "no room for the colour profile" in write(tmp_path / "a.zarr", np.ones((4, 5, 3)), PHOTO)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_pictures_are_turned_upright(tmp_path, name, orientation):
    picture, exif = Image.fromarray(RNG.integers(0, 255, (8, 12, 3), "u1")), Image.Exif()
    exif[274] = orientation
    picture.save(tmp_path / name, exif=exif)
    with Image.open(tmp_path / name) as saved:
        expected = np.asarray(ImageOps.exif_transpose(saved))
    np.testing.assert_array_equal(upright(open_image(tmp_path / name)).load(), expected)


@pytest.mark.parametrize(("mode", "name"), [("P", "a.png"), ("P", "a.tif"), ("CMYK", "a.jpg")])
def test_palettes_and_inks_become_rgb(tmp_path, mode, name):
    Image.fromarray(RNG.integers(0, 255, (8, 12, 3), "u1")).convert(mode).save(tmp_path / name)
    with Image.open(tmp_path / name) as saved:
        np.testing.assert_array_equal(open_image(tmp_path / name).load(), saved.convert("RGB"))


@pytest.mark.parametrize("samples", [2, 3])
def test_png_keeps_sixteen_bits_and_alpha(tmp_path, samples):
    pixels = RNG.integers(0, 2**16, (4, 5, samples), "u2")
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    found = open_image(tmp_path / "a.png")
    assert found.metadata.axes == "YXS"
    np.testing.assert_array_equal(found.load(), pixels)


@pytest.mark.parametrize("limit", [0, 2**28])
@pytest.mark.parametrize(
    "options", [{"compression": "lzw"}, {"byteorder": ">"}, {"bigtiff": True, "tile": (16, 16)}]
)
def test_tiff_flavours_in_memory_and_on_disk(tmp_path, monkeypatch, options, limit):
    monkeypatch.setattr(tiff, "IN_MEMORY_BYTES", limit)
    pixels = RNG.integers(0, 2**16, (5, 40, 50), "u2")
    tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
    np.testing.assert_array_equal(open_image(tmp_path / "a.tif").load()[1:, 3:], pixels[1:, 3:])


def test_imagej_escapes_the_micro_sign(tmp_path):
    details = {"unit": "\\u00B5m", "spacing": 0.5, "axes": "ZYX"}
    options = {"imagej": True, "resolution": (10, 5), "metadata": details}
    tifffile.imwrite(tmp_path / "a.tif", np.ones((2, 5, 6), "u2"), **options)
    assert open_image(tmp_path / "a.tif").metadata.voxel() == (0.5, 0.2, 0.1)


def test_ome_zarr_0_4(tmp_path):
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [50, 40]}]}
    attributes = {"multiscales": [{"version": "0.4", "axes": axes, "datasets": [level]}]}
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=2, attributes=attributes)
    group.create_array("s0", data=np.eye(6))
    found = open_image(tmp_path / "a.zarr")
    assert found.metadata.voxel() == pytest.approx((0.05, 0.04))
    np.testing.assert_array_equal(found.load(), np.eye(6))


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.9])
@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.png", "a.jpg", "a.npy"])
def test_a_truncated_file_is_named(tmp_path, name, share):
    path, pixels = tmp_path / name, RNG.integers(0, 255, (64, 64), "u1")
    if name == "a.jpg":
        Image.fromarray(pixels).save(path)
    else:
        write(path, pixels, Metadata((Axis("Y"), Axis("X"))))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{name} .*(truncated|whole)"):
        open_image(path).load()


def test_an_absurd_header_is_refused_before_any_pixel_is_read(tmp_path):
    content = bytearray(imagecodecs.png_encode(np.ones((4, 4), "u1")))
    content[16:24] = struct.pack(">II", 10**6, 10**6)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (tmp_path / "a.png").write_bytes(content)
    zarr.create_array(tmp_path / "a.zarr", shape=(10**7, 10**7), chunks=(64, 64), dtype="u2")
    tifffile.imwrite(tmp_path / "a.tif", np.ones((4, 4), "u1"), metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(10**6)
    for name in ("a.png", "a.zarr", "a.tif"):
        with pytest.raises(ValueError, match="claims a size of"):
            open_image(tmp_path / name)


def test_read_image_gives_the_pixels_of_one_series(tmp_path):
    images = np.arange(24, dtype="u2").reshape(2, 3, 4)
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for image in images:
            file.write(image)
    np.testing.assert_array_equal(read_image(str(path), series=2), images[1], strict=True)
    with pytest.raises(ValueError, match="series=3"):
        read_image(path, 3)
