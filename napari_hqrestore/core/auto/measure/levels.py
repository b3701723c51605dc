"""The distribution of intensities: the background, the bulk, and the few bright points."""

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, block_means

#: The bulk of a specimen is what lies below this quantile.
BULK = 0.95
#: Points count as very bright when they are this many times as far above the background as the bulk
#: is. Sunlit photos reach about 3, and fields of stars or stray beads 30 and more.
BRIGHT_RATIO = 8.0
#: How far a bright point's halo is assumed to extend beyond its visible part, in pixels.
HALO_MARGIN = 4
#: A specimen is signed if it dips below its background by this fraction of its height above it.
#: Subtracting an uneven background leaves about 0.01.
MIN_DIP = 0.03
#: In a dark field, at least this fraction of the picture is background. Photos with deep shadows
#: have 0.3.
BACKGROUND_FRACTION = 0.5


def quantiles(values: Array, *shares: float) -> list[float]:
    """Quantiles of the observed values, from a sample of them. They are 0 if there are none."""
    some = values.ravel()[:: values.size // 100_000 | 1]
    some = some[np.isfinite(some)]
    return np.quantile(some, shares).tolist() if some.size else [0.0] * len(shares)


def contrast(values: Array) -> float:
    """The standard deviation of the observed values."""
    values = values[np.isfinite(values)]
    return float(values.std()) if values.size else 0.0


def _binned(crops: Array) -> tuple[Array, float]:
    """Means over small blocks, and the standard deviation of the noise in those means."""
    means = block_means(crops, 3, 3)
    steps = np.abs(np.diff(means, axis=-1))
    return means, quantiles(steps, 0.5)[0] / 0.954  # That is the median |difference| of unit noise.


def is_signed(crops: Array, noise: float) -> bool:
    """Whether values dip below both zero and the background by more than noise explains."""
    if not (crops < 0).any():
        return False
    means, error = _binned(crops)
    error = min(error, noise)  # Differences overestimate the noise of a textured specimen.
    low, high = (end(means, initial=0, where=np.isfinite(means)) for end in (np.min, np.max))
    background = min(quantiles(means, 0.5)[0], (low + high) / 2)
    return bool(low < -6 * error and background - low > 6 * error + MIN_DIP * (high - background))


def is_dark_field(crops: Array, noise: float) -> bool:
    """Whether most of the picture is as dark as its darkest parts, and the rest far brighter."""
    means = block_means(crops, 3, 3)
    low, background = quantiles(means, 0.001, BACKGROUND_FRACTION)
    high = np.max(means, initial=low, where=np.isfinite(means))
    return bool(background - low < min(2 * noise + 0.005 * (high - low), 0.1 * (high - low)))


def bright_points(crops: Array) -> Array | None:
    """A mask of the few points that are far brighter than the rest, or None if there are none."""
    low, high = quantiles(crops, 0.01, BULK)
    if not np.any(crops > low + BRIGHT_RATIO * (high - low)):
        return None
    means, error = _binned(crops)
    # If the rest is only noise, the bright points are the specimen.
    if not np.ptp(quantiles(means, 0.05, 0.8)) > 6 * error:
        return None
    axes = tuple(range(2, crops.ndim))
    bright = ndimage.maximum_filter(crops > low + 2 * (high - low), 2 * HALO_MARGIN + 1, axes=axes)
    return np.asarray(bright) if bright.mean() < 0.5 else None
