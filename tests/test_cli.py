import errno
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image, ImageOps
from reference import capture, scene

from napari_hqrestore import psf, restore, restore_tiled
from napari_hqrestore.cli import main
from napari_hqrestore.core.psf.catalog import PARAMETERS
from napari_hqrestore.core.settings.declaration import SPECS

KERNEL = psf.gaussian(1.5)
IMAGE = np.rint(capture(scene((70, 80)), KERNEL)[0]).astype("u1")
BLUR = "--blur gaussian --sigma 1.5"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", IMAGE)

    def run(words):
        code, said = main(words.split()), capsys.readouterr()
        return code, said.out + said.err

    return run


def files():
    return {str(path) for path in Path().rglob("*") if path.is_file()}


def test_the_command_gives_the_pixels_of_a_script_and_records_its_settings(run):
    assert run(f"--robust --spacing 1 2 a.tif -o b.tif {BLUR} --potential Huber")[0] == 0
    expected = restore(IMAGE, KERNEL, potential="huber", robust=True, spacing=(1, 2))
    with tifffile.TiffFile("b.tif") as file:
        np.testing.assert_array_equal(file.asarray(), expected.image)
        record = json.loads(file.imagej_metadata["Info"])
    Path("again.json").write_text(json.dumps(record["recipe"]))
    assert record["recipe"]["settings"]["weight"] == expected.settings.weight
    assert run("a.tif -o c.npy --recipe again.json")[0] == 0
    np.testing.assert_array_equal(np.load("c.npy"), expected.image)


def test_a_recipe_is_saved_and_flags_win_over_it(run):
    np.savetxt("k.csv", KERNEL, delimiter=",")
    for _ in range(2):
        assert run("--psf k.csv --strength 3 --max-iterations 3 --save-recipe r.json")[0] == 0
    assert run("--save-recipe r.json")[0] == 2
    run("a.tif -o b.npy --recipe r.json --strength 2")
    expected = restore(IMAGE, KERNEL, strength=2, max_iterations=3).image
    np.testing.assert_array_equal(np.load("b.npy"), expected)


def test_help_has_every_setting_and_blur_parameter(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    said = capsys.readouterr().out
    assert [n for n in (*SPECS, *PARAMETERS) if f"--{n.replace('_', '-')} " not in said] == []


def test_a_folder_goes_on_past_a_bad_file_and_skips_what_is_finished(run):
    Path("day 2").mkdir()
    for name in ("day 2/p.jpg", "day 2/p.png", "q.jpg"):
        Image.fromarray(IMAGE).save(name)
    Path("bad.tif").write_bytes(Path("a.tif").read_bytes()[:2000])
    code, said = run(f". -o out {BLUR}")
    assert code == 1
    assert "bad.tif is truncated" in said
    made = {name for name in files() if name.startswith("out")}
    names = ("a.tif", "day 2/p_jpg.png", "day 2/p_png.png", "q.png")
    assert made == {str(Path("out", name)) for name in names}
    Path("bad.tif").unlink()
    before = Path("out/a.tif").read_bytes()
    assert run(f". -o out {BLUR}")[1].endswith("4 skipped.\n")
    assert run(". -o out")[1].count("made with another blur") == 4
    assert Path("out/a.tif").read_bytes() == before
    assert run(". -o out --overwrite")[1].endswith("4 restored.\n")
    assert Path("out/a.tif").read_bytes() != before


@pytest.mark.parametrize("output", ["a.tif", ".", "link.tif", "k.npy", "in.zarr/b.tif"])
def test_no_input_is_overwritten(run, output):
    Path("link.tif").hardlink_to("a.tif")
    np.save("k.npy", KERNEL)
    zarr.create_array("in.zarr", data=IMAGE)
    before = {name: Path(name).read_bytes() for name in files()}
    source = "in.zarr" if "zarr" in output else "a.tif"
    code, said = run(f"{source} -o {output} --psf k.npy --overwrite")
    assert (code, "overwrite an input" in said) == (1, True)
    assert {name: Path(name).read_bytes() for name in files()} == before


def test_a_folder_of_other_files_is_never_replaced(run):
    Path("out/a.ome.zarr").mkdir(parents=True)
    Path("out/a.ome.zarr/notes.txt").touch()
    assert run("a.tif -o out --format ome-zarr --overwrite")[0] == 1
    assert Path("out/a.ome.zarr/notes.txt").exists()


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        ("a.tif -o b.tif --psf nan.npy", 2, "NaN"),
        ("a.tif -o b.tif --recipe new.json", 2, "upgrade"),
        ("a.tif -o b.tif --strenght 2", 2, "did you mean --strength"),
        ("a.tif -o b.tif --sigma 2", 2, "add --blur gaussian"),
        ("a.tif -o b.tif --blur disk", 2, "Set radius"),
        ("a.tif -o b.tif --truncation 7", 2, "below 1"),
        ("a.tif -o b.gif", 2, "end it in"),
        ("a.tif nan.npy -o b.tif", 2, "name a folder"),
        ("a.tif", 2, "-o OUTPUT"),
        ("gone.tif -o b.tif", 1, "cannot be opened"),
        ("nan.npy -o b.tif", 1, "only NaN"),
        ("torn.zarr -o b.zarr --tile 32", 1, "truncated or damaged"),
    ],
)
def test_a_fault_gets_one_line_and_leaves_nothing(run, words, code, cause):
    np.save("nan.npy", np.full((5, 5), np.nan))
    Path("new.json").write_text('{"format": "hqrestore-recipe", "version": 99, "more": 1}')
    zarr.create_array("torn.zarr", data=IMAGE, chunks=(32, 32))
    Path("torn.zarr/c/1/1").write_bytes(b"torn")
    before = set(Path().rglob("*"))
    found, said = run(words)
    assert (found, said.count("\n"), cause in said) == (code, 1, True), said
    assert set(Path().rglob("*")) == before


