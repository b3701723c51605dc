from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps, PngImagePlugin
from PIL.ExifTags import IFD, Base

from napari_hqrestore.io.metadata import Axis, Metadata
from napari_hqrestore.io.pictures.formats import open_picture
from napari_hqrestore.io.write import Target

RNG = np.random.default_rng(0)
FRAMES = RNG.integers(0, 255, (3, 8, 12, 3), "u1")
FIRST, *REST = map(Image.fromarray, FRAMES)


def write(path, pixels, known, **options):
    target = Target.choose(path, "auto", "auto", pixels.shape, known.axes, pixels.dtype)
    notes = replace(target, **options).write(path, pixels, known, "{}")
    assert all(note.level == "info" and note.code for note in notes)
    return " ".join(notes)


def convert(source, path, **options):
    opened = open_picture(source)
    return write(path, opened.load(), opened.metadata, **options)


@pytest.mark.parametrize(
    ("name", "mode", "shown"),
    [("a.bmp", "P", "RGB"), ("a.bmp", "1", "L"), ("a.bmp", "L", "L"), ("a.webp", "RGB", "RGB")],
)
def test_bmp_and_webp_open(tmp_path, name, mode, shown):
    picture = FIRST.convert(mode)
    picture.save(tmp_path / name, lossless=True)
    np.testing.assert_array_equal(open_picture(tmp_path / name).load(), picture.convert(shown))


@pytest.mark.parametrize("name", ["a.png", "a.webp"])
@pytest.mark.parametrize(("pause", "step"), [(250, 0.25), (500, None)])
def test_an_animation_is_a_time_series(tmp_path, name, pause, step):
    options = {"append_images": REST, "duration": [250, pause, 250], "lossless": True}
    FIRST.save(tmp_path / name, save_all=True, **options)
    movie = open_picture(tmp_path / name)
    np.testing.assert_array_equal(movie.load()[..., :3], FRAMES)
    assert (movie.metadata.axes, movie.metadata.dimensions[0].step) == ("TYXS", step)
    assert movie.metadata.times == pytest.approx((0, 0.25, 0.25 + pause / 1000))


@pytest.mark.parametrize("samples", [(), (3,)])
def test_an_animation_keeps_sixteen_bits(tmp_path, samples):
    pixels = RNG.integers(0, 2**16, (2, 8, 12, *samples), "u2")
    (tmp_path / "a.png").write_bytes(imagecodecs.apng_encode(pixels))
    np.testing.assert_array_equal(open_picture(tmp_path / "a.png").load(), pixels)


@pytest.mark.parametrize("mode", ["P", "RGBA"])
def test_an_animation_of_a_palette_or_with_alpha(tmp_path, mode):
    first, *rest = frames = [frame.convert(mode) for frame in (FIRST, *REST)]
    first.save(tmp_path / "a.png", save_all=True, append_images=rest)
    shown = [frame.convert("RGB") for frame in frames]
    np.testing.assert_array_equal(open_picture(tmp_path / "a.png").load()[..., :3], shown)


def test_transparent_frames_that_lie_over_others_are_refused(tmp_path):
    first, *rest = (frame.convert("RGBA") for frame in (FIRST, *REST))
    rest[0].putalpha(128)
    first.save(tmp_path / "a.png", save_all=True, append_images=rest, blend=1)
    with pytest.raises(ValueError, match=r"transparent frames.*TIFF"):
        open_picture(tmp_path / "a.png")


def test_stand_ins_and_previews_are_not_frames(tmp_path):
    FIRST.save(tmp_path / "a.png", save_all=True, append_images=REST, default_image=True)
    np.testing.assert_array_equal(open_picture(tmp_path / "a.png").load(), FRAMES[1:])
    FIRST.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[FIRST.reduce(2)])
    assert open_picture(tmp_path / "a.jpg").shape == (8, 12, 3)


@pytest.mark.parametrize("mode", ["YCbCr", "CMYK"])
def test_a_jpeg_in_another_colour_space_keeps_its_colour(tmp_path, mode):
    Image.new("RGB", (8, 8), (200, 60, 40)).convert(mode).save(tmp_path / "a.jpg")
    assert open_picture(tmp_path / "a.jpg").load()[4, 4] == pytest.approx([200, 60, 40], abs=3)
    codes = [note.code for note in open_picture(tmp_path / "a.jpg").notes]
    assert codes == (["converted"] if mode == "CMYK" else [])


@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.webp"])
@pytest.mark.parametrize("name", ["b.jpg", "b.png"])
def test_exif_is_kept_and_turns_nothing_twice(tmp_path, source, name):
    exif = Image.Exif()
    exif.update({Base.Model: "Model 7", Base.Orientation: 6, IFD.GPSInfo: {1: "N"}})
    exif[IFD.Exif] = {Base.ISOSpeedRatings: 400, Base.ExifImageWidth: 12, IFD.Interop: {1: "R98"}}
    FIRST.save(tmp_path / source, exif=exif)
    convert(tmp_path / source, tmp_path / name, keep_gps=True)
    with Image.open(tmp_path / source) as before, Image.open(tmp_path / name) as after:
        kept = after.getexif()
        shown = [np.asarray(ImageOps.exif_transpose(each), float) for each in (before, after)]
    assert np.abs(shown[0] - shown[1]).mean() < 5
    assert (kept[Base.Model], kept.get_ifd(IFD.GPSInfo)) == ("Model 7", {1: "N"})
    details = kept.get_ifd(IFD.Exif)
    assert (details[Base.ISOSpeedRatings], details[Base.ExifImageWidth]) == (400, 8)
    assert kept.get_ifd(IFD.Interop) == {1: "R98"}


def test_gamma_is_kept_or_its_loss_is_told(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", (50_000).to_bytes(4))
    FIRST.save(source := tmp_path / "a.png", pnginfo=chunks)
    assert convert(source, tmp_path / "b.png") == ""
    assert "only in the EXIF" in convert(source, tmp_path / "b.jpg")
    assert "no room for the gamma" in convert(source, tmp_path / "b.zarr")
    with Image.open(tmp_path / "b.png") as png, Image.open(tmp_path / "b.jpg") as jpeg:
        assert (png.info["gamma"], jpeg.getexif().get_ifd(IFD.Exif)[Base.Gamma]) == (0.5, 2)


def test_a_picture_tells_what_it_cannot_keep(tmp_path):
    known = Metadata((Axis("Y"), Axis("X")), ("GFP",), stage={"X": 5}, exif=b"Exif\0\0nonsense")
    said = write(tmp_path / "a.png", FRAMES[0, ..., 0], known)
    assert "no room for the stage position or the channel names" in said
    assert "EXIF is malformed" in said


def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path):
    FIRST.save(tmp_path / "a.png", "GIF")
    deep = imagecodecs.jpeg8_encode(np.full((8, 8), 3000, "u2"), bitspersample=12)
    (tmp_path / "a.jpg").write_bytes(deep)
    for name, cause in (("a.png", "GIF"), ("a.jpg", "12-bit")):
        with pytest.raises(ValueError, match=f"not supported .*{cause}"):
            open_picture(tmp_path / name)


def test_a_frame_may_change_only_a_part_of_a_palette_picture(tmp_path):
    first = FIRST.convert("P")
    second = first.copy()
    second.paste(7, (3, 2, 6, 4))
    first.save(tmp_path / "a.png", save_all=True, append_images=[second])
    expected = [first.convert("RGB"), second.convert("RGB")]
    np.testing.assert_array_equal(open_picture(tmp_path / "a.png").load(), np.stack(expected))
