"""Lamp flicker: changes of the illumination from one plane of a stack to the next.

Flicker multiplies a whole plane by one factor, and varies faster along z than a blurred specimen
can. A slow drift, such as bleaching, cannot be distinguished from the specimen and is left alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...numerics.arrays import Array, rms

#: The fewest planes, and blocks in a plane, from which flicker is estimated.
MIN_PLANES, MIN_BLOCKS = 8, 4
#: The weakest flicker that is corrected, as a fraction of the intensity and of a voxel's noise.
#: Weaker flicker did no harm in trials.
MIN_AMPLITUDE, MIN_OVER_NOISE = 0.004, 0.1
#: The largest relative amplitude that is taken for flicker. No lamp varies by more.
MAX_AMPLITUDE = 0.3
#: How much a model with flicker must raise the log-likelihood over one without.
MIN_LOG_LIKELIHOOD_RATIO = 3.0
#: The least fraction of the common fluctuation that each part of the field must show.
MIN_SHARED = 0.6
#: The least share of a correction's variance that must be white. On simulated and real stacks, 0.45
#: let thin layers be shaved by a third, and found little more flicker.
MIN_WHITENESS = 0.7


@dataclass(frozen=True, eq=False)
class Flicker:
    """The lamp's factor in each plane, which acts on the light above `offset`."""

    gains: Array
    offset: float
    #: The saturation level. Values at it are clipped, and did not follow the lamp.
    ceiling: float

    def corrected(self, data: Array, first: int) -> Array:
        """Remove the flicker from (colour, z, y, x) data that start at plane `first`."""
        gains = self.gains[first : first + data.shape[1], None, None].astype(data.dtype)
        even = (data - self.offset) / gains + self.offset
        return np.where(data >= self.ceiling, data, np.minimum(even, self.ceiling))


def _high_pass(values: Array) -> Array:
    """The fourth difference along z, scaled so that white noise keeps its variance."""
    return np.diff(values, 4, axis=0) / 70**0.5


def _mean(values: Array, weights: Array | float, axis: int) -> Array:
    """A weighted mean that ignores NaN."""
    weights = np.where(np.isfinite(values), weights, 0)
    return (np.nan_to_num(values) * weights).sum(axis) / weights.sum(axis).clip(1e-300)


def _offset(means: Array) -> float:
    """The camera's offset, estimated as the level that does not flicker."""
    detail, level = _high_pass(means), means[2:-2]
    darkest = float(np.nanmin(means))
    lamp = (_mean(detail, 1, 1) / _mean(level - min(darkest, 0), 1, 1).clip(1e-300))[:, None]
    known = np.isfinite(detail)
    terms, scale = np.array([lamp * level, lamp * np.ones_like(level)]), np.ones_like(level)
    for _ in range(3):  # Reweighting discounts blocks where the specimen itself varies fast.
        slope, shift = np.linalg.lstsq((terms * scale)[:, known].T, (detail * scale)[known])[0]
        misfit = _mean((detail - slope * terms[0] - shift * terms[1]) ** 2, 1, 0)
        scale = np.ones_like(level) / np.sqrt(misfit + 0.1 * misfit.mean() + 1e-30)
    return min(max(-shift / slope, 0), darkest) if slope > 0 else min(darkest, 0)


def _common_series(logs: Array, light: Array) -> tuple[Array, float, float]:
    """The log-intensity along z that the blocks have in common, and its standard error.

    The third result is the fraction of its fluctuation that the least typical blocks show.
    """
    detail, weights = _high_pass(logs), light
    for _ in range(3):
        common = _mean(detail, weights, 1)[:, None]
        misfit = _mean((detail - common) ** 2, 1, 0)
        weights = 1 / (misfit + np.quantile(misfit, 0.25) + 1e-12)
    error = np.sqrt(np.sum(weights**2 * misfit)) / weights.sum()
    # Each block is regressed on the mean, which alone would hide that one part of the field holds
    # all the fluctuation.
    slopes = _mean(detail * common, 1, 0) / _mean(common**2 + 0 * detail, 1, 0).clip(1e-300)
    scatter = np.sqrt(_mean((detail - slopes * common) ** 2, 1, 0) / max(np.sum(common**2), 1e-300))
    shared = float(np.quantile(slopes + 2 * scatter, 0.15))
    return np.r_[0, np.cumsum(_mean(np.diff(logs, axis=0), weights, 1))], float(error), shared


