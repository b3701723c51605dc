import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from napari_hqrestore import psf, restore
from napari_hqrestore.core.numerics.notes import info, warning
from napari_hqrestore.io import estimate

IMAGE = np.random.default_rng(0).uniform(50, 200, (60, 64)).astype("f4")
QUICK = {"noise": "gaussian", "weight": 1, "delta": 1, "max_iterations": 1}
#: Too large for a recipe to hold inline.
PATH = np.zeros((101, 101))
PATH[50, 47:53] = PATH[46:50, 47] = 0.1
FOUND = [
    ("shake", {}, PATH, 2.5, (info("found", "A shake."), warning("doubt", "it is doubtful."))),
    ("disk", {"radius": 2.0}, psf.disk(2.0), 1.0, (info("found", "A disk."),)),
]


@pytest.fixture
def asked(monkeypatch):
    calls = []

    def estimate_blur(image, axes, region):
        calls.append(axes)
        names = ("model", "parameters", "kernel", "strength", "notes")
        return SimpleNamespace(**dict(zip(names, FOUND[len(calls) - 1], strict=True)))

    monkeypatch.setattr(estimate, "estimate_blur", estimate_blur)
    return calls


def test_each_file_gets_its_own_blur_and_records_it(run, asked):
    for name in "ab":
        tifffile.imwrite(f"in/{name}.tif", IMAGE)
    assert run("--blur estimate --strength 2 --prepare-psf --save-recipe r.json")[0] == 0
    assert json.loads(Path("r.json").read_text())["blur"] == {"model": "estimate"}
    code, said = run("in -o out --recipe r.json")
    assert (code, asked) == (0, ["YX", "YX"])
    assert "strength is 5 and prepare_psf is auto" in said
    for name, (model, _, kernel, strength, notes) in zip("ab", FOUND, strict=True):
        with tifffile.TiffFile(f"out/{name}.tif") as file:
            image, record = file.asarray(), json.loads(file.imagej_metadata["Info"])
        expected = restore(IMAGE, kernel, strength=2 * strength, **QUICK).image
        np.testing.assert_array_equal(image, expected)
        message = " ".join(notes)
        assert message in said
        assert message in record["estimate"]
        blur = record["recipe"]["blur"]
        if model == "shake":
            np.testing.assert_array_equal(blur["kernel"], kernel)
        else:
            assert blur == {"model": "disk", "radius": 2}


def test_a_stack_is_refused_unless_it_is_a_series(run, asked):
    np.save("a.npy", np.stack([IMAGE] * 2))
    code, said = run("a.npy -o b.npy --blur estimate")
    assert (code, asked, Path("b.npy").exists()) == (1, [], False)
    assert "3-D stack" in said
    assert run("a.npy -o b.npy --blur estimate --axes TYX")[0] == 0
    assert asked == ["TYX"]
    assert run("a.npy -o c.npy --blur estimate --sigma 2")[0] == 2
