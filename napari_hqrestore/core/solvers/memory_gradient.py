"""The memory-gradient solver of Chouzenoux, Idier and Moussaoui (2011).

It minimises J(x) = data(Hx) + λ Σ φ(|Vx|). The update is x ← x − θ D (DᵀBD)⁻¹ Dᵀ∇J, where D holds
the preconditioned gradient and the previous move. B is the Geman–Reynolds matrix, with the factor
`SHARE` on its penalty's part.

The directions' images under H are kept up to date, so an iteration costs one H, one Hᵀ and one
preconditioner, or four transforms in all when those share a basis. The preconditioner's
corrections for the margin and for the edges take two more each.
"""

from collections.abc import Generator
from itertools import combinations_with_replacement

import numpy as np

from ..criterion.objective import Criterion, Matrix
from ..numerics.arrays import Array
from ..numerics.parallel import blockwise, dot
from ..operators.filters import Filters
from .linear.preconditioners import Preconditioner
from .linear.routes import divide, routes_for
from .state import Move, State

#: The factors on the penalty's part of B, for differences and for learned filters. The majorant
#: overstates the curvature at edges. J still falls with any factor above θ/2, and these were the
#: quickest in trials.
SHARE, LEARNED_SHARE = 0.75, 0.55


def _data_gram(first: Array, curvature: Array | float, *others: Array) -> Array:
    """The upper triangle of the data term's Gram matrix, for the directions' images."""
    images, varies = (first, *others), isinstance(curvature, np.ndarray)
    gram = np.zeros((len(images), len(images)))
    for i, j in combinations_with_replacement(range(len(images)), 2):
        if i == j:
            weighted = images[i] * curvature if varies else images[i]
        gram[i, j] = dot(weighted, images[j]) * (1.0 if varies else curvature)
    return gram


def _advance(total: Array, coefficients: Array, direction: Array, move: Array) -> None:
    """Turn the last move into the next, and add it to `total`. `direction` is overwritten."""

    def visit(target: Array, direction: Array, move: Array) -> None:
        if len(coefficients) == 1:
            np.multiply(direction, float(coefficients[0]), out=move)
        else:
            direction *= float(coefficients[0])
            move *= float(coefficients[1])
            move += direction
        target += move

    blockwise(visit, total, direction, move)


def _coefficients(gram: Array, slopes: Array) -> Array | None:
    """The best combination of the directions under the majorant."""
    gram = gram + np.triu(gram, 1).T
    lengths = np.sqrt(np.diag(gram))
    if not lengths.all():
        return None
    # The cut-off drops the second direction when rounding has made the two parallel.
    scaled = np.linalg.lstsq(gram / np.outer(lengths, lengths), -slopes / lengths, rcond=1e-6)[0]
    return scaled / lengths


class Subspace:
    """The method as a linear solver, for the projected scheme. It remembers its last solution."""

    def __init__(self) -> None:
        self._last: list[Array] = []

    def __call__(self, matrix: Matrix, target: Array, precondition: Matrix) -> tuple[Array, int]:
        directions = [precondition(target), *self._last]
        images = [matrix(direction) for direction in directions]
        gram = np.triu([[dot(direction, image) for image in images] for direction in directions])
        slopes = np.array([-dot(direction, target) for direction in directions])
        coefficients = _coefficients(gram, slopes)
        if coefficients is None:
            self._last = []
            return directions[0], 1
        self._last = [np.tensordot(coefficients.astype(target.dtype), directions, axes=1)]
        return self._last[0], 1


def memory_gradient(
    criterion: Criterion,
    x: Array,
    precondition: Preconditioner,
    relaxation: float,
    follow_edges: bool = False,
) -> Generator[State, None, None]:
    """Run from `x`, in place.

    The preconditioner's correction for edges costs two transforms. So without `follow_edges` it is
    used only once progress has slowed.
    """
    operator, data, penalty = criterion.operator, criterion.data, criterion.penalty
    route, *_ = routes = routes_for(operator, precondition)
    # The buffer holds the penalty's gradient, then ∇J, and then the direction.
    buffer, move = np.empty((len(x), route.size), x.dtype), np.zeros_like(x)
    direction, predicted = route.scene(buffer), operator.forward(x)
    move_image = np.zeros_like(predicted)
    step, change = 0.0, Move()
    norms: list[float] = []
    share = LEARNED_SHARE if isinstance(penalty.differences, Filters) else SHARE
    share = min(share * max(relaxation, 1), 1)
    while True:
        count = 2 if norms else 1
        blockwise(np.copyto, direction, 0)
        value, weights = penalty.linearise(x, direction)
        misfit = data.linearise(predicted)
        along_move = blockwise(dot, misfit.slope, move_image) + blockwise(dot, direction, move)
        norms = [*norms[-3:], route.add_data_gradient(buffer, misfit.slope)]
        value, curvature = value + misfit.value, misfit.curvature
        del misfit
        yield State(x, value, norms[-1], 1, step, change)

        precondition.update(curvature, weights)
        follow_edges = follow_edges or (len(norms) == 4 and norms[-1] > 0.45 * norms[0])
        if follow_edges and penalty.isotropic:  # Otherwise no single term has all the edges.
            precondition.follow_edges(weights[0])
        slopes = np.array([divide(routes, buffer), along_move][:count])
        precondition.follow_edges(None)
        image = route.to_image_domain(buffer)
        gram = blockwise(_data_gram, image, curvature, *[move_image][: count - 1])
        gram += share * penalty.gram(weights, [direction, move][:count])
        del weights, curvature
        coefficients = _coefficients(gram, slopes)
        if coefficients is None:
            return
        coefficients *= relaxation
        _advance(x, coefficients, direction, move)
        _advance(predicted, coefficients, image, move_image)
        del image
        step, change = -float(coefficients[0]), Move.of(move[(slice(None), *operator.window)])
