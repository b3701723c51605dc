"""Noise that is not white, a floor, and parts of the frame that are no part of the picture."""

import numpy as np
import pytest
from reference import psnr
from scipy import ndimage, optimize, signal, stats
from stacks import blur, counts, light

from napari_hqrestore import Settings, criterion, psf, restore, restore_tiled
from napari_hqrestore.core.acquisition.acquire import acquire
from napari_hqrestore.core.acquisition.artefacts.seams import seam_offsets
from napari_hqrestore.core.auto.measure.clipping import unclipped
from napari_hqrestore.core.auto.measure.findings import measure

SCENE = light((160, 160), peak=150, floor=4)
MEAN = ndimage.gaussian_filter(SCENE, 1.5, mode="wrap")
IMAGE = counts(MEAN)
FILTERS = {
    "shifted": ([0.5, 0.5], [0.3, 0.7]),
    "trailed": ([1], 0.5 ** np.arange(1, 12)),
    "smoothed": (psf.gaussian(0.7, ndim=1),) * 2,
    "averaged": ([1 / 3] * 3,) * 2,
}


def filtered(image, name):
    return signal.convolve2d(image, np.outer(*FILTERS[name]), "same", "symm")


def noise_of(image, kernel=None):
    acquisition = acquire(image, kernel, Settings())
    return measure(acquisition, 0, acquisition.request).noise


def said(result):
    return {note.code: note for note in result.notes}


def test_white_photon_noise_is_reported_as_such():
    noise = noise_of(3 * IMAGE + 100)
    assert noise.spectrum is None
    assert noise.level == pytest.approx(3 * MEAN.mean() ** 0.5, rel=0.1)
    assert noise.note().endswith("as that of photons does.")


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("store", [np.asarray, np.round])
def test_a_filter_leaves_the_gain_and_shows_in_the_correlations(name, store):
    noise, left = noise_of(store(filtered(IMAGE, name))), filtered(IMAGE - MEAN, name)
    # The finest detail would give under a tenth. The filter takes some of the passband too.
    assert 0.4 < noise.transfer.gain < 1.25
    assert noise.level * noise.in_pixels**0.5 == pytest.approx(left.std(), rel=0.2)
    true = [np.mean(left * np.roll(left, 1, axis)) / left.var() for axis in (0, 1)]
    assert noise.correlations[1:] == pytest.approx(true, abs=0.1)


def test_the_probe_has_the_correlations_of_the_noise():
    noise = noise_of(filtered(IMAGE, "trailed"))
    probe = noise.like(np.random.default_rng(0).normal(size=(150, 200)))
    found = [np.mean(probe * np.roll(probe, 1, axis)) / probe.var() for axis in (0, 1)]
    assert found == pytest.approx(noise.correlations[1:], abs=0.03)
    assert "Neighbouring columns share it" in noise.note()


def test_noise_that_planes_share_counts_in_full():
    image = ndimage.uniform_filter1d(counts(light(peak=200, floor=20)), 2, axis=0)
    noise = noise_of(image, blur(3))
    assert noise.transfer.gain == pytest.approx(0.85, abs=0.2)
    assert "Neighbouring planes share it" in noise.note()


def test_dim_counts_that_were_smoothed_and_rounded_are_still_counts():
    image = ndimage.gaussian_filter(counts(light(peak=6, floor=2)), (0, 0.9, 0.9)).round()
    assert restore(image, blur(3), max_iterations=1).settings.noise == "poisson"


@pytest.mark.parametrize("factor", [2, 3])
def test_an_enlarged_picture_has_as_many_more_counts_a_photon_as_pixels(factor):
    def enlarged(image):
        return ndimage.zoom(image[:80, :80], factor, grid_mode=True, mode="reflect")

    result, truth = restore(enlarged(IMAGE), psf.gaussian(1.5 * factor)), enlarged(SCENE)
    assert result.settings.gain == pytest.approx(factor**2, rel=0.4)
    assert psnr(result.image, truth) > psnr(enlarged(IMAGE), truth) + 3


@pytest.mark.parametrize("name", FILTERS)
def test_filtered_noise_is_removed_as_well_as_by_the_best_gaussian(name):
    image, truth = filtered(IMAGE, name), filtered(MEAN, name)
    best = max(psnr(ndimage.gaussian_filter(image, width), truth) for width in (0.7, 1, 1.4, 2))
    assert psnr(restore(image).image, truth) > best - 0.3


@pytest.mark.parametrize("name", FILTERS)
def test_the_model_for_photos_does_not_take_filtered_noise_for_the_scene(name):
    image, truth = filtered(counts(MEAN / 4 + 30), name).round(), filtered(SCENE / 4 + 30, name)
    result = restore(image, blur(2), noise="gaussian", nonnegative=False)
    assert psnr(result.image, truth) > psnr(image, truth) + 1


