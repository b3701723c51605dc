"""The camera's noise, background and saturation level, estimated from crops of the image.

Each estimate is exactly equivariant to a change of the image's scale or offset.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import optimize

from ...numerics.arrays import Array, block_means
from ...numerics.parallel import each
from .levels import contrast, quantiles

#: The side, in pixels, of the blocks over which means and variances are taken.
BLOCK = 8
# The thresholds below separate simulated photon counts from photos and from constant noise.
#: The reduced χ² of a constant variance above which the variance is taken to rise with the level.
MIN_CHI_SQUARE = 3
#: A photo's texture may rise too. So in 2-D, shot noise must add this much variance over that of
#: the darkest level, and the fit's median standardised residual must stay below this.
PICTURE_RISE, MAX_MISFIT = 2.7, 1.4


def by_crop(function: Callable[[Array], Array], stack: Array) -> Array:
    """A function of the crops, taken one at a time so that its passes stay in the cache."""
    return np.concatenate(each(function, np.split(stack, len(stack))))


def _block_moments(stack: Array) -> Array:
    detail, level = stack, stack
    for axis in range(2, stack.ndim):
        steps = 4 if axis >= stack.ndim - 2 else 2
        if stack.shape[axis] >= 12:
            detail = np.diff(detail, steps, axis) / math.sqrt(math.comb(2 * steps, steps))
            level = level[(*[slice(None)] * axis, slice(steps // 2, -steps // 2))]
    return np.stack([block_means(a, BLOCK, 2).ravel() for a in (level, detail**2)], axis=1)


def _variances(stack: Array) -> tuple[Array, Array]:
    """Each block's mean and high-pass variance. In a blurred image, that variance is noise."""
    levels, variances = by_crop(_block_moments, stack).T
    kept = variances > 0  # This leaves out NaN, padding and clipping.
    return levels[kept], variances[kept]


@dataclass(frozen=True)
class Transfer:
    """The photon transfer curve: variance = gain · (level − zero)."""

    gain: float
    zero: float
    #: Whether the variance rises significantly with the level.
    rises: bool
    #: Whether the data follow the curve so well that a constant variance would be a poor model.
    photon_limited: bool


def _binned(levels: Array, variances: Array) -> Array:
    """Rows of level, variance and count, in bins that widen as the level rises."""
    low = np.quantile(levels, 0.002)
    bins = (20 * np.sqrt(np.maximum(levels - low, 0) / (levels.max() - low))).astype(int)
    rows = []
    for number in np.unique(bins):
        level, variance = levels[bins == number], variances[bins == number]
        # Edges and hot pixels are high outliers. At low counts, the median alone is biased low.
        inliers = variance <= 4 * np.quantile(variance, 0.6)
        rows.append((level[inliers].mean(), variance[inliers].mean(), np.count_nonzero(inliers)))
    return np.array(rows)


def _error(count: Array) -> Array:
    """The relative error of a variance that is the mean of so many blocks'."""
    return np.sqrt(0.3 / count + 0.03**2)


def _chi_square(values: Array, count: Array) -> float:
    """The reduced χ² of one value for all bins."""
    return float(np.mean((np.log(values / np.average(values, weights=count)) / _error(count)) ** 2))


