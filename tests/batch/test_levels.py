"""A default output keeps the picture."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from reference import scene
from scipy import ndimage

from napari_hqrestore import read_image
from napari_hqrestore.io.metadata import Axis, Metadata
from napari_hqrestore.io.record import read_record
from napari_hqrestore.io.write import Target

GREY = scene((32, 32)).clip(0, 255) / 255
COLOUR = np.stack([GREY, GREY / 2, 1 - GREY], axis=-1)
RECORD = '{"release": "1", "source": "a"}'


def shown(path):
    pixels = read_image(path)
    return pixels / np.iinfo(pixels.dtype).max


@pytest.mark.parametrize(("dtype", "name"), [("u1", "a.tif"), ("u2", "a.tif"), ("u1", "a.ome.tif")])
def test_a_colour_tiff_is_as_bright_as_its_input(run, dtype, name):
    tifffile.imwrite(f"in/{name}", (COLOUR * np.iinfo(dtype).max).astype(dtype), photometric="rgb")
    assert run("in -o out/ --pass-through")[0] == 0
    np.testing.assert_array_equal(read_image(f"out/{name}"), read_image(f"in/{name}"), strict=True)
    assert run("in -o b.ome.tif")[0] == 0
    assert read_image("b.ome.tif").dtype == np.float32


@pytest.mark.parametrize("name", ["b.png", "b.tif", "b.jpg"])
def test_12_bit_colour_keeps_its_brightness(run, name):
    packed = bytes([0x80, 0x08, 0x00]) * (8 * 8 * 3 // 2)  # Every sample is 2048.
    tifffile.imwrite("a.tif", np.frombuffer(packed, "u1").reshape(8, 12, 3), metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages.first.tags["ImageWidth"].overwrite(8)
        file.pages.first.tags["BitsPerSample"].overwrite((12, 12, 12))
    assert run(f"a.tif -o {name}")[0] == 0
    np.testing.assert_allclose(shown(name), 0.5, atol=0.01)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 1e-4), (0, 6), (0, 255), (0, 1e7), (-1, 1)])
def test_floats_of_any_range_survive_as_png(run, low, high):
    np.save("a.npy", values := low + (high - low) * GREY)
    assert run("a.npy -o b.png --pass-through")[0] == 0
    record = read_record(Path("b.png"))
    back = (read_image("b.png") - record.get("output_offset", 0.0)) / record.get("output_scale", 1)
    np.testing.assert_allclose(back, values, atol=(high - low) / 400)
    assert shown("b.png").max() > 0.5


def written(path, pixels, source="u1", is_chosen=False, **fields):
    axes = "YXS"[: pixels.ndim]
    target = Target.choose(path, "auto", "auto", pixels.shape, axes, np.dtype(source), is_chosen)
    target.write(path, pixels, Metadata(tuple(map(Axis, axes)), **fields), RECORD)
    return read_image(path), read_record(path).get("output_scale", 1)


@pytest.mark.parametrize(
    ("name", "source", "samples", "peak", "is_scaled"),
    [
        ("a.png", "u1", 1, 900, False),
        ("a.png", "u1", 2, 900, False),
        ("a.png", "u2", 1, 2e5, True),
        ("a.png", "u1", 3, 900, True),
        ("a.tif", "u1", 4, 900, True),
    ],
)
def test_a_specimens_peaks_are_kept(tmp_path, name, source, samples, peak, is_scaled):
    pixels = np.full((16, 16, samples), 4.0)
    pixels[8, 8] = peak
    if samples in (2, 4):
        pixels[..., -1] = 255
    stored, factor = written(tmp_path / name, pixels.squeeze(), source)
    stored = np.atleast_3d(stored)
    np.testing.assert_allclose(stored[..., 0] / factor, pixels[..., 0], atol=0.5 / factor)
    assert (factor != 1) == is_scaled
    assert samples % 2 or (stored[..., -1] == 65535).all()


@pytest.mark.parametrize(
    ("ground", "options"), [(120, {}), (4, {"is_photo": True}), (4, {"is_chosen": True})]
)
def test_a_photos_lights_clip_at_white(tmp_path, ground, options):
    pixels = np.full((16, 16), float(ground))
    pixels[8, 8] = 900
    stored, _ = written(tmp_path / "a.png", pixels, **options)
    np.testing.assert_array_equal(stored, pixels.clip(0, 255).astype("u1"), strict=True)


def test_a_micrograph_in_png_keeps_all_its_light(run):
    spots = np.zeros((32, 32))
    spots[8::16, 8::16] = 2500
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(spots, 1.5) + 40)
    Image.fromarray(counts.astype("u1")).save("in/a.png")
    flags = "--blur gaussian --sigma 1.5 --nonnegative --max-iterations 20"
    assert "need 16 bits" in run(f"in -o out/ {flags}")[1]
    run(f"in -o b.npy {flags}")
    np.testing.assert_array_equal(read_image("out/a.png"), np.load("b.npy").round())


def test_premultiplied_colours_keep_their_meaning(run):
    pixels = np.full((8, 8, 4), (100, 50, 0, 102), "u1")
    tifffile.imwrite("a.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    for name in ("b.png", "b.tif"):
        assert run(f"a.tif -o {name}")[0] == 0
        with Image.open(name) as saved:  # Pillow divides a TIFF's colours by its alpha.
            assert saved.getpixel((4, 4)) == pytest.approx((250, 125, 0, 102), abs=1)
    assert imagecodecs.png_decode(Path("b.png").read_bytes()).dtype == np.uint8
    assert "premultiplied" in run("a.tif -o b.zarr")[1]
