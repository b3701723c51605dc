"""The automatic settings on data that are not as the model says."""

import numpy as np
import pytest
from reference import psnr
from scipy import ndimage
from skimage import data

from napari_hqrestore import psf, restore
from napari_hqrestore.core.auto.weights import local

KERNEL = psf.gaussian((1.4, 1.4, 1.4))


def blurred(scene, sigma=1.4):
    return ndimage.gaussian_filter(scene, sigma, mode="nearest")


def membranes(shape=(16, 48, 48), peak=1000):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 4)
    return peak * (np.exp(-((4 * field / field.std()) ** 2)) + 0.02)


def beads(shape=(16, 40, 40)):
    scene = np.zeros(shape)
    scene[tuple(np.random.default_rng(1).integers(5, n - 5, 5) for n in shape)] = 1e5
    return scene


def test_correlated_noise_does_not_lower_the_weight():
    truth = membranes(peak=300)
    noise = np.random.default_rng(2).poisson(blurred(truth)) - blurred(truth)
    white = restore(blurred(truth) + noise, KERNEL)
    coloured = restore(blurred(truth) + ndimage.gaussian_filter(noise, (0, 0.8, 0.8)), KERNEL)
    assert psnr(coloured.image, truth) > psnr(white.image, truth) - 0.7


@pytest.mark.parametrize("shape", [(16, 48, 48), (96, 96)])
def test_no_noise_and_a_psf_that_is_too_wide(shape):
    truth = membranes(shape)
    result = restore(blurred(truth), psf.gaussian((1.55,) * len(shape)))
    assert psnr(result.image, truth) > psnr(blurred(truth), truth) + 1.5


def test_a_few_bright_beads_cost_the_specimen_little():
    truth, rng = membranes((16, 64, 64), 200), np.random.default_rng(3)
    extra = np.zeros_like(truth)
    extra[8, (10, 50), (12, 55)] = 2e6
    far = ndimage.distance_transform_edt(extra == 0) > 10
    plain, beside = (restore(rng.poisson(blurred(x)), KERNEL) for x in (truth, truth + extra))
    assert psnr(beside.image[far], truth[far]) > psnr(plain.image[far], truth[far]) - 1
    assert not any(note.startswith("Warning:") for note in beside.notes)


@pytest.mark.parametrize("large", [local.LARGE_IMAGE, 0], ids=["usual search", "short search"])
def test_stars_cost_a_faint_picture_little(large, monkeypatch):
    monkeypatch.setattr(local, "LARGE_IMAGE", large)
    faint, rng = 200.0 + data.camera()[100:228, 180:308], np.random.default_rng(4)
    stars = np.zeros_like(faint)
    stars[tuple(rng.integers(8, 120, (2, 5)))] = 10 ** rng.uniform(4.5, 6, 5)
    far, kernel = ndimage.distance_transform_edt(stars == 0) > 14, psf.gaussian(1.4)
    plain, beside = (restore(rng.poisson(blurred(x)), kernel).image for x in (faint, faint + stars))
    assert psnr(beside[far], faint[far]) > psnr(plain[far], faint[far]) - 1.5


@pytest.mark.parametrize("noise", ["auto", "gaussian"])
@pytest.mark.parametrize("ground", [200, 0, -30])
def test_a_stack_of_light_stays_above_its_ground(noise, ground):
    image = np.random.default_rng(5).normal(blurred(beads((14, 28, 28))) + ground, 5)
    result = restore(image, psf.gaussian((1.6, 1.6, 1.6)), noise=noise)
    assert result.image.min() == pytest.approx(ground, abs=2)
    assert result.image.max() > 2 * image.max()


def test_signed_data_keep_their_sign():
    truth = membranes() - np.roll(membranes(), 5, axis=2)
    image = np.random.default_rng(6).normal(blurred(truth), 5)
    result = restore(image, KERNEL)
    assert result.settings.nonnegative is False
    assert any("below zero" in note for note in result.notes)
    assert psnr(result.image, truth) > psnr(image, truth) + 3


def test_dark_detail_in_a_bright_stack_is_not_cut_off():
    truth = 1200 - membranes()
    image = np.random.default_rng(7).normal(blurred(truth), 5)
    result = restore(image, KERNEL)
    assert result.image.min() < image.min() - 50
    assert psnr(result.image, truth) > psnr(image, truth) + 3


@pytest.mark.parametrize("mean", [0.02, 0.3])
def test_the_flux_of_very_few_photons_is_kept(mean):
    light = blurred(membranes((16, 64, 64)))
    counts = np.random.default_rng(8).poisson(light * mean / light.mean()).astype("u1")
    result = restore(counts, KERNEL)
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.03)
    np.testing.assert_array_equal(restore(counts, KERNEL, result.settings).image, result.image)


def test_the_two_constrained_solvers_agree_and_the_automatic_one_is_quicker():
    counts = np.random.default_rng(9).poisson(blurred(membranes((12, 32, 32))))
    quick = restore(counts, KERNEL, shared_margin=False, tolerance=3e-3)  # as for a usual stack
    slow = restore(counts, KERNEL, quick.settings, algorithm="memory-gradient", tolerance=5e-4)
    assert quick.settings.algorithm == "quasi-newton"
    assert len(quick.history) < len(slow.history) / 2
    assert np.std(quick.image - slow.image) < 0.1 * slow.image.std()


@pytest.mark.parametrize(("sigma", "warned"), [(1.4, False), (1.9, True)])
def test_a_psf_that_is_too_wide_for_a_stack_is_named(sigma, warned):
    counts = np.random.default_rng(10).poisson(blurred(membranes(peak=5000)))
    notes = restore(counts, psf.gaussian((sigma,) * 3)).notes
    assert any("sharper than this PSF allows" in note for note in notes) == warned
