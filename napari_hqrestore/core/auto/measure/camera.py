"""What the camera did, from crops of the image: its noise, its background and its ceiling.

Each estimate follows a change of the image's units or zero exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import optimize

from ...numerics.arrays import Array

BLOCK = 8
# The three thresholds below part simulated photon counts from photos and from constant noise.
#: How many times worse than chance a constant variance must fit, for the variance to rise.
RISES = 6
#: How many times the darkest variance the light must add, in a stack and in a flat picture.
STACK_RISE, PICTURE_RISE = 0.7, 2.5
#: In a flat picture, the most misfit of the line, and the most excess of coarser detail.
MOST_MISFIT, MOST_TEXTURE = 1.3, 1.15


def block_means(stack: Array, side: int, depth: int = 1) -> Array:
    """Means over blocks of the spatial axes: `side` along the last two, `depth` along others."""
    for axis in range(2, stack.ndim):
        size = min(side if axis >= stack.ndim - 2 else depth, stack.shape[axis])
        rows = np.moveaxis(stack, axis, 0)
        count = len(rows) // size
        stack = np.moveaxis(
            reduce(np.add, (rows[i : count * size : size] for i in range(size))) / size, 0, axis
        )
    return stack


def _variances(stack: Array, order: int) -> tuple[Array, Array]:
    """The level and the finest detail's variance in each block. Blur leaves only noise there."""
    detail, level = stack, stack
    for axis in range(2, stack.ndim):
        steps = order if axis >= stack.ndim - 2 else 2
        if stack.shape[axis] >= 12:
            detail = np.diff(detail, steps, axis) / math.sqrt(math.comb(2 * steps, steps))
            level = level[(*[slice(None)] * axis, slice(steps // 2, -steps // 2))]
    levels, variances = (block_means(a, BLOCK, 2).ravel() for a in (level, detail**2))
    kept = variances > 0  # not NaN, padding or clipping
    return levels[kept], variances[kept]


@dataclass(frozen=True)
class Transfer:
    """The photon-transfer line: variance = gain · (level − zero)."""

    gain: float
    zero: float
    #: Whether the rise is too large to be chance.
    rises: bool
    #: Whether the data follow it so well that a constant variance would be a poor model.
    photon_limited: bool


def _binned(levels: Array, variances: Array) -> Array:
    """Rows of level, variance and count, in bins that widen with the light."""
    low = np.quantile(levels, 0.002)
    bins = (20 * np.sqrt(np.maximum(levels - low, 0) / (levels.max() - low))).astype(int)
    rows = []
    for number in np.unique(bins):
        level, variance = levels[bins == number], variances[bins == number]
        # Edges and hot pixels stand out above. At a few photons, the median alone is too low.
        calm = variance <= 4 * np.quantile(variance, 0.6)
        rows.append((level[calm].mean(), variance[calm].mean(), np.count_nonzero(calm)))
    return np.array(rows)


def photon_transfer(stack: Array) -> Transfer | None:
    """Fit the variance against the level. None if it does not rise with it."""
    levels, variances = _variances(stack, 4)
    if levels.size < 16 or np.ptp(np.quantile(levels, [0.002, 1])) <= 1e-9 * np.abs(levels).max():
        return None
    level, variance, count = _binned(levels, variances).T
    if len(level) < 4:
        return None
    light, unit = (level - level[0]) / np.ptp(level), variance.mean()
    # The square takes up the specimen's own detail, which grows faster than its shot noise.
    design, error = np.vander(light, 3, increasing=True), np.sqrt(0.3 / count + 0.03**2)
    fitted = variance / unit
    for _ in range(4):
        scale = 1 / (error * np.maximum(fitted, 1e-9))
        terms = optimize.nnls(design * scale[:, None], variance / unit * scale)[0]
        fitted = design @ terms
    if terms[1] < 1e-3:
        return None
    gain = terms[1] * unit / np.ptp(level)
    misfit = np.median(np.abs(variance / unit - fitted) / (error * np.maximum(fitted, 1e-9)))
    flat = np.average(variance, weights=count)
    evidence = np.sum((np.log(variance / flat) / error) ** 2) / len(level)
    deep = stack.ndim > 4
    rises = bool(evidence > RISES)
    limited = rises and terms[1] > (STACK_RISE if deep else PICTURE_RISE) * terms[0]
    if limited and not deep:
        # A photo's texture also varies with the level, but unlike noise it is not white.
        white = np.median(_variances(stack, 2)[1]) < MOST_TEXTURE * np.median(variances)
        limited = misfit < MOST_MISFIT and white
    return Transfer(float(gain), float(level[0] - terms[0] * unit / gain), rises, bool(limited))


def darkest(stack: Array, variance: Callable[[float], float], zero: float) -> float:
    """The level of the empty parts, or a level safely below the scene if there are none.

    `variance` gives that of the noise at a level. The result is never below `zero`.
    """
    floors = []
    for side, depth in ((BLOCK, 2), (3, 3)):
        means = block_means(stack, side, depth)
        share = means.size / stack.size
        means = means[np.isfinite(means)]
        if not means.size:
            return zero
        low = float(np.quantile(means, 0.001))
        error = math.sqrt(share * max(variance(float(np.quantile(means, 0.05))), 0))
        floors.append((means, low, error))
    (means, low, error), (_, fine, fine_error) = floors
    level = float(np.median(means[means <= low + 6 * error]))
    # An empty part is wide, and has nothing in it that is darker than noise explains.
    narrow = max(float(np.quantile(means, 0.05)) - level - error, 0)
    return max(level - 4 * narrow - 10 * max(level - 4 * fine_error - fine, 0), zero)


def dark_signal(stack: Array, gain: float, zero: float) -> float:
    """The offset, told from read noise by the skew that only photons have."""
    means = block_means(stack, BLOCK).ravel()
    trimmed = stack[..., : stack.shape[-1] // 4 * 4]
    runs = trimmed.reshape(-1, 4)
    level = float(np.nanquantile(means, 0.3)) if np.isfinite(means).any() else zero
    # Each run is chosen by its neighbours, so the choice does not bend its own noise.
    spread = math.sqrt(gain * max(level - zero, 0))
    beside = (runs[:-2].mean(axis=1) + runs[2:].mean(axis=1)) / 2
    runs = runs[1:-1][(beside < level + spread) & (runs[1:-1].max(axis=1) < level + 8 * spread)]
    if len(runs) < 1000:
        return zero
    cubes = ((runs - runs.mean(axis=1, keepdims=True)) ** 3).mean(axis=1) * 8 / 3
    offset = runs.mean() - cubes.mean() / gain**2
    doubt = 3 * cubes.std() / math.sqrt(len(cubes)) / gain**2 + 0.1 * (level - zero)
    return float(min(offset, level)) if offset > zero + doubt else zero


def ceiling(stack: Array) -> float | None:
    """The top value, if so many samples hold it that they must be clipped."""
    values = stack[np.isfinite(stack)]
    top = float(values.max(initial=-np.inf))
    count = np.count_nonzero(values == top)
    if not 4 <= count < values.size / 2:
        return None
    high = values[(values < top) & (values > (top + values.min()) / 2)]
    levels, counts = np.unique(high, return_counts=True)
    # A drawing or a mask has few levels, and its brightest is no accident.
    return top if len(levels) >= 8 and count > 3 * counts[-5:].mean() + 2 else None
