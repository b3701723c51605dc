import numpy as np
import pytest

from napari_hqrestore.core.solvers.quasi_newton import Pair, two_loop


@pytest.mark.parametrize("count", [0, 1, 2, 5])
def test_the_two_loops_give_the_dense_bfgs_matrix_times_the_gradient(count):
    rng = np.random.default_rng(count)
    root = rng.normal(size=(12, 12))
    hessian, diagonal = root @ root.T + np.eye(12), rng.uniform(0.5, 2, 12)
    gradient, *steps = rng.normal(size=(count + 1, 12))
    pairs = [(s, hessian @ s, 1 / (s @ hessian @ s)) for s in steps]

    inverse = np.diag(diagonal)
    if pairs:
        s, y, _ = pairs[-1]
        inverse *= (s @ y) / (y @ inverse @ y)
    for s, y, rho in pairs:
        v = np.eye(12) - rho * np.outer(y, s)
        inverse = v.T @ inverse @ v + rho * np.outer(s, s)

    shape = (1, 3, 4)
    shaped = [Pair(s.reshape(shape), y.reshape(shape), rho) for s, y, rho in pairs]
    found = two_loop(gradient.reshape(shape), diagonal.reshape(shape), shaped)
    np.testing.assert_allclose(found.ravel(), inverse @ gradient)
