"""Restores a box of an image as the whole run would, for previews and tiles."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..auto.measure.spectrum import roughness
from ..numerics.arrays import Array, Box, Shape
from ..numerics.transforms import Fourier
from .job import PlanJob
from .plan import Plan

#: The widest halo that ringing calls for.
FARTHEST = 384
#: A preview's tolerance is loosened no further than this. A whole run that is looser still
#: is matched best at its own: at a third of it, single pixels differed by 2.6% and not 1.1%.
ROUGHEST = 1.5e-3


def extent(box: Box) -> Shape:
    """A box's shape."""
    return tuple(part.stop - part.start for part in box)


def relative(box: Box, outer: Box) -> Box:
    """A box, counted from the corner of another."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)


def overlap(first: Box, second: Box) -> Box | None:
    """What two boxes share."""
    pairs = zip(first, second, strict=True)
    box = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
    return box if min(extent(box)) > 0 else None


def _ringing(kernel: Array, stiffness: float, level: float) -> list[int]:
    """How far along each axis a linear restoration's response to one pixel stays above `level`.

    A kernel with zeros in its spectrum, such as a streak, carries it across many of its widths.
    """
    reaches = []
    for axis in range(kernel.ndim):
        grid = [max(FARTHEST * 2 if a == axis else 64, 2 * k) for a, k in enumerate(kernel.shape)]
        transform = Fourier(tuple(grid))
        power = np.abs(transform.forward(kernel[None].astype(np.float32))) ** 2
        response = power / (power + stiffness * roughness(transform.frequencies()) + 1e-9)
        spread = transform.inverse(response.astype(np.complex64), transform.grid)[0]
        energy = (np.moveaxis(spread, axis, 0)[:FARTHEST] ** 2).reshape(FARTHEST, -1).sum(axis=1)
        reaches.append(int(np.count_nonzero(np.cumsum(energy[::-1]) > level**2)))
    return reaches


def halo(plan: Plan, level: float = 5e-4) -> Shape:
    """How far along each axis the data still sway a pixel of a resolved plan's result.

    The default `level` leaves about 0.15% of the intensity range.
    """
    reach, spatial = np.zeros(len(plan.layout.shape), int), plan.layout.spatial
    for kernel, settings in zip(plan.kernels, plan.channels, strict=True):
        half = np.array(kernel.shape) // 2
        if len(spatial) > 2:
            own = half + 8
        elif settings.noise == "poisson":
            own = 4 * half + 16
        else:  # an edge is held some twenty times less than a flat part
            stiffness = settings.weight / settings.delta
            ringing = [_ringing(kernel, share * stiffness, level) for share in (0.05, 1)]
            own = np.max([*ringing, half + 8], axis=0)
        own = own + (settings.boundary != "free") * (half + own // 2)
        reach[spatial] = np.maximum(reach[spatial], own)
    return tuple(reach.tolist())


def grown(box: Box, halo: Shape, shape: Shape) -> Box:
    """The box with the real data around it."""
    sides = zip(box, halo, shape, strict=True)
    return tuple(slice(max(s.start - h, 0), min(s.stop + h, n)) for s, h, n in sides)


def cut_out(plan: Plan, outer: Box) -> Plan:
    """The plan for a box. Where it cuts the image, the scene goes on whatever the boundary."""
    part = plan.part(outer)
    if plan.settings.boundary != "free" and plan.kernel is not None:
        mask = np.zeros(extent(outer), bool) if part.mask is None else part.mask != 0
        for axis, side in zip(plan.layout.spatial, plan.kernels[0].shape, strict=True):
            rows = np.moveaxis(mask, axis, 0)
            rows[: side // 2 * (outer[axis].start > 0)] = True
            rows[len(rows) - side // 2 * (outer[axis].stop < plan.layout.shape[axis]) :] = True
        part.mask = mask
    return part


def part_job(part: Plan, pixels: Any = None) -> PlanJob:
    """The job for a plan from `cut_out`, whose pixels may have been read elsewhere."""
    part.image = np.asarray(part.image if pixels is None else pixels)
    return PlanJob(part)


def rough_job(plan: Plan, box: Box) -> tuple[PlanJob, Box]:
    """A job for a quick look at a box, good to 1% of the intensity range; and what it covers.

    A large photo's whole run stops before the last pixels of sharp edges have settled, so fewer
    than one in a thousand may differ from it by up to 2%.
    """
    outer = grown(box, halo(plan, 3e-3), plan.layout.shape)
    part = cut_out(plan, outer)
    if not plan.settings.nonnegative:  # under the constraint, moves are short all along
        tolerance = float(plan.settings.tolerance)
        tolerance = max(tolerance, min(3 * tolerance, ROUGHEST))
        part.channels = [replace(each, tolerance=tolerance) for each in part.channels]
    return part_job(part), outer


def warm_start(job: PlanJob, outer: Box, earlier: Array, place: Box) -> None:
    """Start from an earlier result, where its `place` in the image overlaps this job's."""
    if job.initial is None and (shared := overlap(outer, place)):
        job.initial = np.where(np.isfinite(job.output), job.output, np.nanmean(earlier))
        job.initial[relative(shared, outer)] = earlier[relative(shared, place)]
