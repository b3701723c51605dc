"""The parts of a channel that are searched for artefacts.

They depend on the shape alone, so an image in memory and one on disk give the same findings,
and a large one is never read whole.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...numerics.arrays import Array, Box, Shape, block_means

#: The most samples that are read in one piece. The sizes in this module keep the search to a few
#: percent of a run's time.
MAX_SAMPLES = 2**20
#: The most single planes that are searched.
MAX_PLANES = 12
#: How many strips cross a large plane along each axis, and their width in pixels.
STRIPS, STRIP_WIDTH = 3, 48
#: The number of blocks along each lateral side of a stack, and a block's least side in pixels.
BLOCKS_PER_SIDE, MIN_BLOCK_SIDE = 9, 6


@dataclass(frozen=True)
class Patch:
    """Values as (colour, z, y, x), with NaN where unobserved, and their corner's z, y and x."""

    values: Array
    corner: Shape


#: Reads a (z, y, x) box from the stack with a given index. A 2-D image is a stack of depth 1.
Reader = Callable[[int, Box], Patch]


def evenly(count: int, most: int) -> list[int]:
    """Up to `most` evenly spaced indices, with both ends, where registration pads the most."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def sheets(read: Reader, stacks: int, shape: Shape) -> list[Patch]:
    """A few single planes, or strips right across them if they are large."""
    depth, height, width = shape
    rows, columns = slice(0, height), slice(0, width)
    places = [(rows, columns)]
    if height * width > MAX_SAMPLES // 4 and max(height, width) > STRIPS * STRIP_WIDTH:
        places = [(part, columns) for part in _strips(height)]
        places += [(rows, part) for part in _strips(width)]
    area = sum((y.stop - y.start) * (x.stop - x.start) for y, x in places)
    numbers = evenly(stacks * depth, min(max(MAX_SAMPLES // 2 // area, 3), MAX_PLANES))
    planes = [divmod(number, depth) for number in numbers]
    return [read(stack, (slice(z, z + 1), *place)) for stack, z in planes for place in places]


def _strips(length: int) -> list[slice]:
    starts = evenly(length - STRIP_WIDTH + 1, STRIPS) if length > STRIPS * STRIP_WIDTH else []
    return [slice(start, start + STRIP_WIDTH) for start in starts]


def cores(read: Reader, stack: int, shape: Shape) -> Iterator[Patch]:
    """Nine windows through the whole depth of a stack, or all of a small one."""
    if math.prod(shape) <= MAX_SAMPLES:
        yield read(stack, tuple(slice(0, n) for n in shape))
        return
    side = max(math.isqrt(MAX_SAMPLES // shape[0]) // 3, 3 * MIN_BLOCK_SIDE)
    parts = []
    for length in shape[1:]:
        own = min(side, max(length // 3, 1))
        starts = {(2 * i + 1) * length // 6 - own // 2 for i in range(3)}
        parts.append([slice(start, start + own) for start in sorted(starts)])
    for place in product(*parts):
        yield read(stack, (slice(0, shape[0]), *place))


def along_z(windows: list[Array]) -> Array:
    """The mean of each block of (z, y, x) windows in each plane, as (z, block).

    It is NaN where a block has lost pixels that it has in other planes, and so cannot be compared.
    """
    found, most = [], BLOCKS_PER_SIDE // math.isqrt(len(windows))
    for values in windows:
        known, side = np.isfinite(values), max(MIN_BLOCK_SIDE, min(values.shape[1:]) // most)
        means, shares = block_means(np.array([np.where(known, values, 0), known], float), side)
        whole = np.isclose(shares, shares.max(axis=0)) & (shares > 0)
        found.append((means / np.where(whole, shares, np.nan)).reshape(len(values), -1))
    return np.concatenate(found, axis=1)


def is_noisy(heights: Array, beside: Array) -> bool:
    """Whether the pixels near a constant area are noisy, unlike the flat colours of a drawing.

    `heights` and `beside` are adjacent pixels, minus the constant. At low photon counts neighbours
    are often equal too, so fewer changes suffice if the data never take the constant's value.
    """
    apart = heights.all() and len(np.unique(heights)) > 2
    changes = np.count_nonzero(heights != beside)
    return bool(changes > (0.03 if apart else 0.4) * np.count_nonzero(heights))


def grain(windows: list[Array]) -> Array:
    """The noise's standard deviation in each plane of (z, y, x) windows; 0 if it is constant."""
    steps = [np.diff(w[:, :: max(w.shape[1] // 16, 1)], 2).reshape(len(w), -1) for w in windows]
    squares = np.concatenate(steps, axis=1, dtype=float) ** 2
    return np.sqrt(np.nansum(squares, axis=1) / np.isfinite(squares).sum(axis=1).clip(1) / 6)
