"""Narrows a PSF under which no scene could give so sharp an image.

No weight puts that right: such a PSF carves thick objects hollow and breaks lines into dots, while
one that is too narrow only leaves some blur.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...numerics.arrays import Array
from ...numerics.line import descend
from ...numerics.notes import Note, warning
from ...psf.frame import full_widths, is_spot, within
from ...psf.measured import resampled
from ..choose_model import usual_model
from ..measure.findings import Findings
from ..measure.levels import contrast
from ..weights.choice import tried_balance
from .evidence import Effort, Evidence, Probe, bins_for, cost
from .verdict import advantage

#: Every run pays for the first trials, so they are small. The verdict is patient, since a wide PSF
#: converges slowly. By the number of axes.
EFFORTS = {2: Effort((176, 176), (15, 15), 30, 5), 3: Effort((16, 32, 32), (8, 8, 8), 25, 5)}
#: The fewest binned pixels in a row that show anything.
LEAST_SIDE = 24
#: With less correlation in its residual than this, the PSF explains the image.
EXPLAINED = 0.05
#: The steps of each round in the log of the scale, and the least scale.
STEPS, LEAST_SCALE = (0.15, 0.1), 0.2
#: What a narrower PSF must gain, in nats for each degree of freedom. Exact PSFs and a real,
#: lopsided one gave up to 0.4 in planes and 1.2 in stacks.
LEAST_GAIN = {2: 0.55, 3: 1.7}
#: The test finds the widest PSF that the image allows, and the true one lies below that.
MARGIN = 0.92


def _ratios(scale: float, ndim: int) -> Array:
    """The voxel over that of the narrowed PSF. A PSF's depth goes with the square of its width."""
    return 1 / np.array([scale**2] * ndim + [scale] * 2)[-ndim:]


def _resampled(kernel: Array, ratios: Array) -> Array:
    kernel = resampled(kernel, np.array(kernel.shape) // 2, ratios)
    return kernel / kernel.sum()


def narrowed(kernel: Array, scale: float) -> Array:
    """The PSF that a larger aperture would give, with `scale` times the width."""
    return _resampled(kernel, _ratios(scale, kernel.ndim))


def _can_tell(found: Findings, kernel: Array) -> bool:
    if kernel.ndim not in EFFORTS or found.is_colour or not is_spot(kernel):
        return False
    is_small = min(found.crops.shape[-2:]) < LEAST_SIDE * bins_for(full_widths(kernel))[-1]
    return not is_small and not found.is_signed and contrast(found.crops) > 0


def _one_narrowing(found: Findings) -> float:
    if (given := found.kernel) is None or not _can_tell(found, given):
        return 1.0
    effort, bins = EFFORTS[given.ndim], bins_for(full_widths(given))

    def kernel(place: float) -> Array:
        ratios = _ratios(math.exp(place), given.ndim) * bins
        needed = np.minimum(ratios * effort.reach + ratios, np.array(given.shape) // 2)
        middle = within(_resampled(within(given, tuple(needed.astype(int))), ratios), effort.reach)
        return middle / middle.sum()

    def cost_at(reference: Probe, place: float, distance: float) -> float:
        return cost(evidence.trial(kernel(place + distance)), reference)

    evidence, place = Evidence(replace(found, kernel=kernel(0)), bins, effort), 0.0
    for step in STEPS:
        reference = evidence.settle(kernel(place))
        if not place and reference.correlation < EXPLAINED:
            return 1.0
        known, bounds = cost(reference, reference), (math.log(LEAST_SCALE) - place, -place)
        line = descend(partial(cost_at, reference, place), step, bounds, known)
        place += line.distance + line.remainder
        if place > -STEPS[-1]:
            return 1.0
    gain = advantage(found, bins, effort, [kernel(place), kernel(0)], ())
    return math.exp(place) if gain > LEAST_GAIN[given.ndim] else 1.0


def scale_that_fits(found: Findings) -> float:
    """The factor on a PSF's width that the image calls for. Nearly always it is 1."""
    scale, given = 1.0, found.kernel
    # A narrower PSF is tried on finer voxels, which may show that it is still too wide.
    while given is not None and scale > LEAST_SCALE and (factor := _one_narrowing(found)) < 1:
        scale = max(scale * factor * MARGIN, LEAST_SCALE)
        found = replace(found, kernel=narrowed(given, scale))
    return round(scale, 2)


def scale_for_photo(found: Findings) -> float:
    """The same factor. A photo's run is short, and is spared the test unless a trial rings."""
    if found.kernel is None or not _can_tell(found, found.kernel):
        return 1.0
    _, factor = tried_balance(found, usual_model(found, of_light=False))
    return scale_that_fits(found) if factor > 1 else 1.0


def on_narrowing(scale: float) -> Note:
    """What the user is told of it."""
    words = (
        f"the image is sharper than this PSF allows, so the PSF was narrowed to {scale:.0%} of its "
        "width (psf_scale). It is too wide: check the optics and the voxel size, or estimate it."
    )
    return warning("psf-too-wide", words)