def _white_part(series: Array, planes: Array, profile: Array, error: float) -> tuple[Array, float]:
    """The white component of a series, by Wiener filtering, and its log-likelihood ratio.

    The specimen is modelled as a blurred random walk or integrated random walk, whichever fits
    better. Its amplitude and the lamp's are maximum-likelihood estimates.
    """
    blur = linalg.convolution_matrix(profile, planes[-1] + len(profile), "valid")[planes]
    free = linalg.null_space(np.array([np.ones(len(planes)), planes]))
    lamps = error**2 + np.r_[0, np.geomspace(1e-3, 1, 40) ** 2][:, None, None]
    best, steady, white = -np.inf, -np.inf, np.zeros_like(series)
    for _ in range(2):
        blur = np.cumsum(blur[:, ::-1], axis=1)[:, ::-1]
        vectors, sizes, _ = linalg.svd(free.T @ blur, full_matrices=False)
        basis = free @ vectors
        parts = basis.T @ series
        variance = lamps + (np.geomspace(1e-5, 1, 50)[:, None] * sizes) ** 2
        likelihood = -0.5 * (np.log(variance) + parts**2 / variance).sum(axis=2)
        steady = max(steady, likelihood[0].max())
        if likelihood.max() > best:
            best, place = likelihood.max(), np.unravel_index(likelihood.argmax(), likelihood.shape)
            white = basis @ (parts * (lamps[place[0], 0] - error**2) / variance[place])
    return white, float(best - steady)


def _kernel_roughness(profile: Array) -> float:
    """The fluctuation along z that a widefield kernel's unequal planes cause across the field."""
    if len(profile) < MIN_PLANES or np.median(profile) < 0.8 * profile.max():
        return 0.0
    return rms(_high_pass(profile)) / float(profile.mean())


def _removes_white_noise(light: Array, gains: Array) -> bool:
    """Whether a correction takes about its own variance from the highest axial frequencies.

    That of a lamp does, being white. One that shaves a thin layer of specimen is mostly slow.
    """
    even = light / gains
    removed = rms(_high_pass(light)) ** 2 - rms(_high_pass(even)) ** 2
    return removed > MIN_WHITENESS * rms(light - even) ** 2


def find_flicker(means: Array, noise: float, profile: Array, ceiling: float) -> Flicker | None:
    """Estimate flicker from (z, block) means, a voxel's noise and the kernel's axial profile."""
    depth, planes = len(means), np.flatnonzero(np.isfinite(means).any(axis=1))
    if len(planes) < MIN_PLANES or profile.max() > 0.9 * profile.sum():
        return None
    unit = float(np.nanmax(np.abs(means))) or 1.0
    means = means[planes] / unit
    if np.isfinite(_high_pass(means)).any(axis=0).sum() < MIN_BLOCKS:
        return None
    offset = _offset(means)
    light = means - offset
    logs = np.log(np.where(light > 0, light, np.nan))
    usable = np.isfinite(_high_pass(logs)).sum(axis=0) >= max(len(planes) // 4, 3)
    if usable.sum() < MIN_BLOCKS:
        return None
    levels = _mean(light[:, usable], 1, 0).clip(0)
    series, error, shared = _common_series(logs[:, usable], levels)
    amplitude, bright = rms(_high_pass(series)), rms(levels)
    threshold = max(MIN_AMPLITUDE, 3 * error, MIN_OVER_NOISE * noise / unit / max(bright, 1e-300))
    threshold = max(threshold, _kernel_roughness(profile))
    if not threshold < amplitude < MAX_AMPLITUDE or shared < MIN_SHARED:
        return None
    white, evidence = _white_part(series, planes, profile, max(error, 1e-4))
    if evidence < MIN_LOG_LIKELIHOOD_RATIO:
        return None
    gains = np.ones(depth)
    gains[planes] = np.exp(white) / np.exp(white).mean()
    if not _removes_white_noise(_mean(light, 1, 1), gains[planes]):
        return None
    return Flicker(gains, float(offset * unit), ceiling)
