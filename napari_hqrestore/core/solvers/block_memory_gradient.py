"""The memory-gradient solver on one opponent colour axis at a time: block-coordinate descent.

Hue needs fewer iterations than brightness, and one axis needs a third of the work arrays. The axes
take turns on the one criterion, so the minimiser is that of the other solvers.

In a large picture, or with learned filters, the penalty's part of DᵀBD is estimated from a sample
of the rows. If J ever rises, that step is dropped, and all rows are used from then on.
"""

import math
from collections.abc import Generator
from itertools import cycle, islice

from ..criterion.colour_axes import ColourAxes
from ..criterion.objective import Criterion
from ..numerics.arrays import Array
from ..operators.filters import Filters
from ..operators.hue import coordinate
from .linear.preconditioners import preconditioner
from .memory_gradient import memory_gradient
from .state import Move, State

#: The iterations in a turn of brightness, and of each axis of hue, as set on the training photos.
#: Each turn starts without momentum, which costs the learned penalty more, so its turns are longer.
TURNS, LEARNED_TURNS = (5, 3, 2), (10, 6, 4)
#: The stop sees moves this much larger, in place of the largest move of a single sample. A
#: tolerance then leaves the picture about as near to the minimiser as under the plain solver.
MOVE_FACTOR = 2


def block_memory_gradient(
    criterion: Criterion, x: Array, basis: str, relaxation: float
) -> Generator[State, None, None]:
    """Run from `x`, in place, with the preconditioner of this `basis`.

    A state's gradient and move include the last ones of the axes that are waiting.
    """
    axes, colours, differences = ColourAxes(criterion, x), len(x), criterion.penalty.differences
    lengths = LEARNED_TURNS if isinstance(differences, Filters) else TURNS
    moves, norms, is_sampled = [math.inf] * colours, list[float](), True

    def turn(axis: int) -> Generator[State, None, None]:
        nonlocal is_sampled
        part, constant = axes.criterion(axis)
        part.penalty.is_sampled = is_sampled
        # Where hue costs more, the penalty settles its margin without the correction for that.
        precondition = preconditioner(part, basis, with_margin=not axis or differences.hue == 1)
        solver = memory_gradient(part, coordinate(x, axis), precondition, relaxation, True)
        last, moves[axis] = next(solver), 0.0
        if not norms:
            norms.extend([last.gradient_norm] * colours)
            yield State(x, last.criterion + constant, math.hypot(*norms))
        for state in islice(solver, lengths[min(axis, 2)] if colours > 1 else None):
            if is_sampled and state.criterion > last.criterion:
                is_sampled, moves[axis] = False, math.inf
                return
            axes.set_coordinate(axis, state.x)
            last, moves[axis], norms[axis] = state, state.change.typical, state.gradient_norm
            move = Move(MOVE_FACTOR * math.hypot(*moves) / math.sqrt(colours))
            yield State(x, state.criterion + constant, math.hypot(*norms), 1, state.step, move)

    for number, axis in enumerate(cycle(range(colours))):
        yield from turn(axis)
        if not any(moves):
            return
        if not number:  # The first turn of hue changes so much that brightness needs another.
            moves[0] = math.inf
