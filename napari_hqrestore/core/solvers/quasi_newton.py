"""L-BFGS (Nocedal 1980) on the square root of the scene, for x ≥ 0.

J(x) is data(Hx) + λ Σ φ(|Vx|). It minimises J(u²) over u, which needs no projection.
The update is u ← |u − α M∇J|, where M is
the L-BFGS inverse Hessian. M starts from Richardson–Lucy's scaling, with the penalty's curvature
added. α is 1, and is cut back until J falls, so J never rises.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..criterion.objective import Criterion, Point
from ..numerics.arrays import Array
from ..numerics.parallel import blockwise, dot, each, slabs
from .state import Move, State

#: How many steps M is built from. On simulated stacks 1 was slower, and 5 no quicker.
MEMORY = 2
#: The least curvature, as a share of the mean. It acts in the margin, which the data hardly reach.
LEAST_STIFFNESS = 0.02
#: The least starting value, as a share of the mean. At u = 0 the gradient is zero, so a sample
#: that started there would stay there.
LEAST_START = 0.1
#: Step lengths are erratic, so a move counts as at least this share of the one before.
FADING = 0.8
#: The widths of the box filters that may smooth the starting image, one after another.
SMOOTHING = (3, 3, 5, 7, 11)
#: The most backtracking steps along one direction.
CUTS = 6


@dataclass
class Pair:
    """A curvature pair: the step s in u, and the change y of the gradient along it."""

    step: Array
    change: Array


@dataclass(frozen=True)
class Evaluation:
    """J at an estimate, the two parts of its gradient in x, and the Geman–Reynolds weights."""

    value: float
    data_gradient: Array
    penalty_gradient: Array
    weights: Array


def _subtract_all(target: Array, factors: list[float], arrays: list[Array], rows: slice) -> None:
    for factor, array in zip(factors, arrays, strict=True):
        target -= factor * array[:, rows]


class Lbfgs:
    """The estimate, its gradient with respect to u, and the last few steps.

    The two loops of L-BFGS are rearranged so that each array is read in few passes. A run stops
    well short of the minimiser, so even another order of additions can move a stored recipe's
    picture by 1% of its range.
    """

    def __init__(self, criterion: Criterion, x: Array) -> None:
        self.criterion, self.x, self._slabs = criterion, x, slabs(x.shape)
        self._stiffness = criterion.data.scaled_hessian_bound(criterion.operator)
        inside = self._stiffness[(slice(None), *criterion.operator.window)]
        floor = LEAST_STIFFNESS * float(np.abs(inside).mean()) or 1.0
        np.maximum(self._stiffness, floor, out=self._stiffness)
        self._mean = float(x.mean())
        self.pairs: list[Pair] = []
        #: The step under way. Its `change` still holds the gradient from before it.
        self._pending: Pair | None = None
        #: The upper triangle of the products of the steps with the changes.
        self._products = np.zeros((0, 0))

    def evaluate(self) -> Evaluation:
        """The criterion at the estimate. Nearly every one is accepted, so it has its gradient."""
        misfit = self.criterion.data.linearise(self.criterion.operator.forward(self.x))
        value, gradient = misfit.value, self.criterion.operator.adjoint(misfit.slope)
        del misfit  # The transforms' arrays are freed before the penalty's are made.
        of_penalty = np.zeros(self.x.shape, self.x.dtype)
        roughness, weights = self.criterion.penalty.linearise(self.x, of_penalty)
        return Evaluation(value + roughness, gradient, of_penalty, weights)

    def accept(self, point: Evaluation) -> float:
        """Take the gradient at `point`, and return the norm of the projected gradient in x."""
        self._gradient = gradient = point.data_gradient
        self._scaling = scaling = point.penalty_gradient  # Its memory is reused once it is added.
        last, self._pending = self._pending, None
        pairs = [*self.pairs, last] if last else self.pairs

        def visit(rows: slice) -> Array:
            x, slope = self.x[:, rows], gradient[:, rows]
            slope += scaling[:, rows]
            bound = x * self.criterion.penalty.bound(point.weights, rows)
            bound += self._stiffness[:, rows]
            np.divide(0.25, bound, out=scaling[:, rows])
            # A sample at zero cannot follow a slope that leads below it.
            bound *= x / (x + self._mean)
            free = np.minimum(slope, bound, out=bound)
            energy = dot(free, free)
            slope *= np.sqrt(4 * x)
            new = np.subtract(slope, last.change[:, rows], out=last.change[:, rows]) if last else x
            steps = [pair.step[:, rows] for pair in pairs]
            return np.array([energy, *(dot(s, other) for other in (slope, new) for s in steps)])

        energy, *sums = np.sum(each(visit, self._slabs), axis=0)
        self._along = np.array(sums[: len(pairs)])
        if last:
            self._products = np.pad(self._products, (0, 1))
            self._products[:, -1] = sums[len(pairs) :]
            self.pairs = pairs
            if not self._products[-1, -1] > 0:
                self.forget()
        return math.sqrt(energy)

    def forget(self) -> None:
        """Go on from the scaled gradient alone."""
        self.pairs, self._products, self._along = [], np.zeros((0, 0)), np.zeros(0)

    def release_bound(self) -> float:
        """Turn the scaling into a gradient step in x, which can move a sample off the bound u = 0.

        Return its product with ∇J.
        """
        self.forget()
        point = self.evaluate()
        slope = point.data_gradient + point.penalty_gradient
        self.accept(point)

        def visit(x: Array, slope: Array, scaling: Array, gradient: Array) -> float:
            target = np.maximum(x - 4 * scaling * (x + self._mean) * slope, x / 4)
            return dot(np.subtract(np.sqrt(x), np.sqrt(target), out=scaling), gradient)

        return float(blockwise(visit, self.x, slope, self._scaling, self._gradient))

    def direction(self) -> float:
        """Turn the scaling into M∇J, and return its product with ∇J."""
        gradient, scaling, pairs = self._gradient, self._scaling, self.pairs
        changes = [pair.change for pair in pairs]
        first = np.linalg.solve(self._products, self._along)

        def scale(rows: slice) -> Array:
            rest = gradient[:, rows].copy()
            _subtract_all(rest, first.tolist(), changes, rows)
            newest = changes[-1][:, rows] if pairs else rest
            size = dot(newest * scaling[:, rows], newest)
            rest = np.multiply(rest, scaling[:, rows], out=scaling[:, rows])
            return np.array([size, *(dot(rest, other[:, rows]) for other in (gradient, *changes))])

        size, slope, *sums = np.sum(each(scale, self._slabs), axis=0)
        factor = float(self._products[-1, -1] / size) if pairs else 1.0
        target = np.diag(self._products) * first - factor * np.array(sums)
        second = np.linalg.solve(self._products.T, target)

        def finish(rows: slice) -> None:
            scaling[:, rows] *= factor
            _subtract_all(scaling[:, rows], (-second).tolist(), [p.step for p in pairs], rows)

        each(finish, self._slabs)
        return float(factor * slope + second @ self._along)

    def _take(self, direction: Array) -> float:
        """Move against a direction, which becomes the step. Return the move's size in x."""
        first, *others = window = self.criterion.operator.window

        def visit(rows: slice) -> float:
            x, step = self.x[:, rows], direction[:, rows]
            u = np.sqrt(x)
            new = np.abs(u - step)
            np.subtract(new, u, out=step)
            np.square(new, out=x)
            u += new
            shown = slice(*(max(end - rows.start, 0) for end in (first.start, first.stop)))
            move = u[(slice(None), shown, *others)] * step[(slice(None), shown, *others)]
            return dot(move, move)

        return math.sqrt(sum(each(visit, self._slabs)) / self.x[(slice(None), *window)].size)

    def _shorten(self, step: Array, share: float) -> None:
        def visit(x: Array, step: Array) -> None:
            np.square(np.sqrt(x) - (1 - share) * step, out=x)
            step *= share

        blockwise(visit, self.x, step)

    def advance(self, slope: float, value: float) -> tuple[Evaluation, float, float] | None:
        """Move to where J is below `value`. Return that point, α, and the size of the move.

        If there is no such point along the direction in hand, stay, and return None.
        """
        step, share = self._scaling, 1.0
        self.pairs = self.pairs[max(len(self.pairs) + 1 - MEMORY, 0) :]
        dropped = len(self._products) - len(self.pairs)
        self._products = self._products[dropped:, dropped:]
        moved = self._take(step)
        for _ in range(CUTS):
            point = self.evaluate()
            if point.value < value:
                self._pending = Pair(step, self._gradient)
                return point, share, share * moved
            # The lowest point of the parabola through what is known of J along the step.
            cut = slope * share / (2 * (point.value - value + slope * share) or 1)
            cut = min(cut, 0.5) if cut > 0.1 else 0.1
            del point
            self._shorten(step, cut)
            share *= cut
        self._shorten(step, 0.0)
        return None


