"""The criterion as a function of u = √x, with a diagonal scaling for its gradient."""

import math

import numpy as np
from scipy import ndimage

from ..criterion.objective import Criterion
from ..numerics.arrays import Array
from ..numerics.parallel import dot, each, slabs
from ..numerics.vectors import update

#: The least curvature, as a share of the mean. It acts in the margin, which the data hardly reach.
LEAST_STIFFNESS = 0.02
#: The least starting value, as a share of the mean. At u = 0 the gradient is zero, so a sample
#: that started there would stay there.
LEAST_START = 0.1
#: The widths of the box filters that may smooth the starting image, one after another.
SMOOTHING = (3, 3, 5, 7, 11)


class SquareRoot:
    """It moves `x` in place. u is worked out where it is needed, to save an array."""

    def __init__(self, criterion: Criterion, x: Array) -> None:
        self._criterion, self._x = criterion, x
        light = float(np.maximum(x, 0).mean()) or float(np.abs(criterion.data.observed).mean())
        np.maximum(x, LEAST_START * light or 1e-12, out=x)
        self._smooth()
        self._mean = float(x.mean())
        self._stiffness = criterion.data.scaled_hessian_bound(criterion.operator)
        inside = self._stiffness[(slice(None), *criterion.operator.window)]
        floor = LEAST_STIFFNESS * float(np.abs(inside).mean()) or 1.0
        np.maximum(self._stiffness, floor, out=self._stiffness)

    def _smooth(self) -> None:
        """Smooth a noisy start for as long as that lowers J.

        Under a heavy weight, the iterations would take long to do the same.
        """
        x, value = self._x, self.evaluate()
        for width in SMOOTHING:
            if value < 2 * self._misfit:  # The penalty is the smaller part of J.
                return
            before = x.copy()
            ndimage.uniform_filter(before, width, x, axes=tuple(range(1, x.ndim)))
            np.maximum(x, before.min(), out=x)
            if not self.evaluate() < value:
                x[...] = before
                self.evaluate()
                return
            value = self.value

    def evaluate(self) -> float:
        """J at the estimate. Nearly every one is accepted, so its gradient is prepared too."""
        criterion, x = self._criterion, self._x
        self._parts: tuple[Array, ...] = ()
        misfit = criterion.data.linearise(criterion.operator.forward(x))
        self._misfit, of_data = misfit.value, criterion.operator.adjoint(misfit.slope)
        del misfit  # The transforms' arrays are freed before the penalty's are made.
        of_penalty = np.zeros(x.shape, x.dtype)
        roughness, weights = criterion.penalty.linearise(x, of_penalty)
        self._parts = of_data, of_penalty, weights
        self.value = self._misfit + roughness
        return self.value

    def derivatives(self) -> tuple[Array, Array, float]:
        """∇J in u, the inverse of a diagonal bound on its Hessian, and the projected ‖∇J‖ in x.

        They take over the memory of the last evaluation.
        """
        (gradient, other, weights), self._parts = self._parts, ()

        def visit(rows: slice) -> float:
            x, slope = self._x[:, rows], gradient[:, rows]
            slope += other[:, rows]
            bound = x * self._criterion.penalty.bound(weights, rows)
            bound += self._stiffness[:, rows]
            np.divide(0.25, bound, out=other[:, rows])
            # A sample at zero cannot follow a slope that leads below it.
            bound *= x / (x + self._mean)
            free = np.minimum(slope, bound, out=bound)
            slope *= np.sqrt(4 * x)
            return dot(free, free)

        return gradient, other, math.sqrt(sum(each(visit, slabs(self._x.shape))))

    def direction_off_bound(self) -> Array:
        """A scaled gradient step in x, as a direction in u. It can move a sample off u = 0."""
        x, slope = self._x, self._parts[0] + self._parts[1]
        diagonal = self.derivatives()[1]

        def visit(x: Array, slope: Array, diagonal: Array) -> None:
            target = np.maximum(x - 4 * diagonal * (x + self._mean) * slope, x / 4)
            np.subtract(np.sqrt(x), np.sqrt(target), out=slope)

        update(visit, x, slope, diagonal)
        return slope

    def move_against(self, direction: Array) -> float:
        """u ← |u − direction|, which becomes the step. Return the size of the move in x."""
        first, *others = window = self._criterion.operator.window

        def visit(rows: slice) -> float:
            x, step = self._x[:, rows], direction[:, rows]
            u = np.sqrt(x)
            new = np.abs(u - step)
            np.subtract(new, u, out=step)
            np.square(new, out=x)
            u += new
            shown = slice(*(max(end - rows.start, 0) for end in (first.start, first.stop)))
            move = u[(slice(None), shown, *others)] * step[(slice(None), shown, *others)]
            return dot(move, move)

        energy = sum(each(visit, slabs(self._x.shape)))
        return math.sqrt(energy / self._x[(slice(None), *window)].size)

    def shorten(self, step: Array, share: float) -> None:
        """Take back all but a share of the last step."""

        def visit(x: Array, step: Array) -> None:
            np.square(np.sqrt(x) - (1 - share) * step, out=x)
            step *= share

        update(visit, self._x, step)
