"""Restores a box of an image as the whole run would, for previews and tiles."""

from typing import Any

import numpy as np

from .arrays import Array, Box, Shape
from .job import PlanJob
from .plan import Plan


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


def halo(plan: Plan) -> Shape:
    """How far along each axis the data still sway a pixel of the result."""
    reach, spatial = [0] * len(plan.layout.shape), plan.layout.spatial
    for axis, side in zip(spatial, np.max([k.shape for k in plan.kernels], axis=0), strict=True):
        reach[axis] = int(side // 2 + 8 if len(spatial) > 2 else 2 * side + 16)
    return tuple(reach)


def with_halo(plan: Plan, box: Box) -> Box:
    """The box with the real data around it."""
    sides = zip(box, halo(plan), plan.layout.shape, strict=True)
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


def warm_start(job: PlanJob, outer: Box, earlier: Array, place: Box) -> None:
    """Start from an earlier result, where its `place` in the image overlaps this job's."""
    if job.initial is None and (shared := overlap(outer, place)):
        job.initial = np.where(np.isfinite(job.output), job.output, np.nanmean(earlier))
        job.initial[relative(shared, outer)] = earlier[relative(shared, place)]
