"""What a solver yields."""

from dataclasses import dataclass

from ..arrays import Array


@dataclass(frozen=True)
class State:
    """One estimate. A solver yields its starting point first, and returns if it cannot move."""

    #: The solver's own array, valid until it is advanced.
    x: Array
    criterion: float
    #: The Euclidean norm of ∇J.
    gradient_norm: float
    inner_iterations: int = 0
    step: float = 0.0
    #: The Euclidean norm of the last move, within the operator's window.
    change: float = float("inf")
