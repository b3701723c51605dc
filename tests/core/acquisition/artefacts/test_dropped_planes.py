import numpy as np
import pytest
from scipy import ndimage
from stacks import blur, counts, light, surveyed

from napari_hqrestore import restore


@pytest.mark.parametrize("planes", [[7], [0], [4, 5, 19]])
@pytest.mark.parametrize(("dark", "noise"), [(0, 0), (100, 0), (100, 3)])
def test_planes_with_no_exposure_are_gaps(planes, dark, noise):
    image = counts(light()) + 100
    image[planes] = np.random.default_rng(2).normal(dark, noise, image[planes].shape)
    corrected, found = surveyed(image)
    assert found == ["dropped_planes"]
    assert np.flatnonzero(np.isnan(corrected).any(axis=(1, 2))).tolist() == planes
    assert np.isnan(corrected[planes]).all()


@pytest.mark.parametrize("floor", [0, 100])
def test_the_dark_around_and_between_thin_layers_is_not_dropped(floor):
    scene = np.zeros((24, 48, 56))
    scene[[5, 17]] = light((48, 56))
    blurred = ndimage.gaussian_filter1d(scene, 1.5, axis=0) + floor
    assert surveyed(blurred)[1] == surveyed(counts(blurred))[1] == []


def test_a_plane_that_is_empty_by_chance_is_not_dropped():
    assert surveyed(counts(np.full((60, 32, 32), 1e-3)))[1] == []


@pytest.mark.parametrize("taken", [1, 11])
def test_the_planes_of_a_stopped_stack_are_unobserved_and_left_as_they_are(taken):
    image = counts(light((20, 24, 24))) + 100
    image[taken:] = 0
    assert np.isnan(surveyed(image)[0][taken:]).all()
    result = restore(image, blur(3), max_iterations=2)
    assert any("never taken" in note for note in result.notes)
    assert result.image[:taken].mean() == pytest.approx(image[:taken].mean(), rel=0.05)
    assert not result.image[taken:].any()
