"""Recipes and records of released versions keep opening, and keep their pictures."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from napari_hqrestore import Settings, restore
from napari_hqrestore.io.output.guard import Guard
from napari_hqrestore.io.recipes.recipe import load_recipe

RECIPE = (Path(__file__).parent / "recipe-1.json").read_text("utf-8")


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
    assert saved["version"] == 4
    found = [saved["settings"][name] for name in ("fill_areas", "flicker", "tolerance")]
    assert found == ([False, False, 5e-4] if resolved else ["auto"] * 3)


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
    settings["gy_scale"] = [1, 2]
    (tmp_path / "r.json").write_text(json.dumps(document))
    assert load_recipe(tmp_path / "r.json").settings.gy_scale == (1, 2)


@pytest.mark.parametrize("version", [1, 2, 3])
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


@pytest.mark.parametrize("name", ["colour", "gain", "constrained", "scaled-gradient"])
def test_a_partly_typed_recipe_of_version_3_keeps_its_picture(name, tmp_path):
    """The pictures were made by the release that wrote version 3."""
    with np.load(Path(__file__).parent / "typed-3.npz") as stored:
        text, image, old = (stored[f"{name}-{part}"] for part in ("recipe", "input", "output"))
    (tmp_path / "r.json").write_text(str(text))
    recipe = load_recipe(tmp_path / "r.json")
    # That recipe tests the stop. Its weight was the release's own choice, which has since changed.
    chosen = {"weight": 0.018154} if name == "scaled-gradient" else {}
    new = restore(image, recipe.blur.build()[0], recipe.settings, **chosen).image
    assert np.linalg.norm(new - old) < 0.05 * np.linalg.norm(old - image)
    # What it implied is now written down, and is not implied again.
    recipe.save(tmp_path / "again.json", Guard())
    assert load_recipe(tmp_path / "again.json").settings == recipe.settings


def test_a_recipe_of_version_4_implies_nothing():
    recipe = load_recipe(Path(__file__).parent / "recipe-4.json")
    assert recipe.settings == Settings(noise="gaussian", weight=0.5, delta=2, gain=2)


@pytest.mark.parametrize("retired", [{"refine_psf": True}, {"algorithm": "scaled-gradient"}])
def test_version_4_refuses_what_was_retired(retired, tmp_path):
    document = {"format": "hqrestore-recipe", "version": 4, "settings": retired}
    (tmp_path / "r.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=next(iter(retired))):
        load_recipe(tmp_path / "r.json")
