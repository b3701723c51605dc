"""Stripes: noise at one frequency along the rows or the columns, and new in each of them.

Row noise is a peak of the noise's spectrum at the frequency 0, and electrical ripple a peak at
another. Both are found in detail across the lines that is too fine for the scene.
"""

import math

import numpy as np
from scipy import fft, ndimage

from ...numerics.arrays import Array
from ..gaps import fill_gaps
from .patches import Patch

# These were set on the pictures that `benchmarks/processed.py` does not hold out.
#: The fewest lines, and pixels in a line, that show a peak.
LEAST_SIDE = 40
#: The frequencies whose median is the floor under a peak.
FLOOR_BINS = 15
#: A peak is this many times its floor. Its skirt is removed with it, down to the second factor.
PEAK, SKIRT = 5, 2
#: The peaks' power over that of the other noise. Less does no harm, and more is a drawing's.
LEAST_SHARE, MOST_SHARE = 0.02, 25
#: Two readings of a peak's power agree within this factor. Print and waves gave 1.7 and more.
EVEN = 1.45
#: The share of the lines that a frequency's power is read from. The rest may lie on an edge.
CALM = 0.75
#: The most that is taken from a line, in standard deviations of the stripes.
LARGEST = 4


def _squares(waves: Array, order: int) -> Array:
    """Those of the differences across the lines, scaled so that white noise is unchanged."""
    return np.diff(waves, order, axis=1) ** 2 / math.comb(2 * order, order)


def _peaks(waves: Array) -> tuple[Array, Array]:
    """Each frequency's power over its floor, and the floor. `waves` is (plane, line, frequency)."""
    fine = _squares(waves, 4).reshape(-1, waves.shape[-1])
    count = int(CALM * len(fine))
    # The calmest three quarters of a normal variable's squares have 0.368 of its variance.
    power = np.partition(fine, count, axis=0)[:count].mean(axis=0) / 0.368
    floor = ndimage.median_filter(power, FLOOR_BINS, mode="mirror")
    return power / np.where(floor > 0, floor, np.inf), floor


def _waves(planes: Array, axis: int) -> Array:
    if (gaps := np.isnan(planes)).any():
        # The nearest values alone would run across a gap as stripes.
        smooth = ndimage.uniform_filter(fill_gaps(planes), FLOOR_BINS, axes=(1, 2))
        planes = np.where(gaps, smooth, planes)
    lines = planes.swapaxes(axis, 2)
    return fft.dct(lines - lines.mean(), norm="ortho")


def _has_stripes(waves: Array) -> bool:
    ratio, floor = _peaks(waves)
    peaks = ratio > PEAK
    excess = np.sum((ratio - 1) * floor, where=peaks)
    if not LEAST_SHARE * floor.sum() < excess < MOST_SHARE * floor.sum():
        return False
    # Ruled lines are in a few places alone, and the layers of a scene fade toward fine detail.
    coarse, usual, fine = (_squares(waves[..., peaks], order).mean() for order in (2, 4, 8))
    return bool(usual < EVEN * np.mean((ratio * floor)[peaks]) and coarse < EVEN * fine)


def find_stripes(sheets: list[Patch]) -> tuple[int, ...]:
    """The axes that stripes run along: 2 for rows and 1 for columns."""
    found = []
    for axis in (2, 1):
        longest = max((sheet.values[0] for sheet in sheets), key=lambda each: each.shape[axis])
        planes = np.concatenate([s.values[0] for s in sheets if s.values[0].shape == longest.shape])
        if min(planes.shape[1:]) >= LEAST_SIDE and _has_stripes(_waves(planes, axis)):
            found.append(axis)
    return tuple(found)


def without_stripes(planes: Array, axis: int) -> Array:
    """(z, y, x) planes less the Wiener estimate of their stripes."""
    if min(planes.shape[1:]) < FLOOR_BINS:
        return planes
    waves = _waves(planes, axis)
    ratio, floor = _peaks(waves)
    peaks = ndimage.binary_propagation(ratio > PEAK, mask=ratio > SKIRT)
    excess = ((ratio - 1) * floor)[peaks]
    # Stripes are white across the lines, and the scene is not.
    across = fft.dct(waves[..., peaks], axis=1, norm="ortho")
    power = ndimage.uniform_filter1d(across**2, FLOOR_BINS, axis=1)
    stripes = fft.idct(across * excess / np.maximum(power, excess), axis=1, norm="ortho")
    waves[...] = 0
    waves[..., peaks] = stripes.clip(-LARGEST * excess**0.5, LARGEST * excess**0.5)
    stripes = fft.idct(waves, norm="ortho", overwrite_x=True).swapaxes(axis, 2)
    # Clipped values have no stripes, and are known by their level.
    ends = np.fmin.reduce(planes, axis=None), np.fmax.reduce(planes, axis=None)
    return np.where(np.isin(planes, ends), planes, planes - stripes)
