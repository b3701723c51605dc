"""A picture at one scale, and the restorations of it that the networks look at."""

import numpy as np
from scipy import fft, ndimage

from ...numerics.arrays import Array
from ...numerics.transforms import Fourier, wrap
from ...operators.convolution import fast_grid
from ...operators.wiener import ramp_padded
from ..measure.spectrum import roughness
from .regions import Crop
from .step import TINY, Inputs

# The networks were trained with these constants, so a change to one needs a new training.
#: The weights on the gradient in a sharp and in a smooth Wiener filter.
SHARP, SMOOTH = 2e-3, 3e-2
#: The contrast is taken over this many pixels, and its square is at least this share of the mean.
WINDOW, LEAST_ENERGY = 17, 0.1
#: The mean squared gradient of a flat picture, which keeps the contrast above zero.
FLAT = 1e-8
#: The iterations of the conjugate gradient, in each round, on the pixels that were not recorded.
ITERATIONS = 3
#: The weight of the L0 prior, in units of the squared contrast, and the splitting's parameters.
L0_WEIGHT, STIFFNESSES = 0.5, (0.03, 0.12, 0.5, 2.0, 8.0)


def _gradients(x: Array) -> Array:
    return np.array([x[1:, :-1], x[:-1, 1:]]) - x[:-1, :-1]


class Level:
    """A crop on a periodic grid that leaves room for a kernel of up to `size`."""

    def __init__(self, crop: Crop, size: int) -> None:
        self._crop, self._box = crop, tuple(map(slice, crop.grey.shape))
        # Even sides let `step` tell the grid from a transform's shape.
        halves = fast_grid(tuple((n + size) // 2 + 2 for n in crop.grey.shape))
        self._grid = grid = tuple(2 * n for n in halves)
        self._picture = ramp_padded(crop.grey, grid, smoothing=1.0)
        self._unknown = np.ones(grid, bool)
        self._unknown[self._box] = missing = crop.missing > 0
        self._known = ~(missing[:-1, :-1] | missing[1:, :-1] | missing[:-1, 1:])
        self._roughness = roughness(Fourier(grid).frequencies()).astype("f4")

    def _fill_unknown(self, precision: Array) -> None:
        """Give the margin and the gaps their most likely values (Reeves 2005)."""

        def product(x: Array) -> Array:
            return fft.irfft2(precision * fft.rfft2(x), self._grid) * self._unknown

        direction = residual = -product(self._picture)
        for _ in range(ITERATIONS):
            pushed, before = product(direction), np.sum(residual**2) + TINY
            length = before / (np.sum(direction * pushed) + 1e-12)
            self._picture += length * direction
            residual = residual - length * pushed
            direction = residual + np.sum(residual**2) / before * direction

    def _sparse(self, scene: Array, pull: Array, power: Array, contrast: Array) -> Array:
        """The gradients under an L0 prior, by half-quadratic splitting (Xu, Zheng and Jia 2013)."""
        margins = [(0, n - 1 - m) for n, m in zip(self._grid, contrast.shape, strict=True)]
        weight, darkest = L0_WEIGHT * np.pad(contrast**2, margins, "edge"), self._crop.grey.min()
        for stiffness in STIFFNESSES:
            # A wrong kernel rings below the darkest value, and those edges must not confirm it.
            slopes = _gradients(np.maximum(scene, darkest))
            slopes = np.where(stiffness * (slopes[0] ** 2 + slopes[1] ** 2) > weight, slopes, 0)
            if stiffness < STIFFNESSES[-1]:
                source = np.zeros_like(scene)
                source[:-1, :-1] -= slopes[0] + slopes[1]
                source[1:, :-1] += slopes[0]
                source[:-1, 1:] += slopes[1]
                gain = 1 / (power + stiffness * self._roughness)
                scene = fft.irfft2((pull + stiffness * fft.rfft2(source)) * gain, self._grid)
        return slopes[:, *map(slice, contrast.shape)]

    def inputs(self, kernel: Array) -> Inputs:
        """What a round needs to improve this kernel, as a batch of one."""
        kernel = kernel.astype("f4")
        response = fft.rfft2(wrap(kernel, self._grid, tuple(n // 2 for n in kernel.shape)))
        power = response.real**2 + response.imag**2
        gains = [1 / (power + weight * self._roughness) for weight in (SHARP, SMOOTH)]
        self._fill_unknown(self._roughness * gains[1])
        spectrum = response.conj() * fft.rfft2(self._picture)
        sharp, smooth = (fft.irfft2(gain * spectrum, self._grid) for gain in gains)
        slopes = [_gradients(x[self._box]) for x in (sharp, smooth, self._crop.grey)]
        energy = ndimage.uniform_filter((slopes[1] ** 2).sum(axis=0), WINDOW).clip(0)
        mean = energy.mean() + FLAT
        contrast = np.sqrt(energy + LEAST_ENERGY * mean)
        features = [
            *(
                np.concatenate([self._sparse(smooth, spectrum, power, contrast), *slopes])
                / contrast
            ),
            self._crop.clipped[:-1, :-1],
            # A wrong kernel rings below the darkest value.
            np.tanh((sharp[self._box][:-1, :-1] - self._crop.grey.min()) / (8 * contrast)),
            np.log(contrast / np.sqrt(mean)),
            # The resolution that the filter keeps tells a wide kernel's softness from an error.
            np.full_like(contrast, np.mean(power * gains[0])),
        ]
        parts = kernel, response, np.stack(features, -1), contrast, slopes[2], self._known
        return Inputs(*(part[None] for part in parts))
