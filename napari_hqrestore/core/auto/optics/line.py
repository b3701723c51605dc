"""A search along one line, for a cost that takes long to evaluate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.parallel import each


@dataclass(frozen=True)
class Line:
    """The outcome of a search along one coordinate."""

    #: The distance to the best place that was tried, and its cost without the penalty.
    distance: float
    cost: float
    #: How much further the minimum lies, by a parabola through the neighbours; and its curvature.
    remainder: float
    curvature: float


def descend(
    cost_at: Callable[[float], float],
    penalty_at: Callable[[Array], Array],
    known: float,
    step: float,
) -> Line:
    """Walk downhill by whole steps. The functions take the distance, and at 0 the cost is `known`.

    An infinite penalty ends the walk.
    """
    costs, ahead, best = {0: known}, [-1, 1], 0
    while wanted := [n for n in ahead if np.isfinite(penalty_at(np.array(n * step)))]:
        costs.update(zip(wanted, each(cost_at, [n * step for n in wanted]), strict=True))
        best = min(costs, key=lambda n: costs[n] + float(penalty_at(np.array(n * step))))
        # Two more at a time, since most machines can run them side by side.
        ahead = [best + n * (1 if best > 0 else -1) for n in (1, 2)]
        if ahead[0] in costs or not best:
            break
    near = [n for n in (-1, 0, 1) if best + n in costs]
    rises = [costs[best + n] - costs[best] for n in near]
    terms = np.polyfit(step * np.array(near), rises, len(near) - 1)
    fine = step * np.linspace(near[0], near[-1], 81)
    remainder = fine[np.argmin(np.polyval(terms, fine) + penalty_at(best * step + fine))]
    return Line(best * step, costs[best], float(remainder), 2 * terms[0] * (len(near) > 2))
