"""What was asked for, what was chosen and what was found are kept apart."""

import copy
import dataclasses
import json
import pickle

import numpy as np
import pytest
from reference import capture, scene
from scipy import ndimage, sparse

from napari_hqrestore import psf, restore, restore_tiled
from napari_hqrestore.core.jobs.plan import FOLLOWERS
from napari_hqrestore.core.psf.catalog import Blur
from napari_hqrestore.core.settings.declaration import ALGORITHMS, PER_CHANNEL, SPECS
from napari_hqrestore.core.settings.spec import as_text
from napari_hqrestore.io.output.guard import Guard
from napari_hqrestore.io.recipes.recipe import Recipe, load_recipe

KERNEL = psf.gaussian(1.5)
IMAGE, TRUTH = capture(scene((62, 62)), KERNEL)
#: The values that a random request may give to each channel.
OPTIONS = {
    "noise": ["auto", "gaussian", "poisson"],
    "penalty": ["auto", "gradient", "hessian"],
    "potential": ["hyperbolic", "huber"],
    "delta": ["auto", 3.0],
    "saturation": ["auto", None],
    "dead_lines": ["auto", False],
    "hot_pixels": ["auto", True, False],
    "algorithm": ["auto", "quasi-newton"],
}


def random_channel(rng, shape):
    """Dense or sparse, dim or bright, and perhaps clipped or with a dead column."""
    spots = 200.0 * (rng.random(shape) < 0.004)
    dense = ndimage.gaussian_filter(rng.random(shape), 2) * 6 - 2
    light = ndimage.gaussian_filter(dense.clip(0) if rng.random() < 0.5 else spots, 1.3)
    counts = rng.poisson(10 ** rng.uniform(0, 3) * light + rng.choice([0, 20]))
    if rng.random() < 0.3:
        counts = counts.clip(max=np.quantile(counts, 0.97))
    if rng.random() < 0.3:
        counts[..., 11] = 0
    return counts


@pytest.mark.parametrize("seed", range(14))
def test_random_channels_replay_exactly(seed, tmp_path):
    rng = np.random.default_rng(seed)
    count, shape = rng.integers(2, 4), (6, 24, 24) if seed % 3 == 0 else (40, 40)
    image = np.array([random_channel(rng, shape) for _ in range(count)])
    sides = 2 if seed % 2 else len(shape)
    kernels = [psf.gaussian((rng.uniform(1, 1.6),) * sides) for _ in range(count)]
    kernel = kernels if rng.random() < 0.7 else kernels[0]
    asked = {
        name: tuple(values[n] for n in rng.integers(len(values), size=count))
        for name, values in OPTIONS.items()
        if rng.random() < 0.3
    }
    axes = "C" + "ZYX"[-len(shape) :]
    first = restore(image, kernel, axes=axes, strength=1.5, max_iterations=12, **asked)
    chosen = [getattr(first.settings, name) for name in PER_CHANNEL if name not in FOLLOWERS]
    assert "auto" not in as_text(chosen)

    again = restore(image, kernel, first.settings)
    np.testing.assert_array_equal(again.image, first.image)
    assert again.settings == first.settings
    Recipe(Blur.of(kernel), first.settings).save(tmp_path / "recipe.json", Guard())
    recipe = load_recipe(tmp_path / "recipe.json")
    stored = restore(image, recipe.blur.build()[0], recipe.settings)
    np.testing.assert_array_equal(stored.image, first.image)


def test_each_channel_is_restored_as_it_would_be_alone():
    own = {
        "noise": ("gaussian", "poisson"),
        "penalty": ("learned", "gradient"),
        "algorithm": ("geman-yang", "auto"),
    }
    image = np.array([IMAGE, IMAGE.T.clip(0)])
    both = restore(image, KERNEL, axes="CYX", max_iterations=3, **own)
    for number, channel in enumerate(image):
        alone = restore(channel, KERNEL, max_iterations=3, **{k: v[number] for k, v in own.items()})
        np.testing.assert_array_equal(both.image[number], alone.image)
    assert both.settings.potential == ("cauchy", "hyperbolic")
    np.testing.assert_array_equal(restore(image, KERNEL, both.settings).image, both.image)


