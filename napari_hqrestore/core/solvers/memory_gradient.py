"""The memory-gradient solver of Chouzenoux, Idier and Moussaoui (2011).

It minimises J(x) = data(Hx) + λ Σ φ(|Vx|). The update is x ← x − θ D (DᵀBD)⁻¹ Dᵀ∇J, where B is the
Geman–Reynolds matrix, and D holds the preconditioned gradient and the previous move.

Their images under H are carried along, so an iteration costs one H, one Hᵀ and one
preconditioner, or four transforms in all when those share a basis. The preconditioner's
corrections for the margin and for the edges take two more each. A large colour image is taken a
channel at a time and carries no images, which halves its memory for four more transforms.
"""

import copy
import math
from collections.abc import Generator
from itertools import combinations_with_replacement

import numpy as np

from ..criterion.data_terms import DataTerm
from ..criterion.objective import Criterion
from ..numerics.arrays import Array
from ..numerics.parallel import blockwise, dot
from ..settings.declaration import Settings
from .linear.preconditioners import average, preconditioner
from .linear.routes import Route, route_for
from .state import Move, State

#: From so many samples on, a colour image's memory counts for more than the transforms.
LEAN_FROM = 2**22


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


class Channels:
    """The work that the penalty does not couple, for channels that carry nothing along.

    `room` holds the penalty's gradient, then ∇J in the route's form, and then the direction.
    """

    def __init__(self, route: Route, data: DataTerm, x: Array, move: Array, room: Array) -> None:
        self.route, self.data, self.x, self.move, self.room = route, data, x, move, room
        self.curvature: Array | float = 0.0

    def _prediction(self) -> Array:
        return self.route.operator.forward(self.x)

    def _meet(self, slope: Array) -> None:
        """See the data term's slope, while `room` still holds the penalty's gradient."""

    def _along_move(self) -> tuple[float, Array]:
        """J's slope along the last move, and that move's image under H."""
        return self.route.along(self.room, self.move)

    def linearise(self) -> tuple[float, float]:
        """Complete the gradient. Return the data term's value, and the gradient's norm."""
        misfit = self.data.linearise(self._prediction())
        self.curvature = misfit.curvature
        self._meet(misfit.slope)
        return misfit.value, self.route.complete(self.room, misfit.slope)

    def directions(self, *, moved: bool) -> tuple[Array, Array, Array]:
        """J's slopes along the directions, the data term's Gram matrix, and the new one's image."""
        last = [self._along_move()] if moved else []
        slopes, images = zip(self.route.precondition(self.room), *last, strict=True)
        gram = blockwise(_data_gram, images[0], self.curvature, *images[1:])
        return np.array(slopes), gram, images[0]

    def products(self, *, moved: bool) -> tuple[Array, Array]:
        """The slopes and the Gram matrix."""
        return self.directions(moved=moved)[:2]

    def advance(self, coefficients: Array) -> None:
        """Move by this combination of the directions."""
        _advance(self.x, coefficients, self.route.scene(self.room), self.move)


class CarriedChannels(Channels):
    """The same, with the images under H of the estimate and of the directions kept up to date."""

    def __init__(self, route: Route, data: DataTerm, x: Array, move: Array, room: Array) -> None:
        super().__init__(route, data, x, move, room)
        self._predicted = route.operator.forward(x)
        self._moved = np.zeros_like(self._predicted)
        self._images: list[Array] = []
        self._slope = 0.0

    def _prediction(self) -> Array:
        return self._predicted

    def _meet(self, slope: Array) -> None:
        self._slope = blockwise(dot, slope, self._moved)
        self._slope += blockwise(dot, self.route.scene(self.room), self.move)

    def _along_move(self) -> tuple[float, Array]:
        return self._slope, self._moved

    def products(self, *, moved: bool) -> tuple[Array, Array]:
        slopes, gram, image = self.directions(moved=moved)
        self._images.append(image)
        return slopes, gram

    def advance(self, coefficients: Array) -> None:
        super().advance(coefficients)
        _advance(self._predicted, coefficients, self._images.pop(), self._moved)


def is_lean(colours: int, samples: int) -> bool:
    """Whether a scene with so many samples in each colour is taken a channel at a time."""
    return colours > 1 and colours * samples >= LEAN_FROM


def _channels(route: Route, data: DataTerm, x: Array, move: Array, room: Array) -> list[Channels]:
    """All the channels as one, or each of a large colour image alone."""
    if not is_lean(len(x), x[0].size):
        return [CarriedChannels(route, data, x, move, room)]
    groups = []
    for number in range(len(x)):
        own, term = slice(number, number + 1), copy.copy(data)
        for name, value in vars(data).items():
            if isinstance(value, np.ndarray) and value.shape == data.observed.shape:
                setattr(term, name, value[own])
        groups.append(Channels(route, term, x[own], move[own], room[own]))
    return groups


def _coefficients(gram: Array, slopes: Array) -> Array | None:
    """The best combination of the directions under the majorant."""
    gram = gram + np.triu(gram, 1).T
    lengths = np.sqrt(np.diag(gram))
    if not lengths.all():
        return None
    # The cut-off drops the second direction when rounding has made the two parallel.
    scaled = np.linalg.lstsq(gram / np.outer(lengths, lengths), -slopes / lengths, rcond=1e-6)[0]
    return scaled / lengths


def memory_gradient(
    criterion: Criterion, x: Array, settings: Settings
) -> Generator[State, None, None]:
    """Run from `x`, in place."""
    penalty, precondition = criterion.penalty, preconditioner(criterion, settings.preconditioner)
    route = route_for(criterion.operator, precondition)
    window = (slice(None), *criterion.operator.window)
    room, move = np.empty((len(x), route.size), x.dtype), np.zeros_like(x)
    groups, direction = _channels(route, criterion.data, x, move, room), route.scene(room)
    step, change = 0.0, Move()
    norms: list[float] = []
    slow = False
    # The majorant overstates the curvature at edges. J still falls with any share above θ/2.
    share = min(0.75 * max(settings.relaxation, 1), 1)
    while True:
        blockwise(np.copyto, direction, 0)
        value, weights = penalty.linearise(x, direction)
        misfits, lengths = zip(*(group.linearise() for group in groups), strict=True)
        moved, norms = bool(norms), [*norms[-3:], math.hypot(*lengths)]
        yield State(x, value + sum(misfits), norms[-1], 1, step, change)

        precondition.update(average(*(group.curvature for group in groups)), weights)
        # Following the edges costs two transforms, which pays once progress has slowed.
        slow = slow or (len(norms) == 4 and norms[-1] > 0.45 * norms[0])
        if slow and penalty.isotropic:  # else no one term has all the edges
            precondition.follow_edges(weights[0])
        slopes, grams = zip(*(group.products(moved=moved) for group in groups), strict=True)
        precondition.follow_edges(None)
        gram = sum(grams) + share * penalty.gram(weights, [direction, move][: 1 + moved])
        del weights
        coefficients = _coefficients(gram, np.sum(slopes, axis=0))
        if coefficients is None:
            return
        coefficients *= settings.relaxation
        for group in groups:
            group.advance(coefficients)
        step, change = -float(coefficients[0]), Move.of(move[window])
