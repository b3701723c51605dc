from functools import cache

import numpy as np
import pytest
from reference import POTENTIALS, blur_matrix, minimise, penalty_groups, psnr, roughness
from scipy import ndimage, signal

from napari_hqrestore import psf, restore
from napari_hqrestore.core.criterion.penalty import Penalty
from napari_hqrestore.core.criterion.potentials import Hyperbolic

KERNEL = psf.gaussian((1.5, 1.2, 1.2))
SPACING = (3, 1, 1)
#: Least squares is far more curved than the Poisson term, so it needs more weight to balance it.
WEIGHTS = {"poisson": 0.1, "gaussian": 1.0}


def specimen(peak=300, shape=(16, 48, 48), seed=0):
    rng = np.random.default_rng(seed)
    scene = ndimage.gaussian_filter(1.0 * (rng.random(shape) < 1e-3), 0.8)
    blurred = signal.fftconvolve(scene, KERNEL, "same").clip(0)
    factor = peak / blurred.max()
    return rng.poisson(factor * blurred + 3).astype(float), factor * scene + 3


@pytest.fixture(scope="module")
def solved():
    counts, truth = specimen()
    return counts, truth, restore(counts, KERNEL)


@cache
def scipys_minimum(noise, potential, growth):
    rng = np.random.default_rng(0)
    kernel = rng.random((4, 2, 3))  # deeper than the stack
    counts = rng.poisson(1 + 30 * (rng.random((2, 4, 5)) < 0.3)).astype(float)
    blur, scene, window = blur_matrix(kernel, counts.shape, "free")
    groups, y = penalty_groups("mixed", scene, SPACING), counts.reshape(-1, 1)

    def criterion(x):
        mean, delta = blur @ x + 1, 2 + growth * x
        data = (
            (mean - y) ** 2 if noise == "gaussian" else mean - y + y * np.log(y.clip(1e-9) / mean)
        )
        offset = POTENTIALS[potential](0 * x, 2) - POTENTIALS[potential](0 * x, delta)
        penalty = roughness(x, groups, potential, delta) + 0.9 * offset.sum(0)
        return data.sum(0) + WEIGHTS[noise] * penalty

    best = minimise(criterion, np.ones(blur.shape[1]), lowest=0)
    return counts, kernel, best.fun, best.x.reshape(scene)[window] + 1


@pytest.mark.parametrize(
    ("noise", "potential", "growth"),
    [
        ("poisson", "hyperbolic", 0),
        ("poisson", "hyperbolic", 1),
        ("poisson", "fair", 1),
        ("gaussian", "huber", 0),
    ],
)
@pytest.mark.parametrize(
    "method",
    [
        {},
        {"algorithm": "geman-reynolds"},
        {"algorithm": "geman-yang", "truncation": 0.1},
        {"algorithm": "newton", "truncation": 0.1},
        {"algorithm": "newton", "step_matrix": "geman-yang", "relaxation": 1.5},
        {"algorithm": "memory-gradient"},
        {"preconditioner": "cosine"},
    ],
    ids=lambda method: "-".join(map(str, method.values())),
)
def test_it_reaches_scipys_constrained_minimum_and_never_rises(noise, potential, growth, method):
    counts, kernel, least, minimiser = scipys_minimum(noise, potential, growth)
    settings = {"weight": WEIGHTS[noise], "delta": 2, "delta_growth": growth, "penalty": "mixed"}
    settings |= {"noise": noise, "nonnegative": True, "background": 1, "potential": potential}
    settings |= {"gradient_tolerance": 1e-7, "max_iterations": 9000, "dtype": "float64"}
    settings |= {"keep_flux": False}
    result = restore(counts, kernel, spacing=SPACING, offset=0, read_noise=0, **settings, **method)
    values = [record.criterion for record in result.history]
    assert (np.diff(values) <= 0).all()
    assert values[-1] == pytest.approx(least, rel=1e-6)
    np.testing.assert_allclose(result.image, minimiser, atol=0.02)
    assert result.image.min() == 1


@pytest.mark.parametrize("colours", [1, 3])
def test_the_hessian_follows_a_growing_delta(colours):
    x, direction = np.random.default_rng(0).uniform(0, 5, (2, colours, 5, 6))
    penalty = Penalty("mixed", Hyperbolic(0.5), 2.0, (5, 6), growth=0.7)
    ahead, behind, product = np.zeros((3, *x.shape))
    penalty.linearise(x + 1e-5 * direction, ahead)
    penalty.linearise(x - 1e-5 * direction, behind)
    penalty.hessian(x)(direction, product)
    np.testing.assert_allclose(product, (ahead - behind) / 2e-5, atol=1e-6)


def test_the_method_leaves_the_model_alone_or_warns():
    image = np.random.default_rng(0).normal(specimen(shape=(8, 32, 32))[0] + 100, 30)

    def model_and_codes(**method):
        result = restore(image, KERNEL, noise="gaussian", weight=1, max_iterations=1, **method)
        used = result.settings
        codes = {note.code for note in result.notes if note.code.startswith("constraint")}
        return (used.nonnegative, used.penalty, used.delta, used.background), codes

    usual, codes = model_and_codes()
    assert (usual[0], codes) == (True, set())
    for algorithm in ("memory-gradient", "geman-reynolds", "geman-yang", "newton"):
        assert model_and_codes(algorithm=algorithm) == (usual, set())
    assert model_and_codes(preconditioner="circulant") == (usual, set())
    assert model_and_codes(algorithm="newton-additive")[1] == {"constraint-dropped"}
    assert model_and_codes(algorithm="quasi-newton", nonnegative=False)[1] == {"constraint-added"}