@pytest.mark.parametrize("width", [1.1, 1.6])
def test_an_even_field_of_bright_spots_is_not_taken_for_noise(width):
    spots = np.random.default_rng(0).random((150, 150)) < 0.03
    mean = ndimage.gaussian_filter(2e4 * spots, width) + 5
    assert psnr(restore(counts(mean)).image, mean) > psnr(counts(mean), mean)


@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_a_value_at_the_floor_is_an_upper_bound(noise):
    image = np.array([[0.0, 0, 5], [0, 7, 9]])
    levels = {"gain": 1, "offset": -20, "read_noise": 0, "background": -20}
    objective = criterion(image, floor=0, noise=noise, weight=0, delta=1, **levels)

    def cost(scene):
        if noise == "gaussian":
            return np.sum((scene - image) ** 2)
        return np.sum(scene - image + (image + 20) * np.log((image + 20) / (scene + 20)))

    for scene in (image - 3, image + 3):
        bounded = np.where((image == 0) & (scene < 0), 0, scene)
        assert objective.value(scene) == pytest.approx(cost(bounded))
        slopes = optimize.approx_fprime(scene.ravel(), objective.value, 1e-6)
        np.testing.assert_allclose(objective.gradient(scene).ravel(), slopes, atol=1e-4)


@pytest.mark.parametrize("mean", [-4, 0, 3])
def test_the_clipped_values_are_given_back_their_mean(mean):
    values = stats.norm(mean, 5).rvs((1, 1, 200, 200), random_state=0).clip(0)
    assert unclipped(values, 0, 5).mean() == pytest.approx(mean, abs=0.25)


def test_a_subtracted_background_is_found_and_replays():
    image = (counts(MEAN + 100) - 115).clip(0)
    result, blind = restore(image, blur(2)), restore(image, blur(2), floor=None)
    assert result.settings.floor == 0
    assert said(result)["floor"].startswith(f"{np.count_nonzero(image == 0)} values")
    assert psnr(result.image + 15, SCENE) > psnr(blind.image + 15, SCENE)
    assert result.settings.background < -3 < 0 < blind.settings.background
    np.testing.assert_array_equal(restore(image, blur(2), result.settings).image, result.image)


def test_a_floor_above_the_image_is_refused():
    with pytest.raises(ValueError, match="above the image's values"):
        restore(IMAGE, blur(2), floor=1000)


@pytest.mark.parametrize("ground", [0, 0.3, 1, 3])
def test_samples_without_a_photon_are_no_floor(ground):
    image = 4 * counts(MEAN - 4 + ground)
    assert restore(image, blur(2), max_iterations=1).settings.floor is None


@pytest.mark.parametrize("kernel", [None, blur(2)])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_band_of_stray_light_changes_nothing_far_from_it(kernel, turn):
    lit = IMAGE.copy()
    lit[10:26] += np.random.default_rng(0).poisson(1000, (16, 160))
    plain, result = (turn(restore(turn(each), kernel).image) for each in (IMAGE, lit))
    truth = (MEAN if kernel is None else SCENE)[45:]
    assert psnr(result[45:], truth) == pytest.approx(psnr(plain[45:], truth), abs=0.3)
    assert result[12:24].mean() == pytest.approx(lit[12:24].mean(), rel=0.02)


@pytest.mark.parametrize("kernel", [None, blur(2)])
def test_empty_corners_change_nothing_far_from_them(kernel):
    image, inside = IMAGE + 100, np.s_[40:-40, 40:-40]
    kept = ndimage.rotate(np.ones_like(image), 12, reshape=False, order=0)
    plain, result = (restore(each, kernel).image[inside] - 100 for each in (image, image * kept))
    truth = (MEAN if kernel is None else SCENE)[inside]
    assert psnr(result, truth) == pytest.approx(psnr(plain, truth), abs=0.3)


@pytest.mark.parametrize("start", [40, 40.5])
def test_a_straight_edge_that_passed_the_lens_is_no_seam(start):
    rows = np.arange(160)[:, None] + np.zeros(160)
    channel = stats.norm(start).cdf(rows) - stats.norm(start + 30).cdf(rows)
    assert seam_offsets(counts(MEAN + 3000 * channel)[None]) is None


def test_tiles_agree_with_the_whole_beside_stray_light():
    lit = IMAGE.copy()
    lit[70:80] += np.random.default_rng(0).poisson(1000, (10, 160))
    difference = restore_tiled(lit, blur(2), tile=80).image - restore(lit, blur(2)).image
    assert np.abs(np.delete(difference, np.s_[70:80], 0)).max() < 0.05 * SCENE.max()
