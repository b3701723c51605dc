"""Solvers: generators that take a criterion and a starting point, and yield estimates.

Each family has a module, and `start` gives it the parts and options that a `Method` names. A
`Problem` builds one plane's criterion, and runs a solver until the `StopRule` is met.
"""

from collections.abc import Generator
from functools import partial

from ..criterion.objective import Criterion
from ..numerics.arrays import Array
from ..settings.declaration import BLOCK, MEMORY_GRADIENT
from ..settings.model import Method
from .augmented import Additive, Multiplicative
from .block_memory_gradient import block_memory_gradient
from .block_newton import block_newton
from .linear.pcg import LinearSolver, direct, pcg
from .linear.preconditioners import preconditioner
from .memory_gradient import Subspace, memory_gradient
from .projected import projected
from .quasi_newton import quasi_newton
from .state import State
from .truncated import Scheme, is_diagonal, truncated


def start(
    criterion: Criterion, x: Array, method: Method, nonnegative: bool
) -> Generator[State, None, None]:
    """The solver that a method names, ready to run from `x`."""
    algorithm, name, scale = method.algorithm, method.preconditioner, method.gy_scale
    solve: LinearSolver
    solve = partial(pcg, truncation=method.truncation, limit=method.max_inner_iterations)
    if algorithm == "quasi-newton":
        return quasi_newton(criterion, x)
    if algorithm in ("newton-additive", "newton-multiplicative"):
        form = Additive if algorithm == "newton-additive" else Multiplicative
        term = form(criterion.penalty.potential, scale)
        pivot = None if name == "none" else preconditioner(criterion, criterion.operator.basis)
        omega = method.ssor_omega if name == "block-ssor" else None
        return block_newton(criterion, x, term, solve, pivot, omega)
    if algorithm == BLOCK and not nonnegative:
        return block_memory_gradient(criterion, x, name, method.relaxation)
    precondition = preconditioner(criterion, name)
    newton = algorithm == "newton"
    gy_scale = scale if (method.step_matrix if newton else algorithm) == "geman-yang" else None
    scheme = Scheme(method.relaxation, gy_scale, newton)
    if nonnegative:
        solve = Subspace() if algorithm in MEMORY_GRADIENT else solve
        return projected(criterion, x, scheme, solve, precondition)
    if algorithm == "memory-gradient":
        return memory_gradient(criterion, x, precondition, method.relaxation)
    if algorithm == "geman-yang" and is_diagonal(criterion, name):
        solve = direct
    return truncated(criterion, x, scheme, solve, precondition)