def photon_transfer(stack: Array) -> Transfer | None:
    """Fit the variance against the level. None if the variance does not rise with the level."""
    levels, variances = _variances(stack)
    if levels.size < 16 or np.ptp(np.quantile(levels, [0.002, 1])) <= 1e-9 * np.abs(levels).max():
        return None
    level, variance, count = _binned(levels, variances).T
    if len(level) < 4:
        return None
    light, unit = (level - level[0]) / np.ptp(level), variance.mean()
    # The quadratic term absorbs the specimen's own detail, which grows faster than its shot noise.
    design, error = np.vander(light, 3, increasing=True), _error(count)
    fitted = variance / unit
    for _ in range(4):
        scale = 1 / (error * np.maximum(fitted, 1e-9))
        terms = optimize.nnls(design * scale[:, None], variance / unit * scale)[0]
        fitted = design @ terms
    if terms[1] < 1e-3:
        return None
    gain = terms[1] * unit / np.ptp(level)
    misfit = np.median(np.abs(variance / unit - fitted) / (error * np.maximum(fitted, 1e-9)))
    rises = _chi_square(variance, count) > MIN_CHI_SQUARE
    limited = rises and (
        stack.ndim > 4 or (terms[1] > PICTURE_RISE * terms[0] and misfit < MAX_MISFIT)
    )
    return Transfer(float(gain), float(level[0] - terms[0] * unit / gain), rises, bool(limited))


def may_be_counts(stack: Array) -> bool:
    """Whether a variance in proportion to the values fits about as well as a constant one."""
    levels, variances = _variances(stack)
    if not levels.size or not np.ptp(levels) or (stack < 0).any():
        return False
    level, variance, count = _binned(levels, variances).T
    if not level.all():
        return False
    constant, proportional = (_chi_square(v, count) for v in (variance, variance / level))
    return proportional < constant + 1


def darkest(stack: Array, variance: Callable[[float], float], zero: float, is_raw: bool) -> float:
    """The level of the empty background, or a level safely below the scene if none is empty.

    `variance` maps a level to the variance of its noise. The result is never below `zero`.
    """
    floors = []
    for side, depth in ((BLOCK, 2), (3, 3)):
        blocks = block_means(stack, side, depth)
        means = blocks[np.isfinite(blocks)]
        if not means.size:
            return zero
        low, share = float(np.quantile(means, 0.001)), blocks.size / stack.size
        error = math.sqrt(share * max(variance(float(np.quantile(means, 0.05))), 0))
        floors.append((means, low, error))
    (means, low, error), (_, fine, fine_error) = floors
    if not is_raw:  # Processed noise fits no model in the dark, so its scatter there counts too.
        pairs = blocks[..., 1:] + blocks[..., :-1]
        scatter = contrast(np.diff(blocks)[pairs <= quantiles(pairs, 0.1)[0]]) / 2**0.5
        fine_error = min(max(scatter, fine_error), 2 * fine_error)
    level = float(np.median(means[means <= low + 6 * error]))
    # A true background covers a wide area, and nothing in it is darker than noise explains.
    narrow = max(float(np.quantile(means, 0.05)) - level - error, 0)
    return max(level - 4 * narrow - 10 * max(level - 4 * fine_error - fine, 0), zero)


def offset_from_skewness(stack: Array, gain: float, zero: float) -> float:
    """The camera's offset, separated from read noise by the skewness that only shot noise has."""
    means = block_means(stack, BLOCK).ravel()
    trimmed = stack[..., : stack.shape[-1] // 4 * 4]
    runs = trimmed.reshape(-1, 4).T  # NumPy is slow to reduce along a short last axis.
    level = float(np.nanquantile(means, 0.3)) if np.isfinite(means).any() else zero
    # Each run of four pixels is selected by its neighbours' level, so as not to bias its own noise.
    spread = math.sqrt(gain * max(level - zero, 0))
    centres, peaks = reduce(np.add, runs) / 4, reduce(np.maximum, runs)
    beside = (centres[:-2] + centres[2:]) / 2
    kept = 1 + np.flatnonzero((beside < level + spread) & (peaks[1:-1] < level + 8 * spread))
    if len(kept) < 1000:
        return zero
    # Estimates of the third central moment.
    centres = centres[kept]
    moments = reduce(np.add, (d * d * d for d in (run[kept] - centres for run in runs))) * 2 / 3
    offset = centres.mean() - moments.mean() / gain**2
    uncertainty = 3 * moments.std() / math.sqrt(len(moments)) / gain**2 + 0.1 * (level - zero)
    return float(min(offset, level)) if offset > zero + uncertainty else zero
