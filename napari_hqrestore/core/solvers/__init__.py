"""Solvers: generators that take a criterion and a starting point, and yield estimates.

Each family has a module, and a line in `SOLVERS`. A `Problem` builds one plane's criterion, and
runs a solver until the `StopRule` is met. `linear` has the parts that the solvers share.
"""

from collections.abc import Callable, Generator

from ..criterion.objective import Criterion
from ..numerics.arrays import Array
from ..settings.declaration import Settings
from .block_newton import block_newton
from .memory_gradient import memory_gradient
from .quasi_newton import quasi_newton
from .scaled_gradient import scaled_gradient
from .state import State
from .truncated import truncated

SOLVERS: dict[str, Callable[[Criterion, Array, Settings], Generator[State, None, None]]] = {
    "memory-gradient": memory_gradient,
    "geman-reynolds": truncated,
    "geman-yang": truncated,
    "newton": truncated,
    "newton-additive": block_newton,
    "newton-multiplicative": block_newton,
    "quasi-newton": quasi_newton,
    "scaled-gradient": scaled_gradient,
}
