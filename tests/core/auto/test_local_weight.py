"""The weight that follows the specimen, and what can be measured under it."""

import numpy as np
import pytest
from reference import psnr
from scipy import ndimage, optimize

from napari_hqrestore import Settings, criterion, psf, restore, restore_tiled
from napari_hqrestore.core.auto.weights import local
from napari_hqrestore.core.jobs.criterion import only_problem
from napari_hqrestore.core.jobs.restore import prepare
from napari_hqrestore.core.psf.cells import Cells

KERNEL = psf.gaussian(1.4)
SPOTS = (np.array([20, 20, 44, 44]), np.array([20, 44, 20, 44]))


def counts(scene, seed=0):
    mean = ndimage.convolve(scene, KERNEL, mode="nearest")
    return np.random.default_rng(seed).poisson(mean).astype(float)


def labelled_cell(level=30.0):
    scene = np.full((64, 96), 2.0)
    scene[6:58, 6:90] += level
    spots = np.zeros_like(scene)
    spots[SPOTS] = 2500
    return scene + ndimage.gaussian_filter(spots, 0.7)


SCENE = labelled_cell()
IMAGE = counts(SCENE)


def weights(image=IMAGE, **settings):
    return only_problem(prepare(image, KERNEL, None, None, Settings(**settings))()).weights()


def test_the_weight_is_low_at_spots_and_high_in_cytoplasm():
    found = weights()
    assert np.median(found[16:48, 60:80]) > 30 * found[SPOTS].max()
    local, single = (restore(IMAGE, KERNEL, local_weight=on).image for on in ("auto", False))
    assert psnr(local, SCENE) > psnr(single, SCENE) + 1


def test_strength_and_weight_scale_the_map_and_no_method_changes_it():
    usual, used = weights(), restore(IMAGE, KERNEL, max_iterations=1).settings
    np.testing.assert_allclose(weights(strength=4), 4 * usual, rtol=1e-5)
    np.testing.assert_allclose(weights(weight=used.weight / 2, local_weight=True), usual / 2, 1e-5)
    np.testing.assert_array_equal(weights(algorithm="geman-yang", initial="zero"), usual)


@pytest.mark.parametrize("given", [{"weight": 0.1}, {"local_weight": False}, {"weight": 0}])
def test_a_typed_weight_is_one_weight(given):
    assert np.ptp(weights(**given)) == 0
    assert restore(IMAGE, KERNEL, max_iterations=1, **given).settings.local_weight is False


def test_a_photo_is_refused_a_local_weight():
    with pytest.raises(ValueError, match="needs a grey image"):
        restore(np.dstack([IMAGE, IMAGE[::-1], IMAGE]), KERNEL, axes="YXS", local_weight=True)


@pytest.mark.parametrize("potential", ["hyperbolic", "huber"])
def test_the_gradient_under_a_map_is_that_of_finite_differences(potential):
    objective = criterion(IMAGE[8:32, 8:32], KERNEL, local_weight=True, potential=potential)
    x = objective.start + 1
    step = 1e-5 * np.random.default_rng(0).normal(size=x.shape)
    change = (objective.value(x + step) - objective.value(x - step)) / 2
    assert np.sum(objective.gradient(x) * step) == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize("algorithm", ["quasi-newton", "geman-reynolds", "newton"])
def test_the_run_ends_at_scipys_minimum_of_the_held_criterion(algorithm):
    image, given = IMAGE[10:30, 10:30], {"local_weight": True, "nonnegative": True}
    given |= {"noise": "poisson", "dtype": "float64", "keep_flux": False}
    objective = criterion(image, KERNEL, **given)
    best = optimize.minimize(
        objective.value,
        objective.start.ravel(),
        jac=objective.gradient,
        bounds=optimize.Bounds(objective.lower),
        options={"maxiter": 3000, "ftol": 1e-12},
        method="L-BFGS-B",
    )
    result = restore(image, KERNEL, algorithm=algorithm, tolerance=1e-5, **given)
    values = [record.criterion for record in result.history]
    assert values[-1] == pytest.approx(best.fun, rel=1e-3)
    assert np.diff(values).max() <= 0


