import numpy as np
import pytest
from stacks import counts, light, surveyed

from napari_hqrestore.core.acquisition.artefacts.flicker import find_flicker

LAMP = 1 + 0.04 * np.random.default_rng(3).normal(size=(20, 1, 1))


def roughness(ratio):
    return np.diff(ratio.mean(axis=(1, 2)), 2).std()


@pytest.mark.parametrize("offset", [0, 1000])
def test_flicker_is_evened_out_above_the_offset(offset):
    clean = light()
    corrected, found = surveyed(counts(clean * LAMP) + offset)
    assert found == ["flicker"]
    assert roughness((corrected - offset) / clean) < 0.2 * roughness(LAMP)
    assert corrected.mean() - offset == pytest.approx((clean * LAMP).mean(), rel=0.01)


def test_clipped_values_keep_their_one_level():
    image = counts(light() * LAMP).clip(max=2000)
    corrected, found = surveyed(image)
    assert found == ["flicker"]
    assert (corrected[image == 2000] == corrected.max()).all()


def test_bleaching_and_layers_are_not_flicker():
    z = np.arange(20)[:, None, None]
    for course in (np.exp(-z / 6), 0.05 + np.exp(-((z - 9) ** 2) / 3), 1.2 + np.sin(z / 1.5)):
        assert surveyed(counts(light() * course))[1] == []


def test_roughness_in_one_part_of_the_field_is_not_flicker():
    clean = light()
    clean[..., :20] *= LAMP**2
    assert surveyed(counts(clean))[1] == []


@pytest.mark.parametrize("width", [1.3, 2])
def test_a_layer_that_passes_through_focus_is_no_flicker(width):
    course = 1 / (1 + (np.arange(-5, 6) / width) ** 2)
    means = 100 + course[:, None] * np.linspace(300, 900, 36)
    means = np.random.default_rng(0).normal(means, 1)
    assert find_flicker(means, 10, np.ones(11), np.inf) is None


@pytest.mark.parametrize("seed", range(3))
def test_flicker_is_found_on_a_specimen_whose_light_rises_and_falls_steeply(seed):
    rng, z = np.random.default_rng(seed), np.arange(-10, 11)
    lamp = 1 + 0.02 * rng.uniform(-1, 1, 21)
    lamp[10] = 1.04  # The roughest plane is then the brightest, as in a thin layer.
    means = (lamp * np.exp(-(z**2) / 18))[:, None] * np.linspace(3e3, 9e3, 36)
    profile = np.exp(-(np.arange(-6, 7) ** 2) / 8)
    assert find_flicker(rng.normal(means, 0.01), 1, profile, np.inf) is not None


@pytest.mark.parametrize("planes", [8, 9])
def test_a_layer_in_the_middle_of_a_short_stack_is_no_flicker(planes):
    course = 1 / (1 + ((np.arange(planes) - 4) / 1.3) ** 2)
    means = 100 + course[:, None] * np.linspace(300, 900, 36)
    means = np.random.default_rng(0).normal(means, 1)
    assert find_flicker(means, 10, np.ones(planes), np.inf) is None
