from functools import cache

import numpy as np
import pytest
import reference
from hypothesis import assume, given
from hypothesis import strategies as st

from napari_hqrestore import restore
from napari_hqrestore.core.criterion.penalty import PENALTIES
from napari_hqrestore.core.criterion.potentials import POTENTIALS
from napari_hqrestore.core.operators.convolution import BOUNDARIES

KERNEL = np.array([[1.0, 2.0], [6.0, 3.0], [0.0, 1.0]])
IMAGE = np.random.default_rng(0).normal(np.triu(np.full((7, 6), 10.0)), 1)
BASE = {
    "boundary": "free",
    "penalty": "differences",
    "potential": "hyperbolic",
    "weight": 1.5,
    "delta": 1.0,
}
EXACT = {"dtype": "float64", "gradient_tolerance": 1e-7, "max_iterations": 5000}
FAMILY = [
    {"algorithm": "memory-gradient"},
    {"algorithm": "block-memory-gradient"},
    {"algorithm": "geman-reynolds"},
    {"algorithm": "geman-yang"},
    {"algorithm": "newton", "step_matrix": "geman-reynolds"},
    {"algorithm": "newton", "step_matrix": "geman-yang"},
    {"algorithm": "newton-additive"},
    {"algorithm": "newton-multiplicative"},
]
VARIANTS = [
    *({"boundary": name} for name in BOUNDARIES),
    *({"penalty": name} for name in PENALTIES),
    *({"potential": name} for name, kind in POTENTIALS.items() if kind.convex),
    {"penalty": "mixed", "spacing": (2.0, 1.0)},
]


def name_of(case):
    return "-".join(map(str, case.values()))


@cache
def minimum(**changes):
    return reference.least_squares_minimum(IMAGE, KERNEL, **BASE | changes)


@pytest.mark.parametrize("variant", VARIANTS, ids=name_of)
@pytest.mark.parametrize("method", FAMILY, ids=name_of)
def test_every_algorithm_reaches_the_minimiser_that_scipy_finds(method, variant):
    expected, value = minimum(**variant)
    result = restore(IMAGE, KERNEL, **BASE | variant | method | EXACT)
    assert result.converged
    assert result.history[-1].criterion == pytest.approx(value, rel=1e-9)
    np.testing.assert_allclose(result.image, expected, atol=2e-3)


@pytest.mark.parametrize("preconditioner", ["none", "cosine", "circulant"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("algorithm", ["memory-gradient", "geman-reynolds"])
def test_the_preconditioner_does_not_move_the_minimiser(algorithm, boundary, preconditioner):
    settings = BASE | EXACT | {"boundary": boundary}
    result = restore(IMAGE, KERNEL, algorithm=algorithm, preconditioner=preconditioner, **settings)
    np.testing.assert_allclose(result.image, minimum(boundary=boundary)[0], atol=2e-3)


def test_missing_pixels_carry_no_weight():
    image = IMAGE.copy()
    image[2:4, 3] = np.nan
    result = restore(image, KERNEL, **BASE | EXACT)
    expected, _ = reference.least_squares_minimum(image, KERNEL, **BASE)
    np.testing.assert_allclose(result.image, expected, atol=2e-3)
    assert "2 NaN" in result.notes[-1]


@pytest.mark.parametrize("method", FAMILY, ids=name_of)
@given(
    potential=st.sampled_from(list(POTENTIALS)),
    penalty=st.sampled_from(list(PENALTIES)),
    truncation=st.floats(1e-6, 0.999),
    max_inner_iterations=st.sampled_from([1, 2, 100]),
    relaxation=st.floats(0.2, 1.9),
)
def test_the_criterion_never_rises(method, **drawn):
    settings = BASE | method | drawn
    assume(method["algorithm"] != "newton-additive" or POTENTIALS[drawn["potential"]].convex)
    result = restore(IMAGE, KERNEL, dtype="float64", initial="zero", max_iterations=8, **settings)
    values = np.array([record.criterion for record in result.history])
    assert (np.diff(values) <= 1e-12 * values[0]).all()


@pytest.mark.parametrize("potential", ["cauchy", "geman-mcclure"])
@pytest.mark.parametrize("method", [*FAMILY[:-2], FAMILY[-1]], ids=name_of)
def test_potentials_that_are_not_convex_reach_a_stationary_point(method, potential):
    settings = BASE | {"boundary": "reflect", "potential": potential, "delta": 3.0}
    x = restore(IMAGE, KERNEL, **settings | method | EXACT).image.ravel()
    blur = reference.blur_matrix(KERNEL, IMAGE.shape, "reflect")[0]
    groups = reference.penalty_groups("differences", IMAGE.shape)
    slope = reference.with_gradient(lambda x: reference.roughness(x, groups, potential, 3.0))(x)[1]
    assert np.abs(2 * blur.T @ (blur @ x - IMAGE.ravel()) + 1.5 * slope).max() < 1e-5


@pytest.mark.parametrize("algorithm", ["geman-reynolds", "geman-yang"])
def test_the_step_is_the_relaxation_when_direction_and_step_share_a_matrix(algorithm):
    result = restore(IMAGE, KERNEL, algorithm=algorithm, relaxation=1.3, dtype="float64", **BASE)
    assert [record.step for record in result.history[:5]] == pytest.approx([1.3] * 5)