@pytest.mark.parametrize(
    "output", ["b.tif", "b.png", "b.jpg", "b.npy", "b.zarr", "b.zarr --tile 40"]
)
def test_a_full_disk_leaves_nothing(run, output):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    code = (
        "import resource, sys; from napari_hqrestore.cli import main; "
        f"resource.setrlimit(resource.RLIMIT_FSIZE, (2000, {limits[1]})); sys.exit(main())"
    )
    words = [sys.executable, "-c", code, "a.tif", "-o", *output.split()]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "free some space" in done.stderr
    assert list(Path().iterdir()) == [Path("a.tif")]


def test_a_read_only_folder_is_named(run, monkeypatch):
    def refuse(*_, **__):  # permissions would not stop root
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "mkdir", refuse)
    code, said = run("a.tif -o b.tif")
    assert (code, said.count("\n"), "make the folder writable" in said) == (1, 1, True)


@pytest.mark.parametrize("change", ["", "--strength 2"])
def test_a_killed_run_keeps_its_tiles_unless_the_settings_change(run, change):
    image = np.tile(IMAGE, (5, 4))
    zarr.create_array("in.zarr", data=image, chunks=(64, 64))
    words = f"in.zarr -o out.ome.zarr --tile 40 --max-iterations 5 {BLUR}"
    with subprocess.Popen(
        [sys.executable, "-m", "napari_hqrestore.cli", *words.split()]
    ) as process:
        while not any(p.read_text().count("\n") > 3 for p in Path().glob(".*/journal")):
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert not Path("out.ome.zarr").exists()
    code, said = run(f"{words} {change}")
    assert (code, "kept from an earlier run" in said) == (0, not change)
    expected = restore_tiled(image, KERNEL, tile=40, max_iterations=5, strength=2 if change else 1)
    np.testing.assert_array_equal(zarr.open_array("out.ome.zarr/0"), expected.image)
    assert not list(Path().glob(".*"))


def test_a_mask_file_marks_the_pixels_to_fill_in(run):
    marked = np.zeros(IMAGE.shape, bool)
    marked[20:24, 10:50] = True
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", np.where(marked, 255, IMAGE).astype("u1"))
    Image.fromarray((marked[..., None] * (200, 0, 0)).astype("u1")).save("in/mask.png")
    code, said = run(f"in -o out/ {BLUR} --weight 1 --mask in/mask.png")
    assert code == 0
    assert "160 masked values" in said
    assert [path.name for path in Path("out").iterdir()] == ["a.tif"]
    expected = restore(IMAGE, KERNEL, weight=1, mask=marked).image
    np.testing.assert_array_equal(tifffile.imread("out/a.tif"), expected)
    assert (
        "would overwrite an input" in run("a.tif -o in/mask.png --overwrite --mask in/mask.png")[1]
    )


