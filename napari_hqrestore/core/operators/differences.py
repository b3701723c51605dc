"""The penalised differences V, applied to one slab of rows at a time.

Each component has the shape of the slab, with zeros where its stencil would cross the
border. That lets every subtraction run over one contiguous stretch of memory.
"""

import copy
import math
from itertools import combinations
from typing import Self

import numpy as np

from ..numerics.arrays import Array, Shape
from ..numerics.parallel import slabs
from .hue import POWERS, gains, mixed, stress


class Differences:
    """A stack of components: the identity, or first, pure second and cross differences.

    With a `hue` above 1, changes of hue count for more than those of brightness.
    """

    def __init__(
        self, shape: Shape, kinds: set[str], spacing: tuple[float, ...] | None, hue: float = 1.0
    ) -> None:
        self.shape, self.hue = shape, hue
        ndim = len(shape)
        # Lengths are counted in the finest spacing, so the unit does not matter.
        self._gains = [min(spacing) / step for step in spacing] if spacing else [1.0] * ndim
        stencils: dict[str, list[Shape]] = {
            "identity": [()],
            "first": [(axis,) for axis in range(ndim)],
            "second": [(axis, axis) for axis in range(ndim)],
            "cross": list(combinations(range(ndim), 2)),
        }
        #: For each component, the axes that it is a difference along.
        self.components = [axes for kind in stencils if kind in kinds for axes in stencils[kind]]
        self._keeps_first = "first" in kinds
        #: For V on one opponent colour axis, the gain of each component.
        self._axis_gains: list[float] = []

    def along(self, axis: int, colours: int) -> Self:
        """V for the grey picture that is a colour picture's coordinate on one opponent axis."""
        part, kinds = copy.copy(self), map(self._kind, range(len(self.components)))
        part.hue = 1.0
        part._axis_gains = [float(gains(self.hue, kind, colours)[axis]) for kind in kinds]
        return part

    def slabs(self, shape: Shape) -> list[slice]:
        """The slabs of rows to process. Only neighbouring slabs write to each other's rows."""
        return slabs(shape)

    def forward(self, x: Array, rows: slice) -> Array:
        """Vx on `rows`, with the components along a new first axis."""
        return self._stress_hue(self._forward(x, rows))

    def add_adjoint(self, t: Array, rows: slice, out: Array) -> None:
        """Add Vᵀt to `out`, on `rows` and the rows that their stencils reach.

        `t` is overwritten, and must be zero wherever `forward` leaves zeros.
        """
        self._add_adjoint(self._stress_hue(t), rows, out)

    def _stress_hue(self, t: Array) -> Array:
        """Apply the gains of hue, in place. The map is self-adjoint."""
        if self.hue != 1:
            for component, part in enumerate(t):
                part[...] = mixed(stress(self.hue, self._kind(component), len(part)), part)
        for part, gain in zip(t, self._axis_gains, strict=False):
            _scale(part, gain)
        return t

    def _forward(self, x: Array, rows: slice) -> Array:
        block = x[:, rows]
        if self.components == [()]:
            return block[None].copy()
        ndim, low, high = len(self.shape), rows.start, rows.stop
        t = np.empty((len(self.components), *block.shape), x.dtype)
        first = t if self._keeps_first else np.empty((ndim, *block.shape), x.dtype)
        count = min(high, self.shape[0] - 1) - low
        np.subtract(x[:, low + 1 : high + 1], block[:, :count], out=first[0][:, :count])
        first[0][:, count:] = 0
        for axis in range(1, ndim):
            self._difference(block, axis, first[axis], backward=False)
        for axis in range(ndim):
            _scale(first[axis], self._gains[axis])
        for axes, out in zip(self.components, t, strict=True):
            if len(axes) < 2:
                continue
            source = first[axes[0]]
            if axes == (0, 0):
                np.subtract(source[:, 1:], source[:, :-1], out=out[:, 1:])
                before = self._gains[0] * (x[:, low] - x[:, low - 1]) if low else source[:, 0]
                out[:, 0] = source[:, 0] - before
                out[:, count:] = 0
            else:
                self._difference(source, axes[1], out, backward=axes[0] == axes[1])
            _scale(out, self._second_gain(axes))
        return t

    def _add_adjoint(self, t: Array, rows: slice, out: Array) -> None:
        block = out[:, rows]
        if self.components == [()]:
            block += t[0]
            return
        ndim, low, high = len(self.shape), rows.start, rows.stop
        first = t if self._keeps_first else np.zeros((ndim, *block.shape), t.dtype)
        for axes, part in zip(self.components, t, strict=True):
            if len(axes) < 2:
                continue
            _scale(part, self._second_gain(axes))
            self._add_transposed(part, axes[1], first[axes[0]], backward=axes[0] == axes[1])
            if axes == (0, 0) and low:
                edge = self._gains[0] * part[:, 0]
                out[:, low - 1] += edge
                out[:, low] -= edge
        for axis in range(ndim):
            _scale(first[axis], self._gains[axis])
            self._add_transposed(first[axis], axis, block, backward=False)
        if high < self.shape[0]:
            out[:, high] += first[0][:, -1]

    def _kind(self, component: int) -> str:
        return "slope" if len(self.components[component]) < 2 else "curvature"

    def hue_gains(self, component: int) -> list[float]:
        """The gains of one component along the first and the last axis of hue."""
        return [self.hue**power for power in POWERS[self._kind(component)]]

    def _spectrum(self, component: int, frequencies: list[Array], factor: float = 1.0) -> Array:
        axes = self.components[component]
        factor *= self._axis_gains[component] ** 2 if self._axis_gains else 1.0
        values = np.array(factor * (2.0 if len(set(axes)) == 2 else 1.0), frequencies[0].dtype)
        for axis in axes:
            values = values * (2 * self._gains[axis] * np.sin(frequencies[axis] / 2)) ** 2
        return values

    def spectrum(self, factors: list[float], frequencies: list[Array]) -> Array:
        """The eigenvalues of Σ factor · VᵀV over the components, away from the border."""
        parts = (self._spectrum(n, frequencies, factor) for n, factor in enumerate(factors))
        return np.asarray(sum(parts))

    def reach(self, component: int) -> float:
        """The largest row sum of one component's |V|ᵀ|V|."""
        peak = self._spectrum(component, [np.array(np.pi)] * len(self.shape))
        return max(1, *self.hue_gains(component)) ** 2 * float(peak)

    def count(self, component: int) -> int:
        """How many stencils of a component fit in the image."""
        axes = self.components[component]
        return math.prod(max(n - axes.count(axis), 0) for axis, n in enumerate(self.shape))

    def _second_gain(self, axes: Shape) -> float:
        # A cross term appears twice in the Hessian.
        return self._gains[axes[1]] * (1.0 if axes[0] == axes[1] else math.sqrt(2))

    def _difference(self, source: Array, axis: int, out: Array, *, backward: bool) -> None:
        stride = math.prod(self.shape[axis + 1 :])
        values, target = _flat(source), _flat(out)
        written = target[:, stride:] if backward else target[:, :-stride]
        np.subtract(values[:, stride:], values[:, :-stride], out=written)
        ends = out.swapaxes(0, axis + 1)
        ends[-1] = 0
        if backward:
            ends[0] = 0

    def _add_transposed(self, part: Array, axis: int, out: Array, *, backward: bool) -> None:
        stride = math.prod(self.shape[axis + 1 :])
        values, target = _flat(part), _flat(out)
        if backward:
            target += values
            target[:, :-stride] -= values[:, stride:]
        else:
            target -= values
            target[:, stride:] += values[:, :-stride]


def _flat(array: Array) -> Array:
    return array.reshape(len(array), -1)


def _scale(array: Array, gain: float) -> None:
    if gain != 1:
        array *= gain
