"""How the values are laid out: the empty ground, the bulk, and the few bright points."""

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array
from .camera import block_means

#: The bulk of a specimen is what lies below this quantile.
BULK = 0.95
#: Points count as very bright when they rise this many times as far as the bulk. Sunlit photos
#: reach about 3, and fields of stars or stray beads 30 and more.
OUTSHINING = 8.0
#: The usual brightness of a restored specimen's features is this quantile of their peaks.
FEATURES = 0.8
#: The least share of the light that makes the rest a specimen, beside its bright spots.
LEAST_LIGHT = 0.05
#: In pixels, how far a bright point's skirt is taken to reach past what can be seen of it.
SKIRT = 4
#: A specimen is signed if it dips below its ground by this share of its rise. An uneven background
#: that was subtracted leaves about 0.01.
DIP = 0.03
#: In a dark field, at least this share of the picture is ground. Photos with deep shadows have 0.3.
GROUND = 0.5


def quantiles(values: Array, *shares: float) -> list[float]:
    """Quantiles of the observed values, from a sample of them. They are 0 if there are none."""
    some = values.ravel()[:: values.size // 100_000 | 1]
    some = some[np.isfinite(some)]
    return np.quantile(some, shares).tolist() if some.size else [0.0] * len(shares)


def contrast(values: Array) -> float:
    """The standard deviation of the observed values."""
    values = values[np.isfinite(values)]
    return float(values.std()) if values.size else 0.0


def _calmed(crops: Array) -> tuple[Array, float]:
    """Means over small blocks, and the noise that is left in them."""
    means = block_means(crops, 3, 3)
    steps = np.abs(np.diff(means, axis=-1))
    return means, quantiles(steps, 0.5)[0] / 0.954  # the median step of unit noise


def is_signed(crops: Array, noise: float) -> bool:
    """Whether there are dips below both zero and the usual level, that noise cannot explain."""
    if not (crops < 0).any():
        return False
    means, error = _calmed(crops)
    error = min(error, noise)  # the steps of a busy specimen are not noise
    low, high = (end(means, initial=0, where=np.isfinite(means)) for end in (np.min, np.max))
    ground = min(quantiles(means, 0.5)[0], (low + high) / 2)
    return bool(low < -6 * error and ground - low > 6 * error + DIP * (high - ground))


def is_dark_field(crops: Array, noise: float) -> bool:
    """Whether most of the picture is as dark as its darkest parts, and the rest far brighter."""
    means = block_means(crops, 3, 3)
    low, ground = quantiles(means, 0.001, GROUND)
    high = np.max(means, initial=low, where=np.isfinite(means))
    return bool(ground - low < min(2 * noise + 0.005 * (high - low), 0.1 * (high - low)))


def bright_points(crops: Array) -> Array | None:
    """Where a few points outshine the rest of the specimen, or None if none do."""
    low, high = quantiles(crops, 0.01, BULK)
    if not np.any(crops > low + OUTSHINING * (high - low)):
        return None
    means, error = _calmed(crops)
    # With nothing but noise beside them, the bright points are the specimen.
    if not np.ptp(quantiles(means, 0.05, 0.8)) > 6 * error:
        return None
    axes = tuple(range(2, crops.ndim))
    bright = ndimage.maximum_filter(crops > low + 2 * (high - low), 2 * SKIRT + 1, axes=axes)
    return np.asarray(bright) if bright.mean() < 0.5 else None


def bright_spots(scene: Array, noise: Array) -> Array:
    """Where a restored scene has a few spots that outshine all its other features."""
    peaks = scene[(scene == ndimage.maximum_filter(scene, 5)) & (scene > 3 * noise)]
    usual = float(np.quantile(peaks, FEATURES)) if peaks.size else np.inf
    if scene.max() > OUTSHINING * usual:
        spots: Array = ndimage.maximum_filter(scene > 2 * usual, 2 * SKIRT + 1)
        # With little light beside them, the spots are the specimen.
        if scene[~spots].sum() > LEAST_LIGHT * scene.sum():
            return spots
    return np.zeros(scene.shape, bool)
