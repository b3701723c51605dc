"""Whether a channel holds anything but noise."""

import math

import numpy as np

from ...acquisition.acquire import Acquisition
from ...numerics.arrays import Array, block_means
from ...numerics.interrupt import checkpoint

#: The most samples that are tested together.
WINDOW_SAMPLES = 2**20
#: The sides of the blocks whose means are tested: one for spots, and one for faint wide shapes.
BLOCK_SIDES = (2, 8)
#: Noise alone seldom raises a variance by this many standard errors, or a peak by this factor.
MAX_SCORE, MAX_PEAK = 4, 1.5
#: With no blur, a lone pixel this many standard deviations above the mean may be an object.
LONE_PIXEL = 8


def is_noise(data: Array, is_blurred: bool) -> bool:
    """A permutation test. Noise has the same block means as its own values in a random order."""
    known = np.isfinite(data)
    if not known.any():
        return True
    data = np.where(known, data - data[known].mean(dtype=float), 0)[None]
    if not is_blurred and data.max() > LONE_PIXEL * data.std():
        return False
    shuffled = np.random.default_rng(0).permutation(data.ravel()).reshape(data.shape)
    for side in BLOCK_SIDES:
        own, chance = block_means(data, side), block_means(shuffled, side)
        expected = data.var() * own.size / data.size
        if own.var() > expected * (1 + MAX_SCORE * math.sqrt(2 / own.size)):
            return False
        if np.ptp(own) > MAX_PEAK * np.ptp(chance):
            return False
    return True


def is_empty(acquisition: Acquisition, channel: int) -> bool:
    """Whether a channel is constant or white noise throughout. Reading ends at the first object."""
    layout, is_blurred = acquisition.layout, acquisition.kernels[channel].size > 1
    sides = list(layout.plane_shape)
    while math.prod(sides) > WINDOW_SAMPLES:
        sides[int(np.argmax(sides))] = -(-max(sides) // 2)
    counts = [-(-length // side) for length, side in zip(layout.plane_shape, sides, strict=True)]
    for index in layout.indices(channel):
        for place in np.ndindex(*counts):
            checkpoint()
            window = tuple(slice(i * n, (i + 1) * n) for i, n in zip(place, sides, strict=True))
            with np.errstate(all="ignore"):  # The run itself refuses values that overflow.
                if not is_noise(acquisition.read(layout.within(index, window)), is_blurred):
                    return False
    return True
