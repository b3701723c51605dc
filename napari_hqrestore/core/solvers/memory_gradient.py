"""The memory-gradient solver of Chouzenoux, Idier and Moussaoui (2011).

It minimises J(x) = data(Hx) + λ Σ φ(|Vx|). The update is x ← x − θ D (DᵀBD)⁻¹ Dᵀ∇J, where D holds
the preconditioned gradient and the previous move. B is the Geman–Reynolds matrix, with the factor
`SHARE` on its penalty's part.

The directions' images under H are kept up to date, so an iteration costs one H, one Hᵀ and one
preconditioner, or four transforms in all when those share a basis. The preconditioner's
corrections for the margin and for the edges take two more each.
"""

import math
from collections.abc import Generator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from ..criterion.objective import Criterion, Matrix
from ..numerics.arrays import Array
from ..numerics.parallel import dot
from ..numerics.vectors import add_scaled, inner, scale
from ..operators.filters import Filters
from .linear.preconditioners import Preconditioner
from .linear.routes import quickest_route
from .state import Move, State

#: The factors on the penalty's part of B, for differences and for learned filters. The majorant
#: overstates the curvature at edges. J still falls with any factor above θ/2, and these were the
#: quickest in trials.
SHARE, LEARNED_SHARE = 0.75, 0.55
#: Progress is slow once three iterations leave more than this share of the gradient.
SLOW = 0.45


def _data_gram(images: Sequence[Array], curvature: Array | float) -> Array:
    """The upper triangle of (HD)ᵀ diag(curvature) HD."""
    gram = np.zeros((len(images), len(images)))
    for i, j in combinations_with_replacement(range(len(images)), 2):
        gram[i, j] = inner(images[i], images[j], curvature)
    return gram


def _combined(columns: Sequence[Array], coefficients: Sequence[float]) -> Array:
    """The sum of the columns times their coefficients, in the place of the last column."""
    scale(columns[-1], coefficients[-1])
    for column, coefficient in zip(columns[:-1], coefficients, strict=False):
        add_scaled(columns[-1], coefficient, column)
    return columns[-1]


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
    penalty, route = criterion.penalty, quickest_route(criterion, precondition)
    share = LEARNED_SHARE if isinstance(penalty.differences, Filters) else SHARE
    share = min(share * max(relaxation, 1), 1)
    prediction, step, change = criterion.operator.forward(x), 0.0, Move()
    # The columns of D and of HD. Between iterations they hold the last move alone.
    directions, images, norms = list[Array](), list[Array](), list[float]()
    while True:
        point = criterion.linearise(x, prediction)
        value, curvature, weights = point.value, point.misfit.curvature, point.weights
        slopes = list(map(point.slope_along, directions, images))
        gradient = route.gradient(point)
        del point
        norms = [*norms[-3:], math.sqrt(max(route.inner(gradient, gradient), 0))]
        yield State(x, value, norms[-1], 1, step, change)

        precondition.update(curvature, weights)
        follow_edges = follow_edges or (len(norms) == 4 and norms[-1] > SLOW * norms[0])
        if follow_edges and penalty.isotropic:  # Otherwise no single term has all the edges.
            precondition.follow_edges(weights[0])
        direction = route.divided(gradient)
        precondition.follow_edges(None)
        slopes.insert(0, route.inner(gradient, direction))
        del gradient
        direction, image = route.scene_and_image(direction)
        directions, images = [direction, *directions], [image, *images]

        gram = _data_gram(images, curvature) + share * penalty.gram(weights, directions)
        del direction, image, curvature, weights
        if (best := _coefficients(gram, np.array(slopes))) is None:
            return
        coefficients = (relaxation * best).tolist()
        directions = [_combined(directions, coefficients)]
        images = [_combined(images, coefficients)]
        add_scaled(x, 1, directions[0])
        add_scaled(prediction, 1, images[0])
        step = -coefficients[0]
        change = Move.of(directions[0][(slice(None), *criterion.operator.window)])
