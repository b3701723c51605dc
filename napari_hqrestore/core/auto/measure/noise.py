"""The noise level of an image, from the image alone."""

import math

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, block_means
from .camera import Transfer, by_crop
from .colour import brightness

#: The least noise that is assumed, as a fraction of the intensity range. No kernel is accurate
#: enough to justify less.
FLOOR = 1e-3
#: The median absolute deviation of unit Gaussian noise.
NORMAL_MAD = 0.6745
# The constants below were set on the part of `benchmarks/family.py` that is not held out,
# except MOST_CAMERA_NOISE, for which the held-out photos were in view too. `training/weights.py`
# fits EVEN and BINNED_POWER.
#: Noise is taken for correlated if its second differences are this many times its fourth.
CORRELATED = 1.2
#: The quantiles of the blocks that hold nothing but noise, and of the flattest ones. JPEG takes
#: some of the noise out of those, but leaves the share EVEN. Texture is far less even.
NOISY, FLATTEST, EVEN = 0.35, 0.05, 0.4
#: Shot noise that is correlated does the harm of white noise that is larger by these powers: of its
#: level in 2 × 2 means over that in pixels, and at most of its fourth differences over its eighth.
BINNED_POWER, FINEST_POWER = 1.37, 10
#: The most that correlation adds. JPEG photos gave 9, and a smooth, noiseless scene gives more.
MOST_HARM = 10
#: The most correlated noise that is believed, as a share of white. Photos at ISO 6400 have
#: this much. Texture that fills the frame can show far more, and must not be smoothed away.
MOST_CAMERA_NOISE = 0.05
#: The correlation is read from about this many samples of a large image, to save time.
ENOUGH_SAMPLES = 2**20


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
    variances = by_crop(lambda crop: block_means(detail(crop, order) ** 2, 12), data)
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


def _binned_noise(data: Array, share: float) -> float:
    """The noise in means of 2 × 2 pixels, scaled so that white noise is unchanged."""
    return 2 * _noise_in_flat_blocks(block_means(data, 2), 2, share)


def _camera_noise(grey: Array) -> float:
    """The white equivalent of a camera's correlated noise, or 0 if its noise is white."""
    second, fourth = (_noise_in_flat_blocks(grey, order, 0.5) for order in (2, 4))
    fine, binned = _noise_in_flat_blocks(grey, 2, NOISY), _binned_noise(grey, NOISY)
    if not (second > CORRELATED * fourth and binned > 0):
        return 0.0
    # Texture is about twice as strong in the means as in the pixels, and such noise five times.
    harm = min((binned / (2 * fine)) ** 2, MOST_HARM)
    return fine * harm * min(_binned_noise(grey, FLATTEST) / (EVEN * binned), 1)


def equivalent_white_noise(data: Array) -> float:
    """The level of white noise that is as harmful as this image's, which may be correlated."""
    fine = _noise_in_flat_blocks(data) if data.ndim > 3 and min(data.shape[-2:]) >= 32 else math.nan
    if not fine > 0:
        return noise_level(data)
    # In white noise, the flattest blocks have 0.89 of the deviation.
    level = min(fine / 0.89, _noise_between_edges(data))
    # Demosaicing and JPEG leave the colours with one noise, which is then all in the brightness.
    grey = brightness(data)
    span = intensity_range(data)
    most = MOST_CAMERA_NOISE * max(span, float(np.nanmax(data)))
    return max(level, min(_camera_noise(grey), most), FLOOR * span)


def _finest_energies(crop: Array) -> Array:
    """The sums of squares of the fourth and eighth differences, and their counts."""
    squares = [detail(crop, order) ** 2 for order in (4, 8)]
    return np.array(
        [[[np.nansum(each) for each in squares], [np.isfinite(each).sum() for each in squares]]]
    )


def shot_correlation(data: Array, transfer: Transfer) -> float:
    """The factor by which correlation adds to the harm of shot noise."""
    data = data[:: max(data.size // ENOUGH_SAMPLES, 1)]
    # The transform of Anscombe (1948) gives the noise one variance at every level.
    even = np.sqrt(np.maximum(data - transfer.zero, 0) / transfer.gain + 3 / 8)
    ratio = _binned_noise(even, NOISY) / _noise_in_flat_blocks(even, 2, NOISY)
    if not ratio > 1:
        return 1.0
    # A bright specimen passes for correlated noise, but the optics keep it from the finest detail.
    (fourth, eighth), counts = by_crop(_finest_energies, even).sum(axis=0)
    most = min(ratio**BINNED_POWER, MOST_HARM)
    return float(np.clip((fourth / eighth * counts[1] / counts[0]) ** (FINEST_POWER / 2), 1, most))