def test_a_mask_follows_the_names_of_its_axes(run):
    stack = np.broadcast_to(IMAGE, (2, 2, *IMAGE.shape)).copy()
    marked = np.zeros(stack.shape[1:], "u1")
    marked[1, 5, 5] = 1
    stack[1, :, 5, 5] = 255
    tifffile.imwrite("z.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite("m.tif", marked, imagej=True, metadata={"axes": "ZYX"})
    assert run("z.tif -o z.npy --mask m.tif --weight 1 --hot-pixels false")[0] == 0
    assert np.load("z.npy")[1, :, 5, 5].max() < IMAGE[4:7, 4:7].max() + 10


@pytest.mark.parametrize(
    ("mask", "code", "words"),
    [(None, 2, "cannot be opened"), (np.ones((9, 9)), 2, "every pixel"), (np.eye(9), 1, "shape")],
)
def test_a_bad_mask_is_refused(run, mask, code, words):
    if mask is not None:
        np.save("m.npy", mask)
    found, said = run("a.tif -o b.tif --mask m.npy")
    assert found == code
    assert words in said


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_recipe_of_version_1_keeps_its_blur_on_the_upright_picture(run, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(IMAGE[:30, :40]).save("p.jpg", exif=exif)
    settings = {"weight": 1, "delta": 5, "max_iterations": 3}
    blur = {"model": "motion", "length": 7, "angle": 30}
    recipe = {"format": "hqrestore-recipe", "version": 1, "blur": blur, "settings": settings}
    Path("old.json").write_text(json.dumps(recipe))
    with Image.open("p.jpg") as photo:
        turned = np.asarray(ImageOps.exif_transpose(photo))
    expected = restore(turned, psf.motion(7, 30), **settings).image
    assert run("p.jpg -o b.npy --recipe old.json --save-recipe new.json")[0] == 0
    assert run("p.jpg -o c.npy --recipe new.json")[0] == 0
    flags = "--blur motion --length 7 --angle 30 --weight 1 --delta 5 --max-iterations 3"
    assert run(f"p.jpg -o d.npy {flags}")[0] == 0
    for name in ("b.npy", "c.npy", "d.npy"):
        np.testing.assert_array_equal(np.load(name), expected)


def test_a_turned_photo_in_tiles_comes_out_upright(run):
    tifffile.imwrite("t.tif", IMAGE, extratags=[(274, "H", 1, 6)])
    assert run(f"t.tif -o b.ome.zarr {BLUR} --tile 64 --upright false")[0] == 0
    expected = np.rot90(restore_tiled(IMAGE, KERNEL, tile=64).image, -1)
    np.testing.assert_array_equal(zarr.open("b.ome.zarr")["0"][:], expected)


def test_jpeg_is_written_in_8_bits_with_a_record_of_any_length(run):
    tifffile.imwrite("deep.tif", IMAGE.astype("u2") * 257)
    np.save("k.npy", psf.gaussian(1.5, size=61))
    code, said = run("deep.tif -o b.jpg --psf k.npy --weight 100 --max-iterations 3")
    assert code == 0
    assert "65535 is white" in said
    with Image.open("b.jpg") as saved:
        assert np.mean(saved) == pytest.approx(IMAGE.mean(), abs=1)
        parts = [part for marker, part in saved.applist if marker == "COM"]
    assert len(parts) > 1
    assert json.loads(b"".join(parts))["source"] == "deep.tif"


def test_two_photon_takes_the_lasers_wavelength_and_never_the_emitted_one(run):
    def attempt(channel, inside=""):
        xml = (
            '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument>'
            '<Laser ID="L" Wavelength="920"/></Instrument><Image><Pixels DimensionOrder="XYCZT" '
            'Type="uint8" SizeX="80" SizeY="70" SizeC="1" SizeZ="1" SizeT="1" PhysicalSizeX="0.1" '
            f'PhysicalSizeY="0.1"><Channel EmissionWavelength="520" {channel}>{inside}</Channel>'
            "<TiffData/></Pixels></Image></OME>"
        )
        tifffile.imwrite("s.ome.tif", IMAGE, description=xml, metadata=None)
        flags = "--blur two-photon --na 1 --weight 1 --max-iterations 1 --overwrite"
        code, said = run(f"s.ome.tif -o b.png {flags}")
        if code == 0:
            with Image.open("b.png") as saved:
                code = json.loads(saved.info["hqrestore"])["recipe"]["blur"]["wavelength"]
        return code, "laser's" in said

    dye, source = 'ExcitationWavelength="488"', '<LightSourceSettings ID="L"/>'
    assert attempt("") == (1, True)
    assert attempt('ExcitationWavelength="800"') == (800, False)
    assert attempt("", source) == (920, False)
    assert attempt(f'{dye} AcquisitionMode="MultiPhotonMicroscopy"', source) == (920, False)
    assert attempt(dye) == (488, True)


def test_a_comma_that_may_be_a_decimal_mark_is_refused_with_both_readings(run):
    code, said = run("a.tif -o b.npy --blur gaussian --sigma 2,1")
    assert (code, "2.1 for one" in said, "'2, 1', with a space" in said) == (2, True, True)
    assert files() == {"a.tif"}
    assert run("a.tif -o b.npy --blur gaussian --sigma 2, 1 --weight 1 --max-iterations 2")[0] == 0
    expected = restore(IMAGE, psf.gaussian((2, 1)), weight=1, max_iterations=2).image
    np.testing.assert_array_equal(np.load("b.npy"), expected)
