"""Samples that were not observed."""

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array


def fill_gaps(data: Array, valid: Array) -> Array:
    """Give each unobserved pixel the value of the nearest observed one."""
    filled = np.zeros_like(data)
    for out, values, known in zip(filled, data, valid, strict=True):
        if known.any():
            nearest = ndimage.distance_transform_edt(
                ~known, return_distances=False, return_indices=True
            )
            out[...] = values[tuple(nearest)]
    return filled
