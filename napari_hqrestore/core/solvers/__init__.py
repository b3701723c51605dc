"""Solvers: generators that take a criterion and a starting point, and yield estimates."""

from collections.abc import Callable, Iterator

from ..arrays import Array
from ..criterion import Criterion
from ..settings import Settings
from .block_newton import block_newton
from .memory_gradient import memory_gradient
from .quasi_newton import quasi_newton
from .scaled_gradient import scaled_gradient
from .state import State
from .truncated import truncated

SOLVERS: dict[str, Callable[[Criterion, Array, Settings], Iterator[State]]] = {
    "memory-gradient": memory_gradient,
    "geman-reynolds": truncated,
    "geman-yang": truncated,
    "newton": truncated,
    "newton-additive": block_newton,
    "newton-multiplicative": block_newton,
    "quasi-newton": quasi_newton,
    "scaled-gradient": scaled_gradient,
}
