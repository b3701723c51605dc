"""The noise level of an image, from the image alone."""

import math

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array
from .camera import block_means

#: The least noise assumed, as a share of the intensity range. No kernel is exact enough for less.
FLOOR = 1e-3
#: The median of |n| for unit Gaussian noise n.
MEDIAN_SIZE = 0.6745
#: Noise is white if its finest detail keeps this share of the next. JPEG leaves less.
WHITE = 0.88
#: The white noise that does the harm of coarse grain, over that grain. Fitted on denoised photos.
COARSE_HARM = 1.15


def detail(data: Array, order: int = 2) -> Array:
    """Differences along the last two long axes, scaled so that white noise is unchanged."""
    for axis in [axis for axis in range(2, data.ndim) if data.shape[axis] > order][-2:]:
        data = np.diff(data, order, axis=axis) / math.sqrt(math.comb(2 * order, order))
    return data


def intensity_range(data: Array) -> float:
    """The spread of the finite values, or a positive stand-in if there is none."""
    values = data if np.isfinite(data).all() else data[np.isfinite(data)]
    if not values.size:
        return 1.0
    return float(np.ptp(values)) or abs(float(values.flat[0])) or 1.0


def noise_level(data: Array) -> float:
    """A robust estimate of the standard deviation of white noise."""
    span, stride = intensity_range(data), data.size // 300_000 | 1
    values = np.abs(detail(data).ravel()[::stride])
    # Exactly flat parts are padding or clipping, and say nothing of the noise.
    values = values[values > 1e-6 * span]
    level = (
        float(np.median(values)) / MEDIAN_SIZE if stride * values.size > 0.05 * data.size else 0.0
    )
    return max(level, FLOOR * span)


def _calmest(data: Array, order: int = 2) -> float:
    """The noise in the flattest blocks, where the scene's own detail counts least."""
    variances = block_means(detail(data, order) ** 2, 12)
    variances = variances[variances > 0]
    # In pure noise, this quantile is 0.79 of the variance.
    return math.sqrt(np.quantile(variances, 0.2) / 0.79) if variances.size >= 16 else math.nan


def _between_edges(data: Array) -> float:
    """The noise in the flatter half of the pixels, for scenes with an edge in every block."""
    smooth = ndimage.gaussian_filter(data, 1.0, axes=(-2, -1))
    slope = np.hypot(*np.gradient(smooth, axis=(-2, -1)))
    slope = ndimage.maximum_filter(slope, 3, axes=(-2, -1))[..., 1:-1, 1:-1]
    values = np.abs(detail(data))
    kept = (values > 0) & np.isfinite(slope)
    if np.count_nonzero(kept) < 200:
        return math.inf
    return float(np.median(values[kept][slope[kept] <= np.median(slope[kept])])) / MEDIAN_SIZE


def grain_level(data: Array) -> float:
    """The white noise that does as much harm as this image's, which may be coarser than a pixel."""
    fine = _calmest(data) if data.ndim > 3 and min(data.shape[-2:]) >= 32 else math.nan
    if not fine > 0:
        return noise_level(data)
    # White noise is as strong in the very finest detail. Then what is coarser is the scene.
    white = _calmest(data, 4) > WHITE * fine
    coarse = 0 if white else 2 * _calmest(block_means(data, 2))
    return max(
        min(fine, _between_edges(data)),
        COARSE_HARM * (coarse - fine),
        FLOOR * intensity_range(data),
    )
