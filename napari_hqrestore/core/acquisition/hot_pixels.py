"""Finds lone pixels that are brighter than any scene could make them through the blur."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array

#: A pixel is hot if it falls this share of the way to its surroundings in one step. The image of a
#: point is tested against a lower share, to leave a margin for noise.
HOT_FALL, POINT_FALL = 0.8, 0.7
_RING = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]).T


def _lone(plane: Array, margin: Callable[[Array], Array], share: float) -> tuple[Array, Array]:
    """Pixels whose fall within one step is `share` of that within two, and their surroundings."""
    padded = np.pad(plane, 2, mode="reflect")
    up, down = padded[1:-3, 2:-2], padded[3:-1, 2:-2]
    left, right = padded[2:-2, 1:-3], padded[2:-2, 3:-1]
    level = np.maximum(np.minimum(up, down), np.minimum(left, right))
    places = np.array(np.nonzero(plane - level > margin(level)))
    near, far = (padded[tuple(places[:, None] + 2 + n * _RING[..., None])] for n in (1, 2))
    # The second brightest neighbour, so that a pair of hot pixels is found and a line is not.
    value, level = plane[tuple(places)], np.sort(near, axis=0)[-2]
    fall = value - level
    hot = (fall > margin(level)) & (fall > share * (value - np.median(far, axis=0)))
    return places[:, hot], level[hot]


def can_tell(kernel: Array) -> bool:
    """Whether the image of a point is wide enough to be told from a hot pixel."""
    if kernel.ndim < 2:
        return False
    planes = np.pad(kernel.reshape(-1, *kernel.shape[-2:]), [(0, 0), (2, 2), (2, 2)])
    margin = 0.1 * kernel.max()
    return not any(_lone(p, lambda v: np.full_like(v, margin), POINT_FALL)[1].size for p in planes)


def flatten_hot_pixels(data: Array, margin: Callable[[Array], Array]) -> list[tuple[Array, ...]]:
    """Lower each hot pixel to its surroundings, and return an index for those of each plane.

    `margin` gives, for a level, the most that noise could add to it.
    """
    found = []
    if data.ndim >= 3 and min(data.shape[-2:]) >= 3:
        for index in np.ndindex(data.shape[:-2]):
            places, levels = _lone(data[index], margin, HOT_FALL)
            if levels.size:
                found.append((*(np.full(levels.size, i) for i in index), *places))
                data[found[-1]] = levels
    return found


def without_outliers(data: Array, noise: float) -> Array:
    """A copy in which each pixel that is far from the median around it has become that median."""
    median = ndimage.median_filter(data, 3, axes=tuple(range(1, data.ndim))[-2:])
    return np.where(np.abs(data - median) > 4 * noise, median, data)
