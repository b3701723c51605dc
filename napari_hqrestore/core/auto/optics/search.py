"""The search for the candidate of least cost, along one coordinate at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...numerics.arrays import Array
from ...numerics.line import Line, descend
from ..measure.findings import Findings
from .candidates import BOUNDS, GIVEN, SECONDARY, SPHERICAL, STRETCH, WIDTH, Candidates
from .evidence import CHANCE, CONE, PLANE, STACK, Evidence, Probe, bins_for, cost
from .verdict import advantage

#: The coordinates of each round, with their steps. A plane shows its width alone.
ROUNDS = {
    2: ({WIDTH: 0.15}, {WIDTH: 0.08}, {WIDTH: 0.04}),
    3: (
        {WIDTH: 0.12, SPHERICAL: 0.35},
        {SECONDARY: 0.2, SPHERICAL: 0.2, STRETCH: 0.12, WIDTH: 0.06},
        {SPHERICAL: 0.12, WIDTH: 0.03},
    ),
}
#: With less spherical aberration than this, its secondary part is too small to fit.
LEAST_SPHERICAL = 0.3
#: No specimen follows the prior, which tilts the cost. So each coordinate has an L1 penalty, below
#: and above 0, in nats for each degree of freedom. These lie just above the tilts of simulated
#: specimens with exact PSFs. A soft plane passes for a wide PSF, and too wide a PSF does most harm.
#: A real confocal PSF is lopsided, which a narrower one fits a little better, to no good.
PENALTIES = {
    PLANE: {WIDTH: (0.5, 0.9)},
    STACK: {WIDTH: (2.0, 0.5), SPHERICAL: (0.1, 0.1), SECONDARY: (0.05, 0.05), STRETCH: (1.0, 0.3)},
    CONE: {WIDTH: (0.3, 0.5), SPHERICAL: (0.1, 0.1), SECONDARY: (0.05, 0.05), STRETCH: (1.0, 1.0)},
}
#: Above this correlation of the residual, the PSF is too wide already or the noise is not white.
#: Only a cone of out-of-focus light can then speak for a wider one.
MOST_CORRELATION = 0.35
#: A specimen with fewer degrees of freedom is allowed less aberration, in proportion. The shapes of
#: a few large nuclei passed for twice the true amount.
RICH = 2500
#: A width that is off by a tenth must cost this many nats, or the data say too little of it.
LEAST_CONTRAST = 10


@dataclass(frozen=True)
class Winner:
    """The best candidate. Its confidence is 0.5 at LEAST_CONTRAST."""

    point: Array
    confidence: float


def binning(candidates: Candidates, point: Array) -> tuple[int, ...]:
    """How many voxels along each axis can be merged with no loss of a candidate's detail."""
    return bins_for(candidates.widths(point) / candidates.given["voxel"])


class Binned:
    """The evidence of a channel's crops, on voxels that suit a candidate."""

    def __init__(self, found: Findings, candidates: Candidates, point: Array) -> None:
        self._candidates = candidates
        self.bins = bins = binning(candidates, point)
        self.voxel = voxel = tuple(
            (np.minimum(bins, found.crops.shape[2:]) * candidates.given["voxel"]).tolist()
        )
        self.kernel = partial(candidates.kernel, voxel=voxel, reach=candidates.effort.reach)
        self._found = replace(found, kernel=self.kernel(point), spacing=candidates.given["voxel"])

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self._found, self.bins, self._candidates.effort)

    def advantage(self, kernels: list[Array], smoothness: Sequence[float]) -> float:
        """That of the first of two kernels on these voxels."""
        return advantage(self._found, self.bins, self._candidates.effort, kernels, smoothness)

    def search_line(
        self, reference: Probe, point: Array, known: float, axis: int, step: float
    ) -> Line:
        """Descend along one coordinate, from a point whose cost is `known`."""
        candidates = self._candidates
        below, above = np.multiply(PENALTIES[candidates.effort][axis], reference.freedom + CHANCE)
        if axis == WIDTH and candidates.fixed_aperture:
            below = 0.0
        is_coloured = reference.correlation > MOST_CORRELATION and not candidates.shows_cone
        limit = BOUNDS[axis]
        if axis in (SPHERICAL, SECONDARY):
            limit *= min(reference.freedom / RICH, 1)
        most = max(point[axis], 0) if axis == WIDTH and is_coloured else limit

        def cost_at(distance: float) -> float:
            kernel = self.kernel(candidates.moved(point, axis, distance))
            return cost(self.evidence.trial(kernel), reference)

        def penalty_at(distances: Array) -> Array:
            places = point[axis] + distances
            return np.where(places > 0, above * places, -below * places)

        bounds = min(-limit - point[axis], 0), max(most - point[axis], 0)
        return descend(cost_at, step, bounds, known, penalty_at)


def search(found: Findings, candidates: Candidates, report: Callable[[float], None]) -> Winner:
    """The best candidate for a channel. `report` is told the share of the work that is done."""
    point, rounds = GIVEN, ROUNDS[candidates.ndim]
    data, curvatures = Binned(found, candidates, point), []
    for number, steps in enumerate(rounds):
        if number and binning(candidates, point) != data.bins:
            data = Binned(found, candidates, point)
        reference = data.evidence.settle(data.kernel(point))
        known, remainders = cost(reference, reference), {}
        for done, (axis, step) in enumerate(steps.items()):
            report((number + done / len(steps)) / len(rounds))
            if axis == SECONDARY and abs(point[SPHERICAL]) < LEAST_SPHERICAL:
                continue
            line = data.search_line(reference, point, known, axis, step)
            # The next line starts from a place whose cost is known, which saves a trial.
            point, known = candidates.moved(point, axis, line.distance), line.cost
            remainders[axis] = line.remainder
            if axis == WIDTH:
                curvatures.append(line.curvature)
        for axis, remainder in remainders.items():
            point = candidates.moved(point, axis, remainder)
    contrast = max(float(np.median(curvatures)), 0) * 0.1**2 / 2
    return Winner(point, contrast / (contrast + LEAST_CONTRAST))
