import numpy as np
import pytest
import reference
from reference import capture, scene

from napari_hqrestore import analyze, iterate, psf, restore
from napari_hqrestore.core.criterion.potentials import POTENTIALS
from napari_hqrestore.core.solvers.augmented import Additive, Multiplicative

KERNEL = psf.gaussian(1.0, size=5)
IMAGE = capture(scene((16, 15)), KERNEL)[0]
BASE = {
    "boundary": "reflect",
    "penalty": "differences",
    "weight": 2.0,
    "delta": 5.0,
    "dtype": "float64",
}
FOUR = ["hyperbolic", "huber", "log-cosh", "fair"]


@pytest.mark.parametrize("name", FOUR)
@pytest.mark.parametrize("kind", [Additive, Multiplicative])
@pytest.mark.parametrize("components", [1, 2])
def test_augmented_terms_against_finite_differences(kind, name, components):
    rng = np.random.default_rng(0)
    potential = POTENTIALS[name](1.0)
    form = kind(potential, 0.9)
    t = rng.uniform(1.2, 1.6, (components, 1, 6))
    assert form.value(t, form.best(t)) == pytest.approx(potential.value((t**2).sum((0, 1))).sum())
    z = form.best(1.1 * t)
    dt, dz = rng.normal(size=t.shape), rng.normal(size=z.shape)
    here = form.blocks(t, z)
    ahead, behind = ((t + h * dt, z + h * dz) for h in (1e-6, -1e-6))
    slope = np.vdot(here.gradient_t, dt) + np.vdot(here.gradient_z, dz)
    assert slope == pytest.approx((form.value(*ahead) - form.value(*behind)) / 2e-6, rel=1e-5)
    ahead, behind = form.blocks(*ahead), form.blocks(*behind)
    for name, product in (
        ("gradient_t", here.tt * dt + here.tz(dz)),
        ("gradient_z", here.zt(dt) + here.zz(dz)),
    ):
        expected = (getattr(ahead, name) - getattr(behind, name)) / 2e-6
        np.testing.assert_allclose(product, expected, atol=5e-3)  # the floor on φ''
    np.testing.assert_allclose(here.zz_inverse(here.zz(dz)), dz)


@pytest.mark.parametrize("potential", FOUR)
@pytest.mark.parametrize("algorithm", ["newton-additive", "newton-multiplicative"])
def test_block_preconditioners_save_iterations_and_keep_the_minimiser(algorithm, potential):
    settings = BASE | {"potential": potential, "gradient_tolerance": 1e-6, "truncation": 1e-4}
    expected = restore(IMAGE, KERNEL, **settings).image
    costs = []
    for preconditioner in ("none", "auto"):
        result = restore(
            IMAGE, KERNEL, algorithm=algorithm, preconditioner=preconditioner, **settings
        )
        np.testing.assert_allclose(result.image, expected, atol=0.02)
        costs.append(np.mean([record.inner_iterations for record in result.history]))
    assert costs[1] < costs[0] / 2


def dense_parts():
    blur = reference.blur_matrix(KERNEL, IMAGE.shape, "reflect")[0]
    groups = reference.penalty_groups("differences", IMAGE.shape)
    return blur, np.vstack([group[0] for _, group in groups])


def test_geman_yang_with_huber_is_ngs_alternating_minimisation_solved_directly():
    blur, differences = dense_parts()
    system = 2 * blur.T @ blur + 2 / 5 * differences.T @ differences
    x = IMAGE.ravel()
    for estimate in iterate(
        IMAGE, KERNEL, algorithm="geman-yang", potential="huber", max_iterations=4, **BASE
    ):
        t = differences @ x
        target = 2 * blur.T @ IMAGE.ravel() + 2 / 5 * differences.T @ (t - np.clip(t, -5, 5))
        x = np.linalg.solve(system, target)
        np.testing.assert_allclose(estimate.image.ravel(), x, atol=1e-8)
        assert estimate.history[-1].inner_iterations == 1


def test_the_extended_domain_is_accepted_up_to_its_bound():
    settings = BASE | {
        "algorithm": "geman-yang",
        "gradient_tolerance": 1e-6,
        "max_iterations": 5000,
    }
    result = restore(IMAGE, KERNEL, gy_scale=19, relaxation=0.5, **settings)
    np.testing.assert_allclose(result.image, restore(IMAGE, KERNEL, **settings).image, atol=0.01)
    with pytest.raises(ValueError, match="2·delta/relaxation = 20"):
        restore(IMAGE, KERNEL, gy_scale=20, relaxation=0.5, **settings)


@pytest.mark.parametrize("algorithm", ["geman-reynolds", "geman-yang"])
def test_the_analysis_matches_dense_eigenvalues_and_the_observed_rate(algorithm):
    settings = BASE | {"algorithm": algorithm, "relaxation": 1.2}
    run = restore(
        IMAGE, KERNEL, truncation=1e-9, gradient_tolerance=1e-10, max_iterations=5000, **settings
    )
    blur, differences = dense_parts()
    root = np.hypot(5, differences @ run.image.ravel())

    def matrix(weights):
        return 2 * blur.T @ blur + 2 * (differences.T * weights) @ differences

    scheme = matrix(1 / root if algorithm == "geman-reynolds" else 1 / 5)
    values = np.linalg.eigvals(np.linalg.solve(scheme, matrix(25 / root**3))).real
    analysis = analyze(IMAGE, KERNEL, preconditioner="none", **settings)
    assert (analysis.smallest, analysis.largest) == pytest.approx(
        (values.min(), values.max()), rel=1e-3
    )
    assert analysis.best_relaxation == pytest.approx(2 / (values.min() + values.max()), rel=1e-3)
    assert analysis.spectrum[[0, -1]] == pytest.approx(
        np.linalg.eigvalsh(scheme)[[0, -1]], rel=1e-3
    )
    observed = (run.history[-1].gradient_norm / run.history[-11].gradient_norm) ** 0.1
    assert analysis.rate == pytest.approx(observed, rel=0.02)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"algorithm": "newton", "preconditioner": "constraint"}, "'constraint' does not fit"),
        ({"algorithm": "newton-additive", "preconditioner": "cosine"}, "block-ssor"),
        ({"algorithm": "newton-additive", "potential": "cauchy"}, "convex"),
        ({"algorithm": "newton-additive", "gy_scale": 5}, "below delta = 5"),
        ({"algorithm": "newton-multiplicative", "weight": 0}, "weight=0"),
    ],
)
def test_combinations_that_cannot_work_are_refused_by_name(settings, words):
    with pytest.raises(ValueError, match=words):
        restore(IMAGE, KERNEL, **BASE | settings)