def _smooth_start(criterion: Criterion, x: Array) -> Point:
    """Smooth a noisy start for as long as that lowers J, and evaluate it.

    Under a heavy weight, the iterations would take long to do the same.
    """
    point = criterion.linearise(x, criterion.operator.forward(x))
    for width in SMOOTHING:
        value = point.value
        if value < 2 * point.misfit.value:  # The penalty is the smaller part of J.
            break
        del point
        trial = ndimage.uniform_filter(x, width, axes=tuple(range(1, x.ndim)))
        np.maximum(trial, x.min(), out=trial)
        point = criterion.linearise(trial, criterion.operator.forward(trial))
        if not point.value < value:
            del point, trial
            return criterion.linearise(x, criterion.operator.forward(x))
        x[...] = trial
    return point


def quasi_newton(criterion: Criterion, x: Array) -> Generator[State, None, None]:
    """Run from `x`, in place."""
    light = float(np.maximum(x, 0).mean()) or float(np.abs(criterion.data.observed).mean())
    np.maximum(x, LEAST_START * light or 1e-12, out=x)
    start, step, change = _smooth_start(criterion, x), 0.0, Move()
    gradient = criterion.operator.adjoint(start.misfit.slope)
    point = Evaluation(start.value, gradient, start.penalty_gradient, start.weights)
    del start, gradient
    search = Lbfgs(criterion, x)
    while True:
        value, gradient_norm = point.value, search.accept(point)
        del point
        yield State(x, value, gradient_norm, 1, step, change)

        found = search.advance(search.direction(), value)
        found = found or search.advance(search.release_bound(), value)
        if not found:
            return
        point, step, moved = found
        del found
        change = Move(max(moved, FADING * change.typical) if change.typical < math.inf else moved)
