import math

import numpy as np
import pytest
from reference import blur_matrix, capture, minimise, psnr, roughness, scene
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from napari_hqrestore import Potential, Settings, criterion, psf, restore
from napari_hqrestore.core.psf.catalog import Blur
from napari_hqrestore.io.output.guard import Guard
from napari_hqrestore.io.recipes.recipe import Recipe

KERNEL = psf.gaussian(1.0, size=3)
SMALL = np.random.default_rng(0).uniform(0, 50, (5, 6))
EXACT = Settings(
    noise="gaussian",
    boundary="reflect",
    weight=3,
    delta=4,
    dtype="float64",
    gradient_tolerance=1e-6,
)
#: Three times the built-in fair potential.
FAIR = Potential(lambda u: 3 * (u - np.log1p(u)), lambda u: 3 * u / (1 + u))
ALGORITHMS = ["auto", "geman-reynolds", "geman-yang", "newton"]
ALGORITHMS += ["newton-additive", "newton-multiplicative"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_own_parts_reach_scipys_minimum(algorithm):
    matrix = sparse.random_array((47, 30), density=0.1, rng=np.random.default_rng(1))
    blur, groups = blur_matrix(KERNEL, SMALL.shape, "reflect")[0], [(3, [matrix.toarray()])]
    best = minimise(
        lambda x: (
            ((blur @ x - SMALL.reshape(-1, 1)) ** 2).sum(0) + 3 * roughness(x, groups, "fair", 4)
        ),
        SMALL.ravel(),
    )
    own = {"potential": FAIR, "penalty": matrix, "max_iterations": 3000, "truncation": 0.01}
    result = restore(SMALL, KERNEL, EXACT, algorithm=algorithm, **own)
    assert result.history[-1].criterion == pytest.approx(best.fun, rel=1e-7)
    np.testing.assert_allclose(result.image.ravel(), best.x, atol=0.01)


def test_the_automatic_weight_allows_for_their_size():
    image, truth = capture(scene((50, 50)), KERNEL)
    mine, built_in = (restore(image, KERNEL, potential=each) for each in (FAIR, "fair"))
    np.testing.assert_allclose(mine.image, built_in.image, atol=0.1)
    steps, same = sparse.eye_array(47, 48, k=1) - sparse.eye_array(47, 48), sparse.eye_array(48)
    matrix = sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)])
    colour = np.dstack([image] * 3)
    for data, axes in ((image, "YX"), (colour, "YXS")):
        mine = restore(data, KERNEL, penalty=matrix, boundary="reflect", axes=axes)
        assert psnr(mine.image.T, truth.T) > psnr(image, truth) + 3
        np.testing.assert_array_equal(restore(data, KERNEL, mine.settings).image, mine.image)
    doubled = restore(colour, KERNEL, penalty=2 * matrix, boundary="reflect", axes="YXS")
    assert doubled.settings.weight == pytest.approx(mine.settings.weight / 2)


@pytest.mark.parametrize(
    ("functions", "words"),
    [
        ((lambda u: u**4, lambda u: 4 * u**3), "not concave in t²"),
        ((lambda u: u**2 + u**3 / 50, lambda u: 2 * u + 0.06 * u**2), "not concave in t²"),
        ((lambda u: u**2, lambda u: u), "derivative is wrong"),
        ((lambda u: u**2, lambda u: 2 * u, lambda u: 1), "curvature is wrong"),
        ((np.abs, np.sign), "not smooth at zero"),
        ((lambda u: 1 - np.cos(u), np.sin), "does not rise"),
        ((np.log, np.reciprocal), "not finite at u = 0"),
        ((math.cosh, math.sinh), "takes and returns arrays"),
    ],
)
def test_an_unfit_potential_is_refused(functions, words):
    with pytest.raises(ValueError, match=words):
        Potential(*functions)


def test_kinks_and_flat_tails_are_accepted():
    huber = lambda u: np.where(u < 1, u**2 / 2, u - 0.5)  # noqa: E731
    assert Potential(huber, lambda u: np.minimum(u, 1), lambda u: u < 1).convex
    assert Potential(lambda u: np.log(np.cosh(u)), np.tanh).convex
    assert not Potential(lambda u: 1 - np.exp(-(u**2)), lambda u: 2 * u * np.exp(-(u**2))).convex


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"penalty": sparse.eye_array(30)}, r"shape \(7, 8\).*boundary='reflect'"),
        ({"penalty": sparse.csr_array((3, 30))}, "only zeros"),
        ({"penalty": LinearOperator((30, 30), np.cumsum)}, "no transpose"),
        ({"penalty": LinearOperator((30, 30), np.cumsum, np.cumsum)}, "not the transpose"),
        ({"penalty": sparse.eye_array(56), "hue": 2}, "hue=1"),
    ],
)
def test_an_unfit_matrix_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        restore(SMALL, KERNEL, weight=1, **settings)


@pytest.mark.parametrize("part", [{"potential": FAIR}, {"penalty": sparse.eye_array(9)}])
def test_a_recipe_says_what_it_cannot_store(part, tmp_path):
    with pytest.raises(ValueError, match=f"cannot store .* built-in {next(iter(part))}"):
        Recipe(Blur("none"), Settings(**part)).save(tmp_path / "recipe.json", Guard())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("image", "changes"),
    [
        (SMALL, {}),
        (np.dstack([SMALL, SMALL[::-1], 0 * SMALL + 9]), {"axes": "YXS"}),
        (SMALL + 10, {"noise": "poisson", "background": 3, "delta_growth": 1, "weight": 0.1}),
    ],
)
def test_the_criterion_is_the_one_that_restore_minimises(image, changes):
    result = restore(image, KERNEL, EXACT, keep_flux=False, **changes)
    own = criterion(image, KERNEL, EXACT, **changes)
    assert own.value(result.image) == pytest.approx(result.history[-1].criterion)
    assert own.lower == changes.get("background")
    free = criterion(image, KERNEL, EXACT, boundary="free", **changes)
    x = free.start.ravel() + 1
    step = np.random.default_rng(0).normal(0, 1e-5, x.shape)
    change = (free.value(x + step) - free.value(x - step)) / 2
    assert free.gradient(x) @ step == pytest.approx(change, rel=1e-4)
    assert free.start[free.window].shape == image.shape
    with pytest.raises(ValueError, match="margin of a free boundary"):
        free.value(image)
