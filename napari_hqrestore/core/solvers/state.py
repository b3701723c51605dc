"""What a solver yields, and what is recorded of it."""

import math
from dataclasses import dataclass, field

from ..numerics.arrays import Array
from ..numerics.parallel import dot, each, slabs


@dataclass(frozen=True)
class Move:
    """The root mean square and the maximum of an iteration's absolute change to the samples."""

    typical: float = math.inf
    largest: float = 0.0

    @classmethod
    def of(cls, move: Array, factor: float = 1.0) -> "Move":
        """Measure `factor` times a move."""

        def visit(rows: slice) -> tuple[float, float]:
            part = abs(move[:, rows])
            return dot(part, part), float(part.max())

        energies, peaks = zip(*each(visit, slabs(move.shape)), strict=True)
        return cls(abs(factor) * math.sqrt(sum(energies) / move.size), abs(factor) * max(peaks))


@dataclass(frozen=True)
class State:
    """One estimate. A solver yields its starting point first, and returns if it cannot move."""

    #: The solver's own array, which is valid only until its next iteration.
    x: Array
    criterion: float
    #: The Euclidean norm of ∇J.
    gradient_norm: float
    inner_iterations: int = 0
    step: float = 0.0
    #: The last move, within the operator's window.
    change: Move = field(default_factory=Move)


@dataclass(frozen=True)
class Record:
    """One outer iteration.

    Attributes
    ----------
    criterion : float
        J after the iteration.
    gradient_norm : float
        ‖∇J‖/√N after the iteration, which `gradient_tolerance` is compared with.
    inner_iterations : int
        The PCG iterations that it took, or 1 for a solver that has none.
    step : float
        The length of its step, as a factor on the search direction.
    seconds : float
        The solver's time so far, without that spent by the caller between estimates. Planes that
        were solved side by side each count in full.
    """

    criterion: float
    gradient_norm: float
    inner_iterations: int
    step: float
    seconds: float