def test_counts_need_no_settings(solved):
    counts, truth, result = solved
    assert (result.settings.noise, result.converged) == ("poisson", True)
    assert result.settings.background == pytest.approx(3, abs=0.5)
    assert psnr(result.image, truth) > psnr(counts, truth) + 7
    np.testing.assert_array_equal(restore(counts, KERNEL, result.settings).image, result.image)
    longer = restore(counts, KERNEL, result.settings, tolerance=0, max_iterations=600)
    assert psnr(longer.image, truth) > psnr(result.image, truth) - 0.3


@pytest.mark.parametrize(("gain", "offset"), [(4, 100), (1e-6, 0)])
def test_the_cameras_units_do_not_matter(solved, gain, offset):
    counts, truth, result = solved
    image = (restore(gain * counts + offset, KERNEL).image - offset) / gain
    assert psnr(image, truth) == pytest.approx(psnr(result.image, truth), abs=0.1)


def test_gain_offset_and_read_noise_are_found():
    counts, _ = specimen(shape=(24, 96, 96))
    image = np.random.default_rng(1).normal(2.5 * counts + 100, 3)
    found = restore(image, KERNEL, weight=0.01, max_iterations=1).settings
    assert found.gain == pytest.approx(2.5, rel=0.1)
    assert found.offset == pytest.approx(100, abs=2)
    assert found.read_noise == pytest.approx(3, abs=0.8)


def test_noise_that_ignores_the_light_is_gaussian():
    image = np.random.default_rng(0).normal(signal.fftconvolve(specimen()[1], KERNEL, "same"), 4)
    assert restore(image, KERNEL, weight=1, max_iterations=1).settings.noise == "gaussian"


def test_channels_keep_their_flux_and_their_place():
    kernels, image = [KERNEL, psf.gaussian((2, 1.6, 1.6))], []
    for kernel, flux in zip(kernels, (200, 1000), strict=True):
        spot = np.zeros((17, 32, 32))
        spot[8, 15, 18] = flux
        image.append(signal.fftconvolve(spot, kernel, "same") + 2)
    result = restore(np.array(image), kernels, axes="CZYX", noise="poisson").image - 2
    assert result[1].sum() / result[0].sum() == pytest.approx(5, rel=0.02)
    for channel in result:
        np.testing.assert_allclose(ndimage.center_of_mass(channel), (8, 15, 18), atol=0.1)


def test_a_time_series_shares_its_settings(solved):
    counts = solved[0]
    result = restore(np.array([counts, counts / 2]), KERNEL, axes="TZYX", max_iterations=5)
    assert isinstance(result.settings.weight, float)
    alone = restore(counts / 2, KERNEL, result.settings, axes="ZYX")
    np.testing.assert_array_equal(alone.image, result.image[1])


def test_hot_pixels_do_not_grow_into_stars(solved):
    counts, _, clean = solved
    hot = counts.copy()
    hot[:, 5, 7] = hot[3, 30, 30:32] = 250
    result = restore(hot, KERNEL, clean.settings)
    assert "18 hot pixels were ignored." in result.notes
    assert [note.code for note in clean.notes] == ["noise"]
    assert np.abs(result.image - clean.image).max() < 0.02 * clean.image.max()
    hot = counts.copy()
    hot[3, 5, 7] = 250
    assert (
        "1 hot pixel was ignored." in restore(hot, KERNEL, clean.settings, max_iterations=1).notes
    )


def test_saturated_voxels_carry_no_weight(solved):
    counts, truth, _ = solved
    result = restore(np.minimum(counts, 120), KERNEL)
    assert (result.settings.saturation, result.settings.noise) == (120, "poisson")
    naive = restore(np.minimum(counts, 120), KERNEL, result.settings, saturation=None)
    assert psnr(result.image, truth) > psnr(naive.image, truth) + 3
    brighter = restore(np.where(counts >= 120, 150, counts), KERNEL, result.settings)
    np.testing.assert_array_equal(brighter.image, result.image)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"noise": "poisson", "algorithm": "newton-additive"}, "'newton-additive' cannot handle"),
        ({"algorithm": "newton-multiplicative"}, "set noise='gaussian'"),
        ({"noise": "poisson", "nonnegative": False}, "needs nonnegative=True"),
        ({"noise": "gaussian", "nonnegative": True, "algorithm": "newton-additive"}, "cannot keep"),
        ({"algorithm": "quasi-newton", "preconditioner": "cosine"}, "does not fit"),
        ({"offset": 50, "read_noise": 0, "background": 2}, "below the camera's zero"),
        ({"noise": "gaussian", "nonnegative": False, "delta_growth": 1}, "delta_growth needs"),
    ],
)
def test_what_cannot_work_is_refused_by_name(solved, settings, words):
    with pytest.raises(ValueError, match=words):
        restore(solved[0], KERNEL, **settings)


@pytest.mark.parametrize(
    "image", [np.zeros((9, 9)), np.full((9, 9), 7), np.eye(20), np.arange(30)[None], -np.eye(9)]
)
def test_odd_images_give_finite_results(image):
    result = restore(image, psf.gaussian(1.0), noise="poisson")
    assert np.isfinite(result.image).all()
    assert result.image.min() >= result.settings.background


def test_very_bright_data_under_a_slightly_wide_psf_come_out_no_worse():
    scene = ndimage.gaussian_filter(np.random.default_rng(0).random((16, 48, 48)) - 0.5, 2).clip(0)
    blurred = signal.fftconvolve(scene, KERNEL, "same").clip(0)
    truth, mean = (1e5 * each / blurred.max() + 100 for each in (scene, blurred))
    counts = np.random.default_rng(1).poisson(mean)
    result = restore(counts, psf.gaussian((1.65, 1.32, 1.32)))
    assert psnr(result.image, truth) > psnr(counts, truth)
