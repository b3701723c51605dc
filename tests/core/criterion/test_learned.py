"""The learned penalty."""

import numpy as np
import pytest
from reference import psnr
from scipy import ndimage, signal
from skimage import data

from napari_hqrestore import psf, restore
from napari_hqrestore.core.auto.weights.choice import OVERSTATED
from napari_hqrestore.core.criterion.learned import bank
from napari_hqrestore.core.criterion.penalty import Penalty
from napari_hqrestore.core.criterion.potentials import POTENTIALS
from napari_hqrestore.core.numerics.interrupt import Interrupted, checkpoint_hook
from napari_hqrestore.core.numerics.parallel import limit_threads
from napari_hqrestore.core.numerics.transforms import Fourier
from napari_hqrestore.core.operators import filters
from napari_hqrestore.core.operators.hue import stress

KERNEL = psf.gaussian(1.5)
PHOTO = data.astronaut()[60:156, 170:266].astype(float)


def captured(scene, noise=4):
    blurred = ndimage.gaussian_filter(scene, 1.5, mode="nearest", axes=(0, 1))
    return np.random.default_rng(0).normal(blurred, noise)


@pytest.mark.parametrize("shape", [(31, 12), (9, 9), (4, 12), (12, 3), (1, 2)])
@pytest.mark.parametrize("hue", [1, 3])
def test_the_filters_match_scipy_and_their_adjoint(shape, hue, monkeypatch):
    monkeypatch.setattr(filters, "SLAB_SIZE", 100)
    rng, operator = np.random.default_rng(0), filters.Filters(shape, bank().filters, hue)
    x, back = rng.normal(size=(3, *shape)), np.zeros((3, *shape))
    slabs = operator.slabs(x.shape)
    t = np.concatenate([operator.forward(x, rows) for rows in slabs], axis=2)
    stressed = np.tensordot(stress(hue, "filter", 3), x, 1)
    half = bank().filters.shape[-1] // 2
    mirrored = np.pad(stressed, [(0, 0), (half, half), (half, half)], "symmetric")
    expected = [signal.correlate(mirrored, taps[None], "valid") for taps in bank().filters]
    np.testing.assert_allclose(t, expected, atol=1e-10)
    s = rng.normal(size=t.shape)
    for rows in slabs:
        operator.add_adjoint(s[:, :, rows].copy(), rows, back)
    assert np.vdot(t, s) == pytest.approx(np.vdot(x, back))


def test_the_filters_spectra_are_their_transforms():
    operator = filters.Filters((12, 10), bank().filters)
    factors = np.random.default_rng(0).random(len(bank().filters))
    expected = np.tensordot(factors, np.abs(np.fft.rfft2(bank().filters, (12, 10))) ** 2, 1)
    found = operator.spectrum(factors.tolist(), Fourier((12, 10)).frequencies())
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("name", ["learned", "mixed"])
@pytest.mark.parametrize(("colours", "hue"), [(1, 1), (3, 2.5)])
def test_the_gradient_matches_finite_differences(name, colours, hue):
    x, direction = np.random.default_rng(1).normal(size=(2, colours, 9, 11))
    penalty, gradient = Penalty(name, POTENTIALS["cauchy"](0.7), 2, (9, 11), hue=hue), 0 * x
    penalty.linearise(x, gradient)
    above, below = (penalty.linearise(x + h * direction, 0 * x)[0] for h in (1e-6, -1e-6))
    assert (above - below) / 2e-6 == pytest.approx(np.vdot(gradient, direction), rel=1e-5)


def test_it_beats_the_usual_penalty_and_replays():
    truth = PHOTO.mean(axis=-1)
    image = captured(truth)
    learned = restore(image, KERNEL, penalty="learned")
    assert psnr(learned.image, truth) > psnr(restore(image, KERNEL).image, truth) + 0.2
    assert (np.diff([record.criterion for record in learned.history]) <= 0).all()
    np.testing.assert_array_equal(restore(image, KERNEL, learned.settings).image, learned.image)
    scaled = restore(image / 255, KERNEL, penalty="learned", strength=2, max_iterations=1).settings
    assert 255 * scaled.weight == pytest.approx(2 * learned.settings.weight, rel=1e-3)


