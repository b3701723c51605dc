"""Data weights that keep clipped lights from ringing."""

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array

# These were set on simulated night scenes and on clipped pages of text.
#: In pixels, the width of the rim around clipped values, and of the surroundings it is judged by.
RIM, SURROUNDINGS = 7, 31
#: Surroundings this bright, as a share of the saturation, are paper. The darkest count as DARKEST.
PAPER, DARKEST = 0.8, 0.3


def rim_weights(data: Array, clipped: Array, saturation: float) -> Array:
    """Little weight next to a clipped light in the dark, and nearly all next to white paper.

    The rim of such a light is steeper than any kernel is exact, and a fit to it rings.
    """
    axes = tuple(range(1, data.ndim))
    rim = ndimage.maximum_filter(clipped, RIM, axes=axes)
    level = ndimage.uniform_filter(data, SURROUNDINGS, np.float32, axes=axes) / np.float32(
        saturation or 1
    )
    return np.where(rim, np.clip(level / PAPER, DARKEST, 1) ** 4, np.float32(1))
