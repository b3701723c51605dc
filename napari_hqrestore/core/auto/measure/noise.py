"""The record of an image's noise: how its variance grows with the signal, and its spectrum."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, special

from ...numerics.arrays import Array, block_means
from ...numerics.notes import Note, info
from ...psf.frame import is_spot
from .camera import BLOCK, Transfer
from .clipping import rounding_step
from .colour import brightness
from .grain import FREQUENCIES, finest, grain
from .levels import quantiles

#: The least noise that is assumed, as a fraction of the intensity range. No kernel is accurate
#: enough to justify less.
FLOOR = 1e-3
#: Neighbours share their noise if that raises its variance by this factor. The unprocessed stacks
#: of `benchmarks/family.py` stay below it.
SHARED = 1.3
#: The typical step between neighbours is at least this share of what the noise would give. On the
#: real and simulated pictures of the benchmarks that are not held out, it was 0.66 and more.
LEAST_STEP = 0.6


@dataclass(frozen=True, eq=False)
class Noise:
    """Variances are those of the white noise that has as much power within the passband."""

    #: The standard deviation, at the image's mean level.
    level: float
    #: The variance against the level, if it rises.
    transfer: Transfer | None = None
    #: The power at each frequency of a plane, from 0 to Nyquist's, over that within the passband.
    #: None for white noise.
    spectrum: Array | None = None
    #: The factor by which the noise that planes share raises the variance.
    depth: float = 1.0
    #: The fine detail of middling tiles over that of calm ones. Noise alone gives about 1.
    unevenness: float = 1.0

    @property
    def in_pixels(self) -> float:
        """The share of the variance that single pixels show."""
        return (1.0 if self.spectrum is None else _mean(self.spectrum)) / self.depth

    @property
    def finest(self) -> float:
        """The standard deviation in the finest detail."""
        return self.level * (1.0 if self.spectrum is None else finest(self.spectrum) ** 0.5)

    @property
    def correlations(self) -> tuple[float, float, float]:
        """About those between neighbouring planes, rows and columns."""
        if (power := self.spectrum) is None:
            return 1 - 1 / self.depth, 0.0, 0.0
        down, along = (_mean(power * np.cos(2 * np.pi * f)) / _mean(power) for f in FREQUENCIES)
        return 1 - 1 / self.depth, down, along

    def power(self, frequencies: Array) -> Array:
        """The spectrum at frequencies in radians. The last two rows are those of a plane."""
        if self.spectrum is None:
            return np.ones(frequencies.shape[1:])
        places = np.abs(frequencies[-2:]) / np.pi * (len(self.spectrum) - 1)
        return ndimage.map_coordinates(self.spectrum, places, order=1, mode="mirror")

    def like(self, white: Array) -> Array:
        """White noise, given this spectrum."""
        if self.spectrum is None:
            return white
        lines = (np.pi * np.arange(n) / n for n in white.shape[-2:])
        power = self.power(np.array(np.meshgrid(*lines, indexing="ij")))
        shaped = fft.dctn(white, axes=(-2, -1), norm="ortho") * np.sqrt(power)
        return fft.idctn(shaped, axes=(-2, -1), norm="ortho")

    def note(self) -> Note:
        """What was found, in the user's words."""
        size = float(f"{self.level * self.in_pixels**0.5:.2g}")
        words = f"The noise is about ±{size:g}"
        if self.transfer and self.transfer.photon_limited:
            words += ", and grows with the light as that of photons does"
        pairs = zip(("planes", "rows", "columns"), self.correlations, strict=True)
        if shared := " and ".join(name for name, own in pairs if own > 1 - 1 / SHARED):
            words += f". Neighbouring {shared} share it, as after resampling or a filter"
        return info("noise", f"{words}.")


def _mean(spectrum: Array) -> float:
    """Over both signs of each frequency."""
    return float(np.pad(spectrum, (0, len(spectrum) - 2), "reflect").mean())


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
    level = float(np.median(values)) / special.ndtri(0.75) if enough else 0.0
    return max(level, FLOOR * span)


