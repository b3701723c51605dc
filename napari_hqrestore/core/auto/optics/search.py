"""The search for the candidate of least cost, along one coordinate at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...numerics.arrays import Array
from ...numerics.parallel import each
from ..measure.camera import block_means
from ..measure.findings import Findings
from .candidates import BOUNDS, WIDTH, Candidates
from .evidence import REACH, Evidence, Trial, cost

#: Each round's step along each coordinate. A plane shows its width alone.
STEPS = {2: ((0.15,), (0.1,), (0.05,)), 3: ((0.12, 0.35), (0.05, 0.2, 0.12), (0.05, 0.15))}
#: Voxels are binned for as long as this many span the PSF's width. Nyquist's limit is about 2.
SAMPLES = {2: 4.0, 3: 2.5}
#: No specimen follows the prior, which tilts the cost. So each coordinate has an L1 penalty, below
#: and above 0, in nats for each degree of freedom. These lie just above the tilts of simulated
#: specimens with exact PSFs. A soft plane passes for a wide PSF, and too wide a PSF does most harm.
PENALTIES = {2: ((0.1, 1.0),), 3: ((0.3, 0.5), (0.1, 0.1), (1.0, 1.0))}
#: The degrees of freedom that are added to the data's own in that penalty, for the cost's noise.
CHANCE = 300
#: Above this correlation of the residual, the PSF is too wide already or the noise is not white.
#: Only a cone of out-of-focus light can then speak for a wider one.
MOST_CORRELATION = 0.35
#: A width that is off by a tenth must cost this many nats, or the data say too little of it.
LEAST_CONTRAST = 10


@dataclass(frozen=True)
class Fit:
    """The best candidate. Its confidence is 0.5 at LEAST_CONTRAST."""

    point: Array
    confidence: float


@dataclass(frozen=True)
class Line:
    """The outcome of a search along one coordinate."""

    #: The best place that was tried and its cost, without the penalty.
    place: float
    cost: float
    #: The minimum of the parabola through its neighbours, with the penalty; and its curvature.
    minimum: float
    curvature: float


def descend(
    cost_at: Callable[[float], float],
    penalty: Callable[[Array], Array],
    start: tuple[float, float],
    step: float,
    bound: float,
) -> Line:
    """Walk downhill by whole steps, from a place whose cost is known."""
    costs, wanted = {0: start[1]}, [-1, 1]
    while wanted:
        found = each(cost_at, [start[0] + n * step for n in wanted])
        costs.update(zip(wanted, found, strict=True))
        best = min(costs, key=lambda n: costs[n] + float(penalty(np.array(start[0] + n * step))))
        # Two more at a time, since most machines can run them side by side.
        ahead = [best + n * (1 if best > 0 else -1) for n in (1, 2)]
        wanted = [] if ahead[0] in costs else [n for n in ahead if abs(start[0] + n * step) < bound]
    near = [n for n in (best - 1, best, best + 1) if n in costs]
    places = start[0] + step * np.array(near)
    terms = np.polyfit(places, [costs[n] - costs[best] for n in near], len(near) - 1)
    fine = np.append(np.linspace(places[0], places[-1], 41), np.clip(0, places[0], places[-1]))
    minimum = float(fine[np.argmin(np.polyval(terms, fine) + penalty(fine))])
    return Line(start[0] + best * step, costs[best], minimum, 2 * terms[0] * (len(near) > 2))


def binning(candidates: Candidates, point: Array) -> tuple[int, ...]:
    """How many voxels along each axis can be merged with no loss of a candidate's detail."""
    samples = candidates.widths(point) / candidates.given["voxel"] / SAMPLES[candidates.ndim]
    samples[-2:] = samples[-2:].min()
    return tuple(max(int(count), 1) for count in samples)


class _Binned:
    """The evidence of a channel's crops, on voxels that suit a candidate."""

    def __init__(self, found: Findings, candidates: Candidates, point: Array) -> None:
        self.bins = bins = binning(candidates, point)
        crops = block_means(found.crops, bins[-1], bins[0])
        sides = np.minimum(bins, found.crops.shape[2:]) * candidates.given["voxel"]
        voxel = tuple(sides.tolist())
        self.kernel = partial(candidates.kernel, voxel=voxel, reach=REACH[candidates.ndim])
        binned = replace(found, crops=crops, with_clipped=None, spacing=voxel)
        self.evidence = Evidence(replace(binned, kernel=self.kernel(point)))

    def cost(self, reference: Trial, point: Array, axis: int, place: float) -> float:
        moved = np.where(np.arange(len(point)) == axis, place, point)
        return cost(self.evidence.trial(self.kernel(moved)), reference)


def _penalty(candidates: Candidates, reference: Trial, axis: int, places: Array) -> Array:
    below, above = np.multiply(PENALTIES[candidates.ndim][axis], reference.freedom + CHANCE)
    if axis == WIDTH and reference.correlation > MOST_CORRELATION and not candidates.shows_cone:
        above = math.inf
    return np.abs(places) * np.where(places > 0, above, below)


def search(found: Findings, candidates: Candidates, report: Callable[[float], None]) -> Fit:
    """The best candidate for a channel. `report` is told the share of the work that is done."""
    point, rounds = np.zeros(len(BOUNDS)), STEPS[candidates.ndim]
    data, curvature, done = _Binned(found, candidates, point), 0.0, 0
    for number, steps in enumerate(rounds):
        if number and binning(candidates, point)[-1] < data.bins[-1]:
            data = _Binned(found, candidates, point)
        reference = data.evidence.settle(data.kernel(point))
        best, known = point.copy(), cost(reference, reference)
        start = point.copy()
        for axis, step in enumerate(steps):
            report(done / sum(map(len, rounds)))
            cost_at = partial(data.cost, reference, best, axis)
            penalty = partial(_penalty, candidates, reference, axis)
            line = descend(cost_at, penalty, (best[axis], known), step, BOUNDS[axis])
            # The next line starts from a place whose cost is known, which saves a trial.
            best[axis], known, point[axis], done = line.place, line.cost, line.minimum, done + 1
            curvature = max(curvature, line.curvature) if axis == WIDTH else curvature
        if number and (np.abs(point - start)[: len(steps)] < np.array(steps) / 2).all():
            break
    contrast = curvature * 0.1**2 / 2
    return Fit(point, contrast / (contrast + LEAST_CONTRAST))
