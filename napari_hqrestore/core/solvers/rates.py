"""The eigenvalues that decide how fast a half-quadratic scheme converges near the minimiser."""

from functools import partial

import numpy as np
from scipy import linalg

from ..criterion.objective import Criterion, Matrix
from ..numerics.arrays import Array
from ..settings.model import Method
from .linear.pcg import pcg
from .linear.preconditioners import preconditioner

LANCZOS_STEPS = 120


def ritz_values(matrix: Matrix, precondition: Matrix, like: Array, floor: float) -> Array:
    """Eigenvalues of the Lanczos matrix that PCG builds, until its residual falls by `floor`."""
    start = np.random.default_rng(0).normal(size=like.shape)
    trace: list[tuple[float, float]] = []
    pcg(matrix, start, precondition, floor, LANCZOS_STEPS, trace)
    if not trace:
        raise ValueError("The criterion has no curvature to analyse. Use a weight above 0.")
    steps, products = np.array(trace).T
    ratios = products[1:] / products[:-1]
    diagonal = 1 / steps + np.append(0, ratios / steps[:-1])
    return linalg.eigvalsh_tridiagonal(diagonal, np.sqrt(ratios) / steps[:-1])


def spectra(criterion: Criterion, x: Array, method: Method) -> tuple[Array, Array]:
    """Ritz values of B⁻¹∇²J and of the preconditioned B, where B is the scheme's matrix at `x`."""
    penalty = criterion.penalty
    point = criterion.linearise(x, criterion.operator.forward(x))
    weights = point.weights
    if method.algorithm == "geman-yang":
        weights = penalty.gy_weights(method.gy_scale, x)
    scheme = criterion.matrix(point, partial(penalty.add_weighted, weights))
    precondition = preconditioner(criterion, method.preconditioner)
    precondition.update(point.misfit.curvature, weights)

    def solve(target: Array) -> Array:
        return pcg(scheme, target, precondition, 1e-8, 5000)[0]

    hessian = criterion.matrix(point, penalty.hessian(x))
    return ritz_values(hessian, solve, x, 1e-9), ritz_values(scheme, precondition, x, 1e-30)
