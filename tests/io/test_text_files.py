import json
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_hqrestore import Settings, restore
from napari_hqrestore.core.psf.catalog import Blur
from napari_hqrestore.io.guard import Guard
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
    assert recipe.settings == Settings(potential="huber", weight=(0.5, 2), axes="CYX", robust=True)
    assert (recipe.blur.model, recipe.blur.parameters) == ("motion", {"length": 9, "angle": -30})


def test_a_recipe_of_version_2_opens():
    recipe = load_recipe(Path(__file__).parent / "recipe-2.json")
    assert recipe.settings == Settings(flicker=False, dead_lines=True, tolerance=5e-4, strength=2)
    assert (recipe.blur.model, recipe.blur.parameters) == ("gaussian", {"sigma": 1.5})


@pytest.mark.parametrize("resolved", [False, True])
def test_only_a_resolved_recipe_of_version_1_keeps_later_corrections_off(tmp_path, resolved):
    document = json.loads(RECIPE)
    if resolved:
        chosen = {"noise": "gaussian", "nonnegative": False, "algorithm": "memory-gradient"}
        document["settings"] |= chosen | {"delta": 2, "read_noise": 1, "gy_scale": 2}
    (tmp_path / "r.json").write_text(json.dumps(document))
    recipe = load_recipe(tmp_path / "r.json")
    saved = recipe.as_json()
    assert saved["version"] == 3
    found = [saved["settings"][name] for name in ("fill_areas", "flicker", "tolerance")]
    assert found == ([False, False, 5e-4] if resolved else ["auto"] * 3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 4', "newer than this release"),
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


def test_a_recipe_of_version_3_opens():
    recipe = load_recipe(Path(__file__).parent / "recipe-3.json")
    own = {"penalty": ("mixed", "hessian"), "saturation": (255, None), "flicker": (False, "auto")}
    assert recipe.settings == Settings(axes="CYX", tolerance=(5e-4, 2e-4), **own)
    assert [kernel.tolist() for kernel in recipe.blur.build()[0]] == [[[1, 2, 1]], [[1], [1]]]


def test_an_older_record_loses_its_stand_ins(tmp_path):
    chosen = {"noise": "gaussian", "nonnegative": False, "algorithm": "newton-additive"}
    levels = {"weight": 1, "read_noise": 1, "delta": [2, 3], "gy_scale": [0.9 * 2, 0.9 * 3]}
    settings = chosen | levels | {"saturation": [255, sys.float_info.max], "dead_lines": "auto"}
    document = {"format": "hqrestore-recipe", "version": 2, "settings": settings}
    (tmp_path / "r.json").write_text(json.dumps(document))
    found = load_recipe(tmp_path / "r.json").settings
    assert (found.gy_scale, found.saturation) == ("auto", (255, None))
    assert (found.dead_lines, found.flicker) == ("auto", False)
    settings["gy_scale"] = [1, 1]
    (tmp_path / "r.json").write_text(json.dumps(document))
    assert load_recipe(tmp_path / "r.json").settings.gy_scale == (1, 1)


@pytest.mark.parametrize("version", [1, 2])
def test_the_record_of_a_released_version_gives_its_picture(version):
    """The records and the pictures were made by the releases that wrote those versions."""
    folder = Path(__file__).parent
    recipe, pictures = (
        load_recipe(folder / f"record-{version}.json"),
        np.load(folder / "records.npz"),
    )
    with pictures:
        found = restore(pictures["input"], recipe.blur.build()[0], recipe.settings).image
        np.testing.assert_allclose(found, pictures[f"output-{version}"], atol=0.05)
