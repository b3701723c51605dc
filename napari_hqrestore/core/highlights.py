"""Data weights that keep clipped lights from ringing."""

import numpy as np
from scipy import ndimage

from .arrays import Array


def rim_weights(data: Array, clipped: Array, saturation: float) -> Array:
    """Little weight next to a clipped light in the dark, and nearly all next to white paper.

    The rim of such a light is steeper than any kernel is exact, and a fit to it rings.
    """
    axes = tuple(range(1, data.ndim))
    rim = ndimage.maximum_filter(clipped, 7, axes=axes)
    level = ndimage.uniform_filter(data, 31, np.float32, axes=axes) / np.float32(saturation or 1)
    return np.where(rim, np.clip(level / 0.8, 0.3, 1) ** 4, np.float32(1))
