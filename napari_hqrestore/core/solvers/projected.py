"""The truncated schemes under x ≥ 0, with any data term (Bertsekas 1982; Bardsley and Vogel 2004).

With D a diagonal bound on the Hessian, a sample is active if the step −∇J/D would take it to zero,
and its direction is then −x. On the free samples, d is a truncated PCG solution of
(A + diag(∇J⁺/x)) d = −∇J. The diagonal term, from Coleman and Li (1996), slows the samples that
are heading for the bound, and vanishes at the minimiser.

The update is x ← max(x + αd, 0). α starts as the step (1.13) of Labat and Idier (2007), and is
halved until J falls, so J never rises.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ..criterion.objective import Criterion, Matrix
from ..numerics.arrays import Array
from ..numerics.interrupt import checkpoint
from ..numerics.parallel import dot, norm
from .linear.pcg import LinearSolver
from .linear.preconditioners import Preconditioner
from .state import Move, State
from .truncated import Scheme, curvature_along

#: The share of the decrease that the slope promises, which a step must achieve (Armijo's rule).
SUFFICIENT_DECREASE = 1e-4
#: The most times that a step is halved.
HALVINGS = 20


def _direction(
    x: Array, gradient: Array, bound: Array, matrix: Matrix, solve: LinearSolver, inverse: Matrix
) -> tuple[Array, int]:
    """d, and the inner iterations that it took. `bound` is D."""
    free = gradient < bound * x
    damping = np.divide(gradient, x, out=np.zeros_like(x), where=free & (gradient > 0))
    # The curvature follows the light, so a preconditioner is applied between diagonal scalings.
    scaling = free / np.sqrt(bound + damping)
    solution, inner = solve(
        lambda vector: free * (matrix(free * vector) + damping * vector),
        -gradient * free,
        lambda residual: scaling * inverse(scaling * residual),
    )
    return np.where(free, solution, -x), inner


def projected(
    criterion: Criterion,
    x: Array,
    scheme: Scheme,
    solve: LinearSolver,
    precondition: Preconditioner,
) -> Generator[State, None, None]:
    """Run from `x`."""
    operator, data, penalty = criterion.operator, criterion.data, criterion.penalty
    stiffness = data.stiffness(operator)
    # The floor is for the samples that no datum reaches.
    np.maximum(stiffness, 1e-4 * np.abs(stiffness).max() or 1.0, out=stiffness)
    prediction = operator.forward(np.maximum(x, 0, out=x))
    point = criterion.linearise(x, prediction)
    inner, step, change = 0, 0.0, Move()
    while True:
        point = replace(point, misfit=data.with_curvature(point.misfit, prediction))
        gradient, weights = criterion.gradient(point), scheme.weights(criterion, point, x)
        of_matrix = point.weights if scheme.newton else weights
        bound = data.bound(stiffness, x) + penalty.bound(of_matrix, slice(0, x.shape[1]))
        yield State(x, point.value, norm(np.minimum(gradient, bound * x)), inner, step, change)

        precondition.update(point.misfit.curvature, of_matrix)
        matrix = scheme.matrix(criterion, point, x, weights)
        direction, inner = _direction(x, gradient, bound, matrix, solve, precondition)
        del matrix, bound
        image = operator.forward(direction)
        curvature = curvature_along(criterion, point, weights, direction, image)
        if not curvature > 0:
            return
        step, value = -scheme.relaxation * dot(direction, gradient) / curvature, point.value
        for _ in range(HALVINGS):
            move = np.maximum(step * direction, -x)
            prediction = operator.forward(x + move)
            point = criterion.linearise(x + move, prediction)
            if point.value < value + SUFFICIENT_DECREASE * min(dot(gradient, move), 0):
                break
            step /= 2
            checkpoint()
        else:
            return
        x += move
        change = Move.of(move[(slice(None), *operator.window)])
