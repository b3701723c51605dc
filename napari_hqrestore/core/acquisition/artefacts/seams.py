"""Seams: steps that cross a whole plane more abruptly than any lens draws an edge.

They bound what is no part of the picture, such as a band of stimulation light or a caption's strip.
"""

import numpy as np

from ...numerics.arrays import Array

#: A seam's step is this many times the usual difference between neighbours, and this many times
#: the steps two lines away. An edge under a blur with a σ of 1 pixel has about 5 times those.
STEP, ABRUPT = 6, 8
#: The most pixels of a line that its step is read from, and the fewest.
MOST_PIXELS, LEAST_PIXELS = 32, 16


def _offsets(planes: Array) -> Array:
    """How far the seams have moved each row of (..., y, x) planes from most of the others."""
    steps = np.diff(planes[..., :: max(planes.shape[-1] // MOST_PIXELS, 1)], axis=-2)
    steps = np.nan_to_num(steps)
    usual = np.median(np.abs(steps), axis=(-2, -1))[..., None]
    # Three quarters of the row must step the same way.
    low, high = np.quantile(steps, [0.25, 0.75], axis=-1)
    sizes = np.maximum(low, 0) + np.minimum(high, 0)
    around = np.abs(np.pad(sizes, [(0, 0)] * (sizes.ndim - 1) + [(2, 2)]))
    least = np.maximum(STEP * usual, ABRUPT * np.minimum(around[..., :-4], around[..., 4:]))
    seams = np.where((np.abs(sizes) > least) & (usual > 0), (low + high) / 2, 0)
    offsets = np.cumsum(np.insert(seams, 0, 0, axis=-1), axis=-1)
    offsets -= np.quantile(offsets, 0.5, axis=-1, keepdims=True, method="lower")
    # The two steps of a band never quite cancel.
    return np.asarray(np.abs(offsets) > np.abs(seams).max(axis=-1, keepdims=True) / 3)


def beyond_seams(planes: Array) -> Array:
    """A mask of the rows and columns that seams part from the bulk of each plane."""
    if min(planes.shape[-2:]) < LEAST_PIXELS:
        return np.zeros(planes.shape, bool)
    return np.asarray(_offsets(planes)[..., None] | _offsets(planes.swapaxes(-2, -1))[..., None, :])