def _depth(crops: Array, kernel: Array) -> float:
    """Detail that is too fine for the scene within a plane shows the noise that planes share."""
    if kernel.ndim != 3 or crops.shape[2] < 5:
        return 1.0
    fine = detail(crops[:: len(crops) // 2 + 1], 4)
    _, row, column = np.unravel_index(kernel.argmax(), kernel.shape)
    axial = kernel[:, row, column]
    axial = axial[axial > axial.max() / 2][: crops.shape[2] // 2]
    summed = sliding_window_view(fine, len(axial), 2) @ axial
    single = fine[:, :, len(axial) // 2 :][:, :, : summed.shape[2]] * np.linalg.norm(axial)
    # Each place counts alike, however bright it is.
    above, below = (block_means(each**2, BLOCK) for each in (summed, single))
    (ratio,) = quantiles(above[below > 0] / below[below > 0], 0.5)
    return ratio if ratio > SHARED else 1.0


def _follows(line: Transfer | None, mean: float) -> TypeGuard[Transfer]:
    return bool(line and line.rises and mean > line.zero)


def _variance(line: Transfer | None, mean: float, levels: Any) -> Any:
    if not _follows(line, mean):
        return np.ones_like(levels)
    # An error in the line's zero must not make the dark tiles outweigh all the others.
    return line.gain * np.maximum(levels - line.zero, (mean - line.zero) / 100)


def measure_noise(
    crops: Array, mean: float, kernel: Array, line_in: Callable[[int], Transfer | None]
) -> Noise:
    """The noise of crops under this blur. `line_in` gives its rise, in square means of any side."""
    is_grey, side = crops.shape[1] == 1, 1
    planes, step = crops if is_grey else brightness(crops), rounding_step(crops)
    line = line_in(1) if is_grey else None  # A colour picture has had a tone curve.
    if crops.ndim < 4 or not (found := grain(planes, partial(_variance, line, mean), step)):
        return Noise(noise_level(crops), line)
    is_rounded = finest(found.noise) * _variance(line, mean, mean) < 2 * step**2 / 12
    if is_grey and is_rounded and _follows(wider := line_in(2), mean):
        # Rounding does not rise with the level, so the line is read where there is more than that.
        found = grain(planes, partial(_variance, wider, mean), step) or found
        # A photo's texture rises with the level too, and a shaken one wants a photo's model.
        is_lens = kernel.size == 1 or is_spot(kernel)
        are_photons = wider.photon_limited and (kernel.ndim > 2 or (is_lens and found.fills_means))
        line = replace(wider, photon_limited=are_photons)
    while is_grey and found.is_coarse:
        wider, means = line_in(2 * side), block_means(planes, 2 * side)
        wider = wider if _follows(wider, mean) else line
        if not (coarse := grain(means, partial(_variance, wider, mean), step / (2 * side))):
            break
        found, line, side = coarse, wider, 2 * side
    depth = _depth(crops, kernel)
    factor = side**2 * depth * found.passed
    power = factor * float(_variance(line, mean, mean))
    if _follows(line, mean) and (is_rounded or not (found.is_white and side == depth == 1)):
        # Rounding came after the filter, and is a far smaller part of the noise in the passband.
        rounding = 0 if is_rounded or side > 1 else (1 - 1 / max(factor, 1)) * step**2 / 12
        zero = min(line.zero + rounding / line.gain, max(line.zero, *quantiles(crops, 0.01)))
        line = replace(line, gain=power / (mean - zero), zero=zero) if mean > zero else line
    if _follows(line, mean) and line.photon_limited:
        power = float(_variance(line, mean, mean))
    if found.is_white and side == 1:
        return Noise(math.sqrt(power), line, None, depth)
    # The means hold the lowest frequencies, and the others are empty.
    spectrum = ndimage.map_coordinates(found.noise, np.indices(found.noise.shape) * side)
    return Noise(math.sqrt(power), line, spectrum.clip(0) / found.passed, depth, found.unevenness)


def bounded(noise: Noise, crops: Array, mean: float) -> Noise:
    """The record, lowered if most neighbours in a grey image differ by far less than it says.

    Noise is in every pixel. With no blur to rule them out, many small spots raise the variance of
    every block as much, but leave most of its pixels alone.
    """
    if crops.ndim < 4 or min(crops.shape[-2:]) < BLOCK:
        return noise
    blocks = sliding_window_view(crops, (BLOCK, BLOCK), (-2, -1))[..., ::BLOCK, ::BLOCK, :, :]
    blocks = blocks.reshape(-1, BLOCK, BLOCK)[:: crops.size // 2**19 | 1]
    steps = np.zeros(len(blocks))
    for axis, shared in enumerate(noise.correlations[1:], 1):
        steps += (
            np.median(abs(np.diff(blocks, axis=axis)), (1, 2)) / 2 / max(1 - shared, 0.01) ** 0.5
        )
    line = noise.transfer if noise.transfer and noise.transfer.photon_limited else None
    # Blocks with no steps are padding, or the dark of a photon counter.
    shown = steps > 0
    variances = _variance(line, mean, blocks[shown].mean(axis=(1, 2))) / _variance(line, mean, mean)
    expected = special.ndtri(0.75) * noise.level * np.sqrt(2 * noise.in_pixels * variances)
    logs = np.log(steps[shown] / expected / LEAST_STEP)
    share = math.exp(min(np.average(logs, weights=variances), 0)) if shown.any() else 1.0
    line = noise.transfer and replace(noise.transfer, gain=noise.transfer.gain * share**2)
    return replace(noise, level=noise.level * share, transfer=line)