@pytest.mark.parametrize(
    ("name", "value"),
    [("saturation", (None, 9.0)), ("flicker", (True, "auto")), ("penalty", ("mixed", "hessian"))],
)
def test_values_per_channel_can_be_typed(name, value):
    assert SPECS[name].parse(name, as_text(value)) == value == SPECS[name].check(name, list(value))


def test_a_channel_that_is_not_clipped_has_no_saturation():
    channels = np.array([IMAGE.clip(max=np.quantile(IMAGE, 0.9)), IMAGE])
    saturation = restore(channels, KERNEL, axes="CYX", max_iterations=1).settings.saturation
    assert saturation == (channels[0].max(), None)


def test_auto_means_auto_beside_resolved_values():
    broken = np.where(np.arange(IMAGE.shape[1]) == 30, 0, IMAGE)
    result = restore(broken, KERNEL, restore(IMAGE, KERNEL).settings, dead_lines="auto")
    assert result.settings.dead_lines is True
    assert np.std(result.image - TRUTH) < np.std(IMAGE - TRUTH)


@pytest.mark.parametrize("axes", [None, "ZYX", "TYX"])
def test_a_list_of_kernels_needs_a_channel_axis(axes):
    with pytest.raises(ValueError, match=r"list of 2 kernels.*axes='CYX'"):
        restore(np.array([IMAGE, IMAGE]), [KERNEL, KERNEL], axes=axes)


def test_nested_lists_of_numbers_are_one_kernel():
    kernel, stack = psf.box(3, ndim=3), np.array([IMAGE] * 5)
    assert restore(stack, kernel.tolist(), max_iterations=1).kernel.shape == kernel.shape


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_preconditioner_and_the_scale_follow_a_change(algorithm):
    used = restore(IMAGE, KERNEL, algorithm="geman-yang", max_iterations=2).settings
    changes = {"algorithm": algorithm, "delta": used.delta / 3}
    fresh = restore(IMAGE, KERNEL, used, gy_scale="auto", preconditioner="auto", **changes)
    for result in (
        restore(IMAGE, KERNEL, used, **changes),
        restore(IMAGE, KERNEL, dataclasses.replace(used, **changes)),
    ):
        np.testing.assert_array_equal(result.image, fresh.image)


def test_a_given_scale_stays():
    used = restore(IMAGE, KERNEL, max_iterations=1).settings
    given = restore(IMAGE, KERNEL, used, algorithm="geman-yang", gy_scale=used.delta).settings
    with pytest.raises(ValueError, match="gy_scale"):
        restore(IMAGE, KERNEL, given, delta=used.delta / 3)


@pytest.mark.parametrize("run", [restore, lambda *a, **k: restore_tiled(*a, tile=99, **k)])
def test_notes_are_strings_with_a_level_a_code_and_a_channel(run):
    sharp = capture(scene((62, 62)), psf.gaussian(0.6, size=len(KERNEL)))[0]
    image = np.array([np.where(np.arange(IMAGE.shape[1]) == 30, 0, IMAGE), sharp])
    image[0, 3, 3] = np.nan
    notes = run(image, KERNEL, axes="CYX", weight=(1, 0.01), max_iterations=30).notes
    facts = {(note.level, note.code, note.channel) for note in notes}
    assert facts >= {("info", "dead-lines", 0), ("info", "gaps", None), ("warning", "ringing", 1)}
    for note in notes:
        assert note.startswith("Warning:") == (note.level == "warning")
        assert (f"channel {(note.channel or 0) + 1}" in note.lower()) == (note.channel is not None)
    assert json.loads(json.dumps(notes)) == list(notes)
    for copied in (pickle.loads(pickle.dumps(notes)), copy.deepcopy(notes)):
        assert [(note, vars(note)) for note in copied] == [(note, vars(note)) for note in notes]


def test_a_matrix_that_misses_the_central_pixel_gets_a_weight():
    every_other = sparse.eye_array(400, format="csr")[1::2]
    result = restore(every_other @ TRUTH[:20, :20].ravel(), every_other, shape=(20, 20))
    assert result.settings.weight > 0
