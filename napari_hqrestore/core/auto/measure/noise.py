"""The record of an image's noise: how its variance grows with the signal, and its spectrum."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np
from scipy import fft, ndimage, special

from ...numerics.arrays import Array, block_means
from ...numerics.notes import Note, info
from ...psf.frame import is_spot
from .camera import Transfer
from .clipping import rounding_step
from .colour import brightness
from .grain import FREQUENCIES, finest, grain
from .levels import mean_of, quantiles

#: The least noise that is assumed, as a fraction of the intensity range. No kernel is accurate
#: enough to justify less.
FLOOR = 1e-3
#: Neighbours share their noise if that raises its variance by this factor. The unprocessed stacks of
#: `benchmarks/family.py` stay below it.
SHARED = 1.3
#: Beyond this factor, the finest detail says too little of how the noise rises with the level.
FADED = 8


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

    def like(self, white: Array) -> Array:
        """White noise, given this spectrum."""
        if self.spectrum is None:
            return white
        places = np.meshgrid(
            *(np.arange(n) / n * (len(self.spectrum) - 1) for n in white.shape[-2:])
        )
        power = ndimage.map_coordinates(self.spectrum, places, order=1).T
        shaped = fft.dctn(white, axes=(-2, -1), norm="ortho") * np.sqrt(power)
        return fft.idctn(shaped, axes=(-2, -1), norm="ortho")

    def note(self) -> Note:
        """What was found, in the user's words."""
        grows = self.transfer and self.transfer.photon_limited
        words = f"The noise is about ±{float(f'{self.level * self.in_pixels**0.5:.2g}'):g}"
        words += ", and grows with the light as that of photons does" if grows else ""
        shares = self.correlations
        names = ("planes", "rows", "columns")
        if shared := [
            name for name, share in zip(names, shares, strict=True) if share > 1 - 1 / SHARED
        ]:
            words += (
                f". Neighbouring {' and '.join(shared)} share it, as after resampling or a filter"
            )
        return info("noise", f"{words}.")


def _mean(spectrum: Array) -> float:
    return float(np.trapezoid(np.trapezoid(spectrum))) / (len(spectrum) - 1) ** 2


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
    fine = detail(crops[:: len(crops) // 4 + 1, :, :, :128, :128], 4)
    _, row, column = np.unravel_index(kernel.argmax(), kernel.shape)
    axial = kernel[:, row, column]
    axial = axial[axial > axial.max() / 2][: crops.shape[2] // 2]
    summed = np.lib.stride_tricks.sliding_window_view(fine, len(axial), 2) @ axial
    single = fine[:, :, len(axial) // 2 :][:, :, : summed.shape[2]] * np.linalg.norm(axial)
    # Each place counts alike, however bright it is.
    parts = [block_means(each**2, 8, 1).ravel() for each in (summed, single)]
    ratio = quantiles(parts[0][parts[1] > 0] / parts[1][parts[1] > 0], 0.5)[0]
    return ratio if ratio > SHARED else 1.0


def measure_noise(crops: Array, kernel: Array, line_in: Callable[[int], Transfer | None]) -> Noise:
    """The noise of crops under this blur. `line_in` gives its rise, in means of so many pixels."""
    planes, step, mean = brightness(crops), rounding_step(crops), mean_of(crops)

    def follows(line: Transfer | None) -> TypeGuard[Transfer]:
        return bool(line and line.rises and mean > line.zero)

    def variance(line: Transfer | None, levels: Any) -> Any:
        if not follows(line):
            return np.ones_like(levels)
        # An error in the line's zero must not make the dark tiles outweigh all the others.
        return line.gain * np.maximum(levels - line.zero, (mean - line.zero) / 100)

    is_grey = crops.shape[1] == 1
    line = line_in(1) if is_grey else None  # A colour picture has had a tone curve.
    if crops.ndim < 4 or not (found := grain(planes, partial(variance, line), step)):
        return Noise(noise_level(crops), line)
    # Little but rounding may be left in the finest detail. The line is then read in 2 × 2 means.
    is_rounded = finest(found.noise) * variance(line, mean) < 2 * step**2 / 12
    is_faded = found.passed > FADED * finest(found.noise) and found.scene_over_noise < FADED
    if is_grey and (is_rounded or is_faded) and follows(coarse := line_in(2)):
        found = grain(planes, partial(variance, coarse), step) or found
        # In a picture, the scene's own detail rises with the level too.
        is_noise = kernel.ndim > 2 or (
            found.scene_over_noise < 1 and (kernel.size == 1 or is_spot(kernel))
        )
        line = replace(coarse, photon_limited=coarse.photon_limited and is_noise)
    is_white, depth = found.is_white, _depth(crops, kernel)
    power = found.passed * depth * float(variance(line, mean))
    if follows(line) and not (is_white and depth == 1):
        line = replace(line, gain=line.gain * found.passed * depth)
    if follows(line) and line.photon_limited:
        power = float(variance(line, mean))
    return Noise(math.sqrt(power), line, None if is_white else found.noise / found.passed, depth)
