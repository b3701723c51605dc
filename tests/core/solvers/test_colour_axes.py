"""The solver that takes the colour axes in turn, against the one that takes them together."""

import tracemalloc

import numpy as np
import pytest
from reference import psnr
from scipy import ndimage
from skimage import data

from napari_hqrestore import criterion, iterate, psf, restore
from napari_hqrestore.core.auto import check
from napari_hqrestore.core.criterion import penalty
from napari_hqrestore.core.criterion.potentials import POTENTIALS
from napari_hqrestore.core.numerics import parallel

BLOCK = "block-memory-gradient"
KERNEL = np.outer([1, 2, 1], [1, 3, 1])
STEPS = np.random.default_rng(1).normal(np.triu(np.full((3, 20, 17), 10.0)), 1).T
PHOTO = data.astronaut()[60:156, 170:266].astype(float)
CAPTURED = np.random.default_rng(0).normal(ndimage.gaussian_filter(PHOTO, 1.5, axes=(0, 1)), 3)
GAP = np.zeros(STEPS.shape, bool)
GAP[4:6, 7, 1] = True
CASES = {
    "plain": {},
    "hue": {"hue": 3},
    "zero boundary": {"hue": 3, "boundary": "zero"},
    "separate differences": {"hue": 3, "boundary": "reflect", "penalty": "differences"},
    "robust": {"hue": 3, "robust": True},
    "much clipping": {"hue": 3, "saturation": 8.0},
    "little clipping": {"hue": 3, "saturation": float(np.sort(STEPS, axis=None)[-1])},
    "a gap in one colour": {"hue": 3, "mask": GAP},
    "linear light": {"linear_light": True, "white": 15.0},
}


@pytest.mark.parametrize("case", CASES)
def test_it_descends_to_the_minimiser_of_the_whole_criterion(case):
    settings = {"weight": 1.5, "delta": 1.0, "dtype": "float64", "tolerance": 1e-8} | CASES[case]
    together, in_turn = (
        restore(STEPS, KERNEL, algorithm=name, max_iterations=3000, **settings)
        for name in ("memory-gradient", BLOCK)
    )
    values = np.array([record.criterion for record in in_turn.history])
    assert in_turn.converged
    assert (np.diff(values) <= 1e-12 * values[0]).all()
    assert values[-1] == pytest.approx(together.history[-1].criterion, rel=1e-8)
    np.testing.assert_allclose(in_turn.image, together.image, atol=5e-3)


@pytest.mark.parametrize("changes", [{}, {"saturation": 200.0}, {"penalty": "learned"}], ids=str)
def test_each_record_has_the_criterion_of_its_estimate(changes):
    image, settings = CAPTURED[:30, :28], {"boundary": "reflect", "dtype": "float64"} | changes
    estimates = list(iterate(image, KERNEL, max_iterations=20, tolerance=0, **settings))
    assert estimates[-1].settings.algorithm == BLOCK
    whole = criterion(image, KERNEL, estimates[-1].settings)
    for estimate in estimates:
        assert estimate.history[-1].criterion == pytest.approx(whole.value(estimate.image))


def test_the_automatic_stop_is_near_the_end_in_a_third_of_the_work():
    kernel = psf.gaussian(1.5)
    result = restore(CAPTURED, kernel)
    together = restore(CAPTURED, kernel, algorithm="memory-gradient", tolerance=5e-4)
    assert psnr(result.image, PHOTO) > psnr(together.image, PHOTO) - 0.05
    assert len(result.history) < 1.2 * len(together.history)  # Each moves one axis, of three.


def test_the_first_estimate_has_the_colours_already():
    first = restore(CAPTURED, psf.gaussian(1.5), max_iterations=1).image
    hues = [(each - each.mean(axis=-1, keepdims=True)).ravel() for each in (first, PHOTO)]
    assert np.corrcoef(*hues)[0, 1] > 0.95


def test_a_grey_picture_in_colour_stays_grey():
    result = restore(np.repeat(CAPTURED[..., :1], 3, axis=-1), psf.gaussian(1.5))
    assert result.converged
    assert np.ptp(result.image, axis=-1).max() < 0.01


def test_a_tolerance_on_the_gradient_gets_the_solver_that_knows_all_of_it():
    result = restore(STEPS, KERNEL, gradient_tolerance=1e-2)
    assert result.settings.algorithm == "memory-gradient"


@pytest.mark.parametrize("name", ["mixed", "learned"])
def test_a_sample_of_the_rows_gives_about_the_whole_curvature(name, monkeypatch):
    monkeypatch.setattr(parallel, "SLAB_SIZE", 500)
    x, direction = np.random.default_rng(0).normal(size=(2, 1, 300, 100))
    grams = []
    for is_sampled in (False, True):
        term = penalty.Penalty(name, POTENTIALS["cauchy"](1.0), 1.0, x.shape[1:])
        term.is_sampled = is_sampled
        grams.append(term.gram(term.linearise(x, 0 * x)[1], [direction])[0, 0])
    assert 0 < abs(grams[1] / grams[0] - 1) < 0.1


def test_a_misleading_sample_cannot_raise_the_criterion(monkeypatch):
    image, gram = CAPTURED[:40, :40, 1], penalty.Penalty.gram
    expected = restore(image, KERNEL, penalty="learned", tolerance=1e-4)

    def misled(self, *arguments):
        return gram(self, *arguments) * (0.01 if self.is_sampled else 1)

    monkeypatch.setattr(penalty.Penalty, "gram", misled)
    values = [record.criterion for record in restore(image, KERNEL, expected.settings).history]
    assert (np.diff(values) <= 1e-6 * values[0]).all()
    assert values[-1] == pytest.approx(expected.history[-1].criterion, rel=2e-3)


def test_it_needs_less_memory_than_the_colours_together(monkeypatch):
    image, peaks = np.random.default_rng(1).random((400, 400, 3), "f4"), []
    monkeypatch.setattr(parallel, "SLAB_SIZE", 10_000)  # as small beside the image as in earnest
    monkeypatch.setattr(check, "SIDES", {})  # its crop, too, is small beside a real image
    settings = restore(image, KERNEL, weight=0.1, max_iterations=12).settings
    for algorithm in ("memory-gradient", BLOCK):
        tracemalloc.start()
        restore(image, KERNEL, settings, algorithm=algorithm)
        peaks.append(tracemalloc.get_traced_memory()[1] / image.nbytes)
        tracemalloc.stop()
    assert peaks[1] < 9 < peaks[0]
