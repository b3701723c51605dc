"""A search along one line, for a cost that takes long to evaluate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .parallel import each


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
    step: float,
    bounds: tuple[float, float],
    known: float | None = None,
    penalty_at: Callable[[Array], Array] = np.zeros_like,
) -> Line:
    """Walk downhill by whole steps, from a distance of 0 to no farther than the `bounds`.

    If the cost at 0 is `known`, places are tried two at a time, side by side. Otherwise they are
    tried in turn, so that each trial may start from the one before.
    """
    costs = {n: cost_at(n * step) for n in (1, 0)} if known is None else {0: known}
    while True:
        best = min(costs, key=lambda n: costs[n] + float(penalty_at(np.array(n * step))))
        wanted = [n for n in (best - 1, best + 1) if n not in costs]
        if known is not None and len(wanted) == 1:
            wanted.append(2 * wanted[0] - best)
        wanted = [n for n in wanted if bounds[0] <= n * step <= bounds[1]]
        if not wanted:
            break
        costs.update(zip(wanted, each(cost_at, [n * step for n in wanted]), strict=True))
    near = [n for n in (-1, 0, 1) if best + n in costs]
    rises = [costs[best + n] - costs[best] for n in near]
    terms = np.polyfit(step * np.array(near), rises, len(near) - 1)
    fine = step * np.linspace(near[0], near[-1], 81)
    remainder = fine[np.argmin(np.polyval(terms, fine) + penalty_at(best * step + fine))]
    return Line(best * step, costs[best], float(remainder), 2 * terms[0] if len(near) > 2 else 0.0)
