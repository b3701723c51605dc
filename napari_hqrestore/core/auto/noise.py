"""The noise level of an image, from the image alone."""

import math

import numpy as np

from ..arrays import Array

#: The least noise assumed, as a share of the intensity range. No kernel is exact enough for less.
FLOOR = 1e-3


def detail(data: Array) -> Array:
    """Second differences along the last two long axes, scaled so that white noise is unchanged."""
    for axis in [axis for axis in range(2, data.ndim) if data.shape[axis] >= 3][-2:]:
        data = np.diff(data, 2, axis=axis) / math.sqrt(6)
    return data


def intensity_range(data: Array) -> float:
    """The spread of the finite values, or a positive stand-in if there is none."""
    values = data[np.isfinite(data)]
    if not values.size:
        return 1.0
    return float(np.ptp(values)) or abs(float(values[0])) or 1.0


def noise_level(data: Array) -> float:
    """A robust estimate of the standard deviation of white noise."""
    span = intensity_range(data)
    values = np.abs(detail(data))
    # Exactly flat parts are padding or clipping, and say nothing of the noise.
    values = values[values > 1e-6 * span]
    level = float(np.median(values)) / 0.6745 if values.size > 0.05 * data.size else 0.0
    return max(level, FLOOR * span)
