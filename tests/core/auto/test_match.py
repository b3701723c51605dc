"""What a restoration keeps of a measurement."""

import numpy as np
import pytest
from scipy import ndimage

from napari_hqrestore import psf, restore

KERNEL = psf.gaussian(1.8)


def spots():
    scene = np.zeros((80, 80))
    scene[8::9, 8::9] = np.random.default_rng(0).uniform(0.5, 1, (8, 8))
    scene = ndimage.gaussian_filter(scene, 1.2)
    return scene / scene.max()


@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_matched_channels_keep_their_ratio_on_small_structures(noise):
    truth = spots()
    light = ndimage.gaussian_filter(truth, 1.8)
    counts = np.random.default_rng(1).poisson([2000 * light + 5, 100 * light + 5])
    errors = []
    for match in (False, True):
        result = restore(counts, KERNEL, axes="CYX", noise=noise, match_channels=match)
        bright, dim = result.image[:, truth > 0.4].mean(axis=1) - 5
        errors.append(abs(bright / dim / 20 - 1))
    assert errors[1] < min(0.1, errors[0] / 2)
    np.testing.assert_array_equal(restore(counts, KERNEL, result.settings).image, result.image)


def test_matching_leaves_given_weights_and_empty_channels_alone():
    light = ndimage.gaussian_filter(spots(), 1.8)
    counts = np.random.default_rng(2).poisson([2000 * light + 5, 100 * light + 5, 0 * light + 5])

    def weights(**settings):
        return restore(counts, KERNEL, axes="CYX", max_iterations=1, **settings).settings.weight

    plain, matched = weights(), weights(match_channels=True)
    assert plain[0] < matched[0] == pytest.approx(20 * matched[1], rel=0.05)
    assert matched[2] == plain[2]
    given = weights(match_channels=True, weight=("auto", 0.5, "auto"))
    assert given == (matched[0], 0.5, plain[2])
