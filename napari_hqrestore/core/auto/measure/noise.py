"""The noise level of an image, from the image alone."""

import math

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array
from .camera import Transfer, block_means

#: The least noise that is assumed, as a fraction of the intensity range. No kernel is accurate
#: enough to justify less.
FLOOR = 1e-3
#: The median absolute deviation of unit Gaussian noise.
NORMAL_MAD = 0.6745
#: Noise is taken for correlated if its second differences are this many times its fourth. JPEG
#: photos gave 1.2 to 1.5, and the finest texture under white noise 1.18.
CORRELATED = 1.2
#: The quantile of the blocks at which it is measured. JPEG takes all the noise out of the flattest.
NOISY = 0.35
#: Correlated noise does the harm of white noise that is larger by these powers: of its level in
#: 2 × 2 means over that in pixels, and at most of its fourth differences over its eighth. They were
#: set on the part of `benchmarks/choices.py` that is not held out.
BINNED_POWER, FINEST_POWER = 1.2, 10
#: The most that this factor can be. JPEG photos gave 9, and a smooth, noiseless scene gives more.
MOST_HARM = 10


def detail(data: Array, order: int = 2) -> Array:
    """Differences along the last two long axes, scaled so that white noise is unchanged."""
    for axis in [axis for axis in range(2, data.ndim) if data.shape[axis] > order][-2:]:
        data = np.diff(data, order, axis=axis) / math.sqrt(math.comb(2 * order, order))
    return data


def intensity_range(data: Array) -> float:
    """The range of the finite values, or a positive substitute if that range is zero."""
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
    enough = stride * values.size > 0.05 * data.size
    level = float(np.median(values)) / NORMAL_MAD if enough else 0.0
    return max(level, FLOOR * span)


def _noise_in_flat_blocks(data: Array, order: int = 2, share: float = 0.2) -> float:
    """The noise in the flattest blocks, where the scene's own detail counts least."""
    variances = block_means(detail(data, order) ** 2, 12)
    variances = variances[variances > 0]
    return math.sqrt(np.quantile(variances, share)) if variances.size >= 16 else math.nan


def _noise_between_edges(data: Array) -> float:
    """The noise in the flatter half of the pixels, for scenes with an edge in every block."""
    smooth = ndimage.gaussian_filter(data, 1.0, axes=(-2, -1))
    slope = np.hypot(*np.gradient(smooth, axis=(-2, -1)))
    slope = ndimage.maximum_filter(slope, 3, axes=(-2, -1))[..., 1:-1, 1:-1]
    values = np.abs(detail(data))
    kept = (values > 0) & np.isfinite(slope)
    if np.count_nonzero(kept) < 200:
        return math.inf
    return float(np.median(values[kept][slope[kept] <= np.median(slope[kept])])) / NORMAL_MAD


def _for_correlation(data: Array) -> float:
    """The factor by which correlation adds to the harm of the noise in the finest detail."""
    binned, fine = (_noise_in_flat_blocks(each, 2, NOISY) for each in (block_means(data, 2), data))
    ratio = 2 * binned / fine
    return min(ratio**BINNED_POWER, MOST_HARM) if ratio > 1 else 1.0


def equivalent_white_noise(data: Array) -> float:
    """The level of white noise that is as harmful as this image's, which may be correlated."""
    fine = _noise_in_flat_blocks(data) if data.ndim > 3 and min(data.shape[-2:]) >= 32 else math.nan
    if not fine > 0:
        return noise_level(data)
    # In white noise, the flattest blocks have 0.89 of the deviation.
    level = min(fine / 0.89, _noise_between_edges(data))
    # Demosaicing and JPEG leave the colours with one noise, which is then all in the brightness.
    grey = data.sum(axis=1, keepdims=True) / math.sqrt(data.shape[1])
    second, fourth = (_noise_in_flat_blocks(grey, order, 0.5) for order in (2, 4))
    if second > CORRELATED * fourth:
        level = max(level, _noise_in_flat_blocks(grey, 2, NOISY) * _for_correlation(grey))
    return max(level, FLOOR * intensity_range(data))


def shot_correlation(data: Array, transfer: Transfer) -> float:
    """The same factor for noise whose variance follows the level."""
    # The transform of Anscombe (1948) gives the noise one variance at every level.
    even = np.sqrt(np.maximum(data - transfer.zero, 0) / transfer.gain + 3 / 8)
    if not (factor := _for_correlation(even)) > 1:
        return 1.0
    # A bright specimen passes for correlated noise, but the optics keep it from the finest detail.
    fourth, eighth = (np.nanmean(detail(even, order) ** 2) for order in (4, 8))
    return float(np.clip((fourth / eighth) ** (FINEST_POWER / 2), 1, factor))
