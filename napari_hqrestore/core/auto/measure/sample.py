"""The parts of an image from which its automatic settings are chosen.

Their places depend on the shape alone, so an image in memory and one on disk get the same settings,
and a large one is never read whole.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from ...acquisition.gaps import fill_gaps
from ...numerics.arrays import Array, Box, Shape, block_means
from .camera import BLOCK
from .empty import is_noise
from .levels import contrast, quantiles

#: The most samples that are read without cropping, by the number of spatial axes.
MAX_SAMPLES = {1: 2**19, 2: 2**19, 3: 2**20}
#: The least sides of a crop, by the number of spatial axes.
CROP_SIDES = {1: (2**16,), 2: (256, 256), 3: (48, 96, 96)}
MAX_CROPS = 24
MAX_PLANES = 6
#: A frame with less than this share of another's contrast shows only the sensor's own pattern.
UNEXPOSED = 0.02


def spread(count: int, most: int) -> list[int]:
    """Up to `most` indices, at the centres of equal intervals."""
    taken = min(count, most)
    return [(2 * index + 1) * count // (2 * taken) for index in range(taken)]


def sees_all(planes: int, shape: Shape) -> bool:
    """Whether the crops cover all of `planes` images of this shape."""
    return planes <= MAX_PLANES and math.prod(shape) <= MAX_SAMPLES[min(len(shape), 3)]


def windows(shape: Shape, kernel: Shape, most: int = MAX_CROPS) -> Iterator[Box]:
    """Crops that are spread evenly over a plane, or the whole of a small one."""
    if sees_all(1, shape):
        yield tuple(slice(0, n) for n in shape)
        return
    least = ((16,) * len(shape) + CROP_SIDES[min(len(shape), 3)])[-len(shape) :]
    ratio = 4 if len(shape) < 3 else 1.5  # This is a crop's side over the kernel's.
    sides = [min(n, max(a, int(ratio * k))) for n, a, k in zip(shape, least, kernel, strict=True)]
    counts = [round(n / side) for n, side in zip(shape, sides, strict=True)]
    while math.prod(counts) > most:
        counts[int(np.argmax(counts))] -= 1
    starts = [
        [min(max(middle - side // 2, 0), n - side) for middle in spread(n, count)]
        for n, side, count in zip(shape, sides, counts, strict=True)
    ]
    for corner in product(*starts):
        yield tuple(slice(low, low + side) for low, side in zip(corner, sides, strict=True))


def _exposed(frames: list[Array]) -> Array:
    """The crops of the frames that show a specimen, or of all if none does."""
    contrasts = [contrast(block_means(frame, BLOCK)) for frame in frames]
    pairs = zip(frames, contrasts, strict=True)
    shown = [frame for frame, own in pairs if own >= UNEXPOSED * max(contrasts)]
    shown = [frame for frame in shown if not all(is_noise(crop, True) for crop in frame)]
    return np.concatenate(shown or frames)


def crops(read: Callable[[int, Box], Array], planes: int, shape: Shape, kernel: Shape) -> Array:
    """Crops from a few of the planes, as (crop, colour, *spatial), with NaN for infinity."""
    numbers = spread(planes, MAX_PLANES)
    places = list(windows(shape, kernel, MAX_CROPS // len(numbers)))
    stack = np.array([read(number, window) for number in numbers for window in places], float)
    stack[np.isinf(stack)] = np.nan
    return _exposed(np.split(stack, len(numbers))) if planes > 1 else stack


def busiest(stack: Array, count: int) -> Array:
    """The crops with the most contrast."""
    flat = np.ma.masked_invalid(stack.reshape(len(stack), -1)[:, ::7])
    energy = (flat.var(axis=1) * flat.count(axis=1)).filled(0)
    return stack[np.argsort(-energy, kind="stable")[:count]]


def boxes(shape: Shape, sides: Shape, count: Callable[[int, int], int]) -> list[Box]:
    """Boxes from end to end of each axis. `count` says how many, from the length and the side."""
    places = []
    for n, side in zip(shape, sides, strict=True):
        starts = np.linspace(0, max(n - side, 0), count(n, side)).astype(int).tolist()
        places.append([slice(start, min(start + side, n)) for start in starts])
    return list(product(*places))


def richest_of(stack: Array, places: list[Box]) -> tuple[Array, Box]:
    """The crop, and the place in it, with the most contrast outside highlights."""
    (top,) = quantiles(stack, 0.99)

    def energy(choice: tuple[Array, Box]) -> float:
        part = choice[0][:, *choice[1]]
        values = part[..., ::3, ::3] if part.ndim > 2 else part
        values = values[np.isfinite(values)]
        # Highlights are compressed, so a few bright points count for little but beat an empty
        # window.
        compressed = np.minimum(values, top + (values - top) / 30)
        return float(compressed.var() * values.size) if values.size else 0.0

    return max(product(stack, places), key=energy)


def richest(stack: Array, sides: Shape) -> Array:
    """The richest window of about these `sides`."""
    pairs = zip(stack.shape[2:], sides, strict=True)
    sides = tuple(n if n <= 1.25 * side else side for n, side in pairs)
    places = boxes(stack.shape[2:], sides, lambda n, side: math.ceil(2 * n / side - 1) or 1)
    crop, box = richest_of(stack, places)
    return crop[:, *box]


def filled(stack: Array) -> Array:
    """The crops, with each missing sample replaced by its nearest observed neighbour."""
    return stack if np.isfinite(stack).all() else np.array(list(map(fill_gaps, stack)))
