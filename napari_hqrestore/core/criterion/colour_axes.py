"""The criterion of a colour picture, as a function of one opponent colour axis at a time.

The axes are orthogonal, so plain least squares is a sum over them. Only the pixels that are
clipped, weighted or robust couple the axes in the data term.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.parallel import blockwise, each, slabs
from ..operators.hue import axes, coordinate, mixed
from .data_terms import DataTerm, LeastSquares, Misfit
from .objective import Criterion

#: A slab with a larger share of coupling pixels is taken whole, which needs no copy of its data.
DENSE = 0.2


@dataclass(frozen=True)
class _Coupling:
    """Some pixels that couple the axes: their numbers, their data term, and Hx on each axis."""

    pixels: Array | slice
    data: DataTerm
    predictions: Array


def _couplings(data: DataTerm) -> list[_Coupling]:
    couples, found = ~data.is_square().ravel(), []
    for run in slabs((len(data.observed), couples.size)):
        if share := couples[run].mean():
            pixels = run if share > DENSE else run.start + np.flatnonzero(couples[run])
            part = data.at(pixels)
            found.append(
                _Coupling(pixels, part, np.empty(part.observed.shape, part.observed.dtype))
            )
    return found


class _DataAlong(DataTerm):
    """The data term on one axis. It leaves out the other axes' plain squares."""

    def __init__(self, whole: DataTerm, axis: int, couplings: list[_Coupling]) -> None:
        super().__init__(coordinate(whole.observed, axis))
        self._axis, self._couplings, self._basis = axis, couplings, axes(len(whole.observed))

    def squares(self, prediction: Array) -> Misfit:
        """Note the prediction at the coupling pixels, and give the misfit of the others."""

        def note(coupling: _Coupling) -> None:
            values = prediction.ravel()[coupling.pixels]
            coupling.predictions[self._axis] = self.observed.ravel()[coupling.pixels] = values

        each(note, self._couplings)
        return LeastSquares(self.observed).linearise(prediction)

    def linearise(self, prediction: Array) -> Misfit:
        plain, direction = self.squares(prediction), self._basis[[self._axis]]
        if not self._couplings:
            return plain
        curvature = np.empty_like(prediction)
        blockwise(np.copyto, curvature, plain.curvature)

        def add(coupling: _Coupling) -> float:
            misfit = coupling.data.linearise(mixed(self._basis.T, coupling.predictions))
            plain.slope.ravel()[coupling.pixels] = mixed(direction, misfit.slope)[0]
            curvature.ravel()[coupling.pixels] = mixed(direction**2, np.array(misfit.curvature))[0]
            return misfit.value

        return Misfit(plain.value + sum(each(add, self._couplings)), plain.slope, curvature)


class ColourAxes:
    """Divides a criterion among the axes, and keeps the scene `x` up to date."""

    def __init__(self, criterion: Criterion, x: Array) -> None:
        self._criterion, self._x = criterion, x
        self._couplings = _couplings(criterion.data)
        #: Each axis's plain squares, and the axes on which x has moved since they were summed.
        self._squares, self._stale = np.zeros(len(x)), set(range(len(x)))

    def set_coordinate(self, axis: int, values: Array) -> None:
        """Move the scene along an axis."""
        direction = axes(len(self._x))[[axis]]

        def visit(x: Array, values: Array) -> None:
            move = values - mixed(direction, x)
            for colour, share in zip(x, direction[0].tolist(), strict=True):
                colour += share * move[0]

        blockwise(visit, self._x, values)
        self._stale.add(axis)

    def criterion(self, axis: int) -> tuple[Criterion, float]:
        """J on an axis while the others are held fixed, and the constant that it leaves out."""
        operator, data = self._criterion.operator, self._criterion.data
        for other in self._stale - {axis}:
            term = _DataAlong(data, other, self._couplings)
            self._squares[other] = term.squares(operator.forward(coordinate(self._x, other))).value
        self._stale, self._squares[axis] = {axis}, 0
        term = _DataAlong(data, axis, self._couplings)
        penalty = self._criterion.penalty.along(axis, self._x)
        return Criterion(operator, term, penalty), float(self._squares.sum())