def test_a_bright_neighbour_leaves_spots_their_height_and_cytoplasm_smooth():
    beside = SCENE.copy()
    beside[10:54, 72:90] += 3000
    alone, crowded = (restore(counts(scene), KERNEL).image for scene in (SCENE, beside))
    assert crowded[SPOTS].mean() == pytest.approx(alone[SPOTS].mean(), rel=0.15)
    assert crowded[28:36, 10:54].std() < 1.5


def test_coarse_confocal_voxels_get_about_their_best_weight():
    rng, sigmas = np.random.default_rng(0), (0.7, 0.65, 0.65)
    truth = 2 + 4000 * ndimage.gaussian_filter(rng.normal(size=(14, 40, 40)), 1.5).clip(0)
    image, kernel = rng.poisson(ndimage.gaussian_filter(truth, sigmas)), psf.gaussian(sigmas)
    scores = [psnr(restore(image, kernel, strength=s).image, truth) for s in (1, 0.3, 3)]
    assert scores[0] > max(scores) - 0.5


def test_tiles_agree_with_a_whole_run():
    image = counts(np.tile(SCENE, (2, 2)))
    whole, tiled = restore(image, KERNEL).image, restore_tiled(image, KERNEL, tile=64).image
    assert np.std(tiled - whole) < 0.05 * np.std(whole - image)


def test_a_dim_part_keeps_its_light_beside_a_bright_one():
    scene = np.zeros((96, 128))
    scene[8::16, 8:64:16], scene[8::16, 72::16] = 12, 3000
    image = counts(scene + 1e-3)
    assert restore(image, KERNEL).image[:, :60].sum() == pytest.approx(image[:, :60].sum(), 0.04)


@pytest.mark.parametrize("given", [{}, {"weight": 0.05}])
def test_a_recorded_background_is_no_floor(given):
    typical = restore(counts(labelled_cell(8) + 20), KERNEL, noise="poisson", **given).settings
    result = restore(counts(labelled_cell(8) + 10), KERNEL, typical)
    assert typical.background > 18
    assert result.image[:3].mean() == pytest.approx(12, abs=1)
    assert result.image[16:48, 60:80].mean() == pytest.approx(20, abs=1)


@pytest.mark.parametrize(("share", "width", "peak"), [(0.02, 0.4, 3000), (0.005, 0.7, 3000)])
def test_denoising_keeps_many_small_bright_spots(share, width, peak):
    rng = np.random.default_rng(3)
    spots = ndimage.gaussian_filter(1.0 * (rng.random((128, 128)) < share), width)
    truth = peak * spots / spots.max() + 5
    image = rng.poisson(truth)
    assert np.std(restore(image).image - truth) < 1.1 * np.std(image - truth)


@pytest.mark.parametrize("shape", [(37,), (21, 30), (7, 12, 13)])
def test_cells_are_stretched_back_to_a_ramp(shape):
    ramp = np.tensordot(np.arange(1, len(shape) + 1), np.indices(shape), 1).astype("f4")
    cells, inside = Cells(None, shape), (slice(1, -2),) * len(shape)
    window = tuple(slice(2, 2 + n) for n in shape)
    back = cells.stretched(cells.of(ramp), tuple(n + 5 for n in shape), window)
    np.testing.assert_allclose(back[window][inside], ramp[inside], rtol=1e-5)


def test_the_short_search_of_a_large_stack_does_not_smooth_bright_spots(monkeypatch):
    rng, kernel = np.random.default_rng(0), psf.gaussian((1.5, 1.2, 1.2))
    truth = 2e5 * ndimage.gaussian_filter(1.0 * (rng.random((14, 40, 40)) < 2e-3), 0.6) + 2
    image = rng.poisson(ndimage.gaussian_filter(truth, (1.5, 1.2, 1.2), mode="nearest"))
    monkeypatch.setattr(local, "LARGE_IMAGE", 0)
    hasty = restore(image, kernel).image
    monkeypatch.setattr(local, "AHEAD", 0)
    assert psnr(hasty, truth) > psnr(restore(image, kernel).image, truth) + 1
