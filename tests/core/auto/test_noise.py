"""The automatic choices under noise that is correlated, or that follows the light."""

import numpy as np
import pytest
from reference import psnr
from scipy import ndimage
from skimage import data, restoration

from napari_hqrestore import psf, restore


def cells(peak, side=128):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), 5)
    return peak * (np.exp(-((3 * field / field.std()) ** 2)) + 0.01)


def shot(mean, width):
    """Photon counts whose noise a detector has smoothed."""
    return mean + ndimage.gaussian_filter(np.random.default_rng(1).poisson(mean) - mean, width)


@pytest.mark.parametrize("width", [0, (0, 0.7), 0.6])
def test_a_micrograph_is_denoised_as_well_as_by_the_best_gaussian_filter(width):
    truth = ndimage.gaussian_filter(cells(60), 1.5)
    image = shot(truth, width)
    best = max(psnr(ndimage.gaussian_filter(image, s), truth) for s in (0.7, 1, 1.4, 2))
    assert psnr(restore(image).image, truth) > best


def test_noise_that_the_colours_share_gives_most_of_the_best_total_variations_gain():
    truth = ndimage.gaussian_filter(data.astronaut()[40:168, 160:288] / 1.0, (1, 1, 0))
    grain = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(128, 128, 1)), 0.8)
    image = truth + 7 * grain / grain.std()
    tries = (restoration.denoise_tv_chambolle(image, w, channel_axis=-1) for w in (5, 10, 20))
    start, best = psnr(image, truth), max(psnr(x, truth) for x in tries)
    assert psnr(restore(image).image, truth) > start + 0.7 * (best - start)


def test_correlated_noise_in_a_plane_does_not_lower_the_weight():
    truth, kernel = cells(400), psf.gaussian(1.6)
    mean = ndimage.gaussian_filter(truth, 1.6)
    white, correlated = (psnr(restore(shot(mean, w), kernel).image, truth) for w in (0, 0.6))
    assert correlated > white - 0.7


def test_unblurred_counts_get_least_squares_with_a_given_weight_too():
    assert restore(shot(cells(60), 0), weight=0.1, max_iterations=1).settings.noise == "gaussian"


@pytest.mark.parametrize(("ground", "noise"), [(30, "poisson"), (0, "gaussian")])
def test_a_stack_too_even_for_a_fit_is_taken_for_counts_unless_it_goes_below_zero(ground, noise):
    image = np.random.default_rng(3).normal(ground + np.array([cells(6, 40)] * 3), 5)
    assert restore(image, psf.gaussian((1, 1.5, 1.5)), max_iterations=1).settings.noise == noise


@pytest.mark.parametrize("pattern", [0, 3])
def test_a_dark_frame_does_not_steer_the_others_and_is_reported(pattern):
    rng, mean = np.random.default_rng(4), ndimage.gaussian_filter(cells(800, 64), 1.5) + 30
    series = rng.normal(rng.poisson([0 * mean, mean, mean]) + 100 + pattern * rng.random(64), 2)
    whole, lit = (
        restore(part, psf.gaussian(1.5), axes="TYX", background=125, max_iterations=1)
        for part in (series, series[1:])
    )
    assert whole.settings == lit.settings
    assert [any(n.code == "below-background" for n in r.notes) for r in (whole, lit)] == [1, 0]


def test_uneven_texture_does_not_pass_for_correlated_noise():
    grain = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(128, 128)), 0.7)
    image = 100 + 20 * grain / grain.std() * np.where(np.arange(128) < 28, 0.02, 1)
    assert np.std(restore(image).image - image) < 0.3 * image.std()
