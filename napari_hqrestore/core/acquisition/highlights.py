"""Data weights that suppress ringing around saturated highlights."""

from itertools import product

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array
from ..numerics.parallel import each

# These were set on simulated night scenes and on clipped pages of text.
#: The widths in pixels of the dilation that gives the rim around clipped values, and of the
#: neighbourhood whose mean sets the rim's weight.
RIM_WIDTH, NEIGHBOURHOOD = 7, 31
#: A neighbourhood at PAPER_LEVEL of the saturation level is taken for white paper. A darker one
#: counts as at least MIN_RATIO of that brightness.
PAPER_LEVEL, MIN_RATIO = 0.8, 0.3
#: The rows that are filtered at a time. Bands without a clipped value are skipped.
BAND = 256


def rim_weights(data: Array, clipped: Array, saturation: float) -> Array:
    """Weights that are low beside a clipped highlight in the dark, and near 1 beside white paper.

    The edge of such a highlight is so steep that any error in the kernel makes a fit to it ring.
    """
    weights, reach = np.ones(data.shape, np.float32), NEIGHBOURHOOD // 2

    def visit(place: tuple[int, int]) -> None:
        colour, low = place
        rows = slice(max(low - reach, 0), low + BAND + reach)
        if not clipped[colour, rows].any():
            return
        inside = slice(low - rows.start, low - rows.start + BAND)
        rim = ndimage.maximum_filter(clipped[colour, rows], RIM_WIDTH)[inside]
        level = ndimage.uniform_filter(data[colour, rows], NEIGHBOURHOOD, np.float32)[inside][rim]
        level /= np.float32(saturation or 1)
        weights[colour, low : low + BAND][rim] = np.clip(level / PAPER_LEVEL, MIN_RATIO, 1) ** 4

    each(visit, list(product(range(len(data)), range(0, data.shape[1], BAND))))
    return weights
