import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_hqrestore import Settings
from napari_hqrestore.core.psf.catalog import Blur
from napari_hqrestore.io.output.guard import Guard
from napari_hqrestore.io.recipes.kernel import read_kernel
from napari_hqrestore.io.recipes.recipe import Recipe, load_recipe

TABLE = "0,0.125,0\n0.25,1.5E-1,2\n"
#: As version 1 was first saved. It must open in every release.
RECIPE = (Path(__file__).parent / "recipe-1.json").read_text("utf-8")
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.lower().replace("\n", "\r\n").replace(",", ", "),
        "sep=;\n" + TABLE.replace(",", ";").replace(".", ",") + ";;\n",
        TABLE.replace(",", "\t").replace(".", ","),
        TABLE.replace(",", " ").replace(".", ","),
        "# in µm; by numpy\n " + TABLE.replace(",", "   "),
        '0,"0,125",0\n"0,25","0,15",2',
    ],
)
def test_a_table_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "k.CSV").write_bytes(text.encode(encoding))
    kernel = read_kernel(tmp_path / "k.CSV").parameters["kernel"]
    np.testing.assert_array_equal(kernel, [[0, 0.125, 0], [0.25, 0.15, 2]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no numbers"),
        ("x,y\n1,2", "Line 1 .* 'x'"),
        ("1,2\n3", "Line 2 .* 1 numbers"),
        ("#DIV/0!,2\n1,2", "#DIV/0!"),
        ("1,,2\n1,2,3", "an empty cell"),
        ("0,25\n0,5\n0,25", "decimal commas"),
        ("980;1,200;980", "thousands"),
        ("0,1,2\n0.1,0.2,0.1\n0.1,0.2,0.1", "labels in its first row"),
        ("nan,NaN", "NaN"),
        ("0,0,0", "no light"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, words):
    (tmp_path / "k.txt").write_text(text)
    with pytest.raises(ValueError, match=words):
        read_kernel(tmp_path / "k.txt")


def test_a_psf_image_brings_its_voxel_and_its_channels(tmp_path):
    pixels = np.random.default_rng(0).random((3, 2, 5, 5), "f4")
    details = {"unit": "um", "spacing": 0.5, "axes": "ZCYX"}
    tifffile.imwrite(tmp_path / "k.tif", pixels, imagej=True, resolution=(10, 10), metadata=details)
    found = read_kernel(tmp_path / "k.tif").parameters
    assert found["voxel"] == (0.5, 0.1, 0.1)
    np.testing.assert_array_equal(found["kernel"][1], pixels[:, 1])


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        RECIPE,
        RECIPE.replace("\n", "\r\n").replace('"weight"', '"Weight"').replace("huber", "HUBER"),
    ],
)
def test_a_recipe_of_version_1_opens(tmp_path, text, encoding):
    (tmp_path / "r.json").write_bytes(text.encode(encoding))
    recipe = load_recipe(tmp_path / "r.json")
    given = {"potential": "huber", "weight": (0.5, 2), "axes": "CYX", "robust": True}
    implied = {"hue": 1, "psf_scale": 1, "keep_flux": False, "floor": None, "stripes": False}
    assert recipe.settings == Settings(**given, **implied)
    assert (recipe.blur.model, recipe.blur.parameters) == ("motion", {"length": 9, "angle": -30})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 5', "newer than this release"),
        ('"strength": 1.0', '"strength": 1,5', "line .* decimal points"),
        (",\n", ";\n", "semicolons"),
        ('"strength"', '"strenght"', "Did you mean 'strength'"),
        ('"strength"', '"WEIGHT"', "weight is given twice"),
        ('"length"', '"radius"', "motion blur has no 'radius'"),
        ("hqrestore-recipe", "other", "not a recipe"),
    ],
)
def test_a_bad_recipe_names_the_cause(tmp_path, old, new, words):
    (tmp_path / "r.json").write_text(RECIPE.replace(old, new))
    with pytest.raises(ValueError, match=words):
        load_recipe(tmp_path / "r.json")


@pytest.mark.parametrize("side", [5, 40])
def test_a_measured_kernel_travels_with_its_recipe(tmp_path, side):
    kernel = np.random.default_rng(0).random((side,) * 3, "f4")
    Recipe(Blur.of(kernel, (0.3, 0.1, 0.1)), Settings()).save(tmp_path / "a" / "r.json", Guard())
    path = (tmp_path / "a").rename(tmp_path / "b") / "r.json"
    assert path.stat().st_size < 10_000
    found = load_recipe(path).blur.parameters
    np.testing.assert_array_equal(found["kernel"], kernel)
    assert found["voxel"] == (0.3, 0.1, 0.1)
    if file := json.loads(path.read_text())["blur"].get("file"):
        np.save(path.with_name(file), kernel[::-1])
        with pytest.raises(ValueError, match="has changed"):
            load_recipe(path)


@pytest.mark.parametrize("side", [5, 101])
def test_each_channel_keeps_its_own_kernel(tmp_path, side):
    kernels = [np.random.default_rng(0).random((n, n)) for n in (3, side)]
    Recipe(Blur.of(kernels), Settings()).save(tmp_path / "r.json", Guard())
    for found, kernel in zip(
        load_recipe(tmp_path / "r.json").blur.build()[0], kernels, strict=True
    ):
        np.testing.assert_array_equal(found, kernel)