@pytest.mark.parametrize("algorithm", ["geman-reynolds", "geman-yang", "newton"])
def test_the_papers_solvers_lower_it(algorithm):
    image = captured(PHOTO[:40, :40])
    result = restore(image, KERNEL, penalty="learned", algorithm=algorithm, max_iterations=4)
    assert (np.diff([record.criterion for record in result.history]) < 0).all()


@pytest.mark.parametrize(
    ("shape", "settings", "words"),
    [
        ((9, 20, 20), {}, "2-D pictures"),
        ((20, 20), {"noise": "poisson"}, "trained on photos"),
        ((20, 20), {"potential": "huber"}, "its own potential"),
    ],
)
def test_what_it_was_not_trained_for_is_refused(shape, settings, words):
    with pytest.raises(ValueError, match=words):
        restore(np.ones(shape), np.ones((3,) * len(shape)), penalty="learned", **settings)


def test_an_overstated_blur_raises_its_weight():
    image = captured(PHOTO.mean(axis=-1), 1)
    result = restore(image, psf.disk(6), penalty="learned", max_iterations=1)
    assert OVERSTATED in result.notes
    assert OVERSTATED not in restore(image, KERNEL, penalty="learned", max_iterations=1).notes


def test_a_sweep_can_be_interrupted_between_slabs(monkeypatch):
    monkeypatch.setattr(filters, "SLAB_SIZE", 500)
    x, calls = PHOTO[None, ..., 0], []

    def stop():
        calls.append(1)
        if len(calls) == 2:
            raise Interrupted

    with checkpoint_hook(stop), limit_threads(1), pytest.raises(Interrupted):
        Penalty("learned", POTENTIALS["cauchy"](1), 1, x.shape[1:]).linearise(x, 0 * x)


def test_denoising_reaches_the_border():
    noisy = np.random.default_rng(0).normal(PHOTO.mean(axis=-1), 20)
    error = restore(noisy, penalty="learned").image - PHOTO.mean(axis=-1)
    assert np.std([error[0], error[-1], error[:, 0], error[:, -1]]) < 1.3 * error.std()


@pytest.mark.parametrize("scale", [1e-4, 1, 100])
def test_the_quick_cauchy_majorant_is_the_formulas(scale):
    q = scale * np.random.default_rng(0).random(500, "f4")
    expected = 3 * 0.25 * np.log1p(q.astype(float) / 0.25).sum(), 3 * 0.5 / (0.25 + q)
    assert POTENTIALS["cauchy"](0.5).majorise(q, 3) == pytest.approx(expected[0], rel=1e-6)
    np.testing.assert_allclose(q, expected[1], rtol=1e-6)


def test_a_shake_does_not_let_noise_through_on_texture():
    kernel = np.zeros((13, 13))
    kernel[np.arange(13), np.round(6 + 5 * np.sin(np.arange(13) / 2)).astype(int)] = 1 / 13
    scene = data.gravel()[:108, :108].astype(float)
    image = np.random.default_rng(0).normal(signal.convolve(scene, kernel, "valid"), 3)
    learned, usual = (
        psnr(restore(image, kernel, penalty=name).image, scene[6:-6, 6:-6])
        for name in ("learned", "auto")
    )
    assert learned > usual - 0.2


@pytest.mark.parametrize("largest", [1e3, 1e30])
def test_the_cauchy_potential_sums_its_values_however_large(largest):
    potential = POTENTIALS["cauchy"](2.0)
    q = np.geomspace(largest, 1, 1003, dtype="f4")
    expected = 3 * np.log1p(q.astype(float) / 4).sum()
    assert potential.majorise(q, 3.0) == pytest.approx(expected, rel=1e-5)
