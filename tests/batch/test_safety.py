"""No input is replaced, an output is whole or absent, and nothing stale passes as done."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_hqrestore import read_image
from napari_hqrestore.batch import request
from napari_hqrestore.io.output.guard import Guard
from napari_hqrestore.io.output.outgoing import Outgoing
from napari_hqrestore.io.output.stage import staged

PLANE = np.random.default_rng(0).normal(100, 9, (24, 24)).astype("u1")
FORMATS = ["png", "jpeg", "imagej", "ome-tiff", "ome-zarr", "npy"]


@pytest.fixture(autouse=True)
def raw(run):
    tifffile.imwrite("in/a.tif", PLANE)


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize("flag", ["", "--overwrite"])
@pytest.mark.parametrize(
    "output", ["in/new/..", "in/new/../a.tif", "link/", "link/x/../a.tif", "soft.tif", "hard.tif"]
)
def test_no_spelling_of_an_inputs_place_slips_by(run, output, flag):
    Path("link").symlink_to("in")
    Path("soft.tif").symlink_to("in/a.tif")
    Path("hard.tif").hardlink_to("in/a.tif")
    before = snapshot()
    code, said = run(f"in/a.tif -o {output} {flag}")
    assert (code, "overwrite an input" in said, snapshot()) == (1, True, before)


def test_names_that_differ_only_in_case_are_one_place_until_they_exist():
    guard = Guard([Path("in/new.zarr")])
    assert guard.covers(Path("in/NEW.zarr/0"))
    guard.claim(Path("out/b.tif"), Path("first"))
    with pytest.raises(ValueError, match="output of first too"):
        guard.claim(Path("out/x/../B.TIF"), Path("second"))


@pytest.mark.parametrize("output", ["in/day2", "in/day2/a.tif", "in/day2/x/..", "other/"])
def test_overwrite_spares_what_we_did_not_write(run, output):
    for folder in ("in/day2", "other"):
        Path(folder).mkdir()
        tifffile.imwrite(f"{folder}/a.tif", PLANE // 2)
    before = snapshot()
    code, said = run(f"{'in/a.tif' if output == 'other/' else 'in'} -o {output} --overwrite")
    assert (code, "not one of our results: move it" in said, snapshot()) == (1, True, before)


def test_overwrite_spares_the_labels_that_were_added_to_a_result(run):
    assert [run("in -o out/ --format ome-zarr --overwrite")[0] for _ in range(2)] == [0, 0]
    zarr.create_array("out/a.ome.zarr/labels/cells", data=PLANE)
    before = snapshot()
    code, said = run("in -o out/ --format ome-zarr --overwrite")
    assert (code, "also holds labels" in said, snapshot()) == (1, True, before)


def test_overwrite_replaces_the_one_file_that_is_named(run):
    Path("b.tif").write_text("notes")
    code, said = run("in -o b.tif")
    assert (code, "add --overwrite" in said, Path("b.tif").read_text()) == (1, True, "notes")
    assert run("in -o b.tif --overwrite")[0] == 0
    assert read_image("b.tif").shape == PLANE.shape


def test_the_kernels_that_a_recipe_names_are_inputs(run):
    tifffile.imwrite("k.tif", np.ones((3, 3)))
    blur = '{"model": "measured", "channels": [{"file": "k.tif"}, null]}'
    Path("r.json").write_text(f'{{"format": "hqrestore-recipe", "version": 3, "blur": {blur}}}')
    assert "overwrite an input" in run("in -o k.tif --recipe r.json --overwrite")[1]


@pytest.mark.parametrize("format", FORMATS)
def test_only_the_very_same_result_is_skipped(run, format):
    def outcome(words):
        code, said = run(f"{words} -o out/ --format {format}")
        assert snapshot() == before
        return code, said

    assert run(f"in -o out/ --format {format}")[0] == 0
    shutil.copytree("in", "copy", copy_function=shutil.copyfile)
    Path("other").mkdir()
    tifffile.imwrite("other/a.tif", PLANE[::-1])
    np.save("m.npy", np.eye(24))
    np.save("k.npy", np.ones((3, 3)))
    before = snapshot()
    for same in ("in", "copy", "in --strength 1 --tile 64"):
        code, said = outcome(same)
        assert (code, "skipped" in said) == (0, True)
    for words, cause in (
        ("other", "from another a.tif"),
        ("in --strength 2", "another strength"),
        ("in --psf k.npy", "another blur"),
        ("in --mask m.npy", "another mask"),
        ("in --output-type uint8", "another output_type"),
    ):
        code, said = outcome(words)
        assert (code, cause in said, "--overwrite" in said) == (1, True, True), said


@pytest.mark.parametrize("most", [0, 2**30])
def test_a_store_with_one_changed_chunk_is_another_input(run, monkeypatch, most):
    monkeypatch.setattr(request, "MOST_HASHED_BYTES", most)
    store = zarr.create_array("a.zarr", data=PLANE, chunks=(8, 8))
    assert [run("a.zarr -o b.tif")[0] for _ in range(2)] == [0, 0]
    store[9, 9] = 0
    os.utime("a.zarr/c/1/1", (1, 1))
    assert run("a.zarr -o b.tif")[0] == 1


def test_a_result_of_an_earlier_release_is_not_taken_on_trust(run):
    Path("out").mkdir()
    record = '{"release": "0.1.0", "source": "a.tif", "recipe": {}}'
    tifffile.imwrite("out/a.tif", PLANE, imagej=True, metadata={"Info": record})
    code, said = run("in -o out/")
    assert (code, "does not say" in said) == (1, True)
    assert run("in -o out/ --overwrite")[0] == 0


def test_an_output_that_is_being_made_is_left_to_its_maker(run):
    Path("link").symlink_to(".")
    with staged(Path("b.tif"), Guard()) as temporary:
        temporary.write_text("first")
        code, said = run("in -o link/b.tif --overwrite")
    assert (code, "being made by another run" in said) == (1, True)
    assert Path("b.tif").read_text() == "first"
    assert not list(Path().glob(".*"))


def test_a_file_that_appears_during_the_run_is_kept(run, monkeypatch):
    write = Outgoing.write_raw
    monkeypatch.setattr(Outgoing, "write_raw", lambda *a: (Path("b.tif").touch(), write(*a)))
    assert run("in -o b.tif")[0] == 1
    assert Path("b.tif").read_bytes() == b""


def test_a_full_disk_keeps_the_finished_tiles_and_no_half_output(run, monkeypatch):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Outgoing, "write_raw", fill)
        code, said = run("in -o b.tif --tile 12")
    assert (code, "free some space" in said, list(Path().rglob("*.tif"))) == (
        1,
        True,
        [Path("in/a.tif")],
    )
    assert "4 tiles were kept" in run("in -o b.tif --tile 12")[1]
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize(
    "words",
    [
        *(f"--overwrite {word}" for word in ("no", "No", "0", "off", "nope", "false false")),
        *("-q yes", "--robust on", "--strength 2 3", "--blur none gaussian", "results"),
    ],
)
def test_a_stray_word_stops_the_command_before_anything_is_written(run, words):
    for name in ("no", "0"):  # Even a folder of that name does not settle what was meant.
        Path(name).mkdir()
        Image.fromarray(PLANE).save(f"{name}/b.png")
    before = snapshot()
    code, said = run(f"in -o out/ --save-recipe r.json {words}")
    assert (code, words.split()[-1] in said, snapshot()) == (2, True, before), said
