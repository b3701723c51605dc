"""Restores a box of an image as the whole run would, for previews and tiles."""

from dataclasses import replace

import numpy as np

from ..auto.measure.spectrum import roughness
from ..numerics.arrays import Array, Box, Shape
from ..operators.convolution import PeriodicBlur, light_reach
from ..operators.wiener import Wiener
from .job import PlanJob
from .plan import ChannelPlan, Plan

#: The widest halo, in pixels, that is allowed for the ringing of a 2-D blur.
FARTHEST = 384
#: In a stack, the halo leaves out this share of the PSF's light on either side, but nothing within
#: `CORE` voxels. The free boundary accounts for that haze: on four simulated widefield specimens,
#: the seams were no worse than with a halo twice as wide.
STRAY_LIGHT, CORE = 0.05, 24
#: A preview's tolerance is loosened no further than this. If the whole run's is looser still, the
#: preview takes that: at a third of it, single pixels differed by 2.6% instead of 1.1%.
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
        blur = PeriodicBlur(kernel, tuple(grid), np.float32)
        wiener = Wiener(blur, stiffness * roughness(blur.transform.frequencies()) + 1e-9)
        spread = blur.transform.inverse(wiener.resolution[None].astype("c8"), tuple(grid))[0]
        energy = (np.moveaxis(spread, axis, 0)[:FARTHEST] ** 2).reshape(FARTHEST, -1).sum(axis=1)
        reaches.append(int(np.count_nonzero(np.cumsum(energy[::-1]) > level**2)))
    return reaches


def halo(plan: Plan, level: float = 5e-4) -> Shape:
    """How far along each axis the data still affect a pixel of the result.

    The default `level` leaves about 0.15% of the intensity range.
    """
    reach, spatial = np.zeros(len(plan.layout.shape), int), plan.layout.spatial
    for kernel, channel in zip(plan.acquisition.kernels, plan.channels, strict=True):
        model = channel.model
        half = np.array(kernel.shape) // 2
        if len(spatial) > 2:
            reaches = [light_reach(kernel, axis, STRAY_LIGHT) for axis in range(kernel.ndim)]
            own = np.minimum(half, np.maximum(reaches, CORE)) + 8
        elif model.data.noise == "poisson":
            own = 4 * half + 16
        else:  # The penalty is about twenty times less stiff at an edge than in a flat part.
            stiffness = model.weight / model.prior.delta
            ringing = [_ringing(kernel, share * stiffness, level) for share in (0.05, 1)]
            own = np.max([*ringing, half + 8], axis=0)
        if model.boundary != "free":
            own = own + half + own // 2
        reach[spatial] = np.maximum(reach[spatial], own)
    return tuple(reach.tolist())


def grown(box: Box, halo: Shape, shape: Shape) -> Box:
    """The box with the real data around it."""
    sides = zip(box, halo, shape, strict=True)
    return tuple(slice(max(s.start - h, 0), min(s.stop + h, n)) for s, h, n in sides)


def cut_out(plan: Plan, outer: Box) -> Plan:
    """The plan for a box. Where it cuts the image, the scene goes on whatever the boundary."""
    whole, part = plan.acquisition, plan.part(outer)
    if whole.request.boundary == "free" or whole.kernel is None:
        return part
    mask = np.zeros(extent(outer), bool) if whole.mask is None else whole.mask[outer] != 0
    for axis, side in zip(whole.layout.spatial, whole.kernel_shape, strict=True):
        rows = np.moveaxis(mask, axis, 0)
        if outer[axis].start > 0:
            rows[: side // 2] = True
        if outer[axis].stop < whole.layout.shape[axis]:
            rows[len(rows) - side // 2 :] = True
    return part.with_data(mask=mask)


def _loosened(channel: ChannelPlan) -> ChannelPlan:
    # Under the constraint the steps are short throughout, so a looser run would end too soon.
    if channel.model.nonnegative:
        return channel
    tolerance = max(channel.method.tolerance, min(3 * channel.method.tolerance, ROUGHEST))
    return replace(channel, method=replace(channel.method, tolerance=tolerance))


def rough_job(
    plan: Plan, box: Box, earlier: tuple[Array, Box] | None = None
) -> tuple[PlanJob, Box]:
    """A job for a quick look at a box, good to 1% of the intensity range; and the box it covers.

    It starts from an `earlier` result, where that one's box overlaps. A large photo's whole run
    stops before sharp edges have settled, so fewer than one pixel in a thousand may differ by 2%.
    """
    outer = grown(box, halo(plan, 3e-3), plan.layout.shape)
    part, start = cut_out(plan, outer), None
    image, request = np.asarray(part.acquisition.image), part.acquisition.request
    if earlier and isinstance(request.initial, str) and (shared := overlap(outer, earlier[1])):
        start = np.where(np.isfinite(image), image, np.nanmean(earlier[0])).astype(request.dtype)
        start[relative(shared, outer)] = earlier[0][relative(shared, earlier[1])]
    part = replace(part.with_data(image=image), channels=tuple(map(_loosened, part.channels)))
    # The check would raise false alarms on a patch of sky.
    return PlanJob(part, start, checked=False), outer
