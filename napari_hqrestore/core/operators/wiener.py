"""The Wiener filter, and the padding that makes an image periodic for it."""

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array, Shape, along
from .convolution import SpectralBlur


def ramp_padded(x: Array, grid: Shape, smoothing: float = 0) -> Array:
    """Extend the last axes to the grid, with a linear ramp from each edge to the opposite one.

    `smoothing` is the σ of a Gaussian along the edges, which keeps their noise out of the ramps.
    """
    for axis, n in enumerate(grid, x.ndim - len(grid)):
        ramp = along(np.linspace(0, 1, n - x.shape[axis] + 2, dtype=x.dtype)[1:-1], axis, x.ndim)
        sigmas = [0 if other == axis else smoothing for other in range(x.ndim)]
        last, first = (ndimage.gaussian_filter(x.take([end], axis), sigmas) for end in (-1, 0))
        x = np.concatenate([x, last * (1 - ramp) + first * ramp], axis)
    return x


class Wiener:
    """The filter H*/(|H|² + r), for the ratio r of the noise's power to the scene's."""

    def __init__(self, blur: SpectralBlur, ratio: Array) -> None:
        self._blur, power = blur, np.abs(blur.response[0]) ** 2
        self.gain = 1 / (power + ratio)
        #: The share of each of the scene's frequencies that comes through the blur and the filter.
        self.resolution = power * self.gain

    def estimate(self, data: Array) -> Array:
        """The scene, from (colour, *spatial) data."""
        blur = self._blur
        padded = ramp_padded(data, blur.transform.grid)
        response = blur.response * self.gain.astype(data.dtype)
        return blur.transform.filtered(padded, response, blur.input_shape, adjoint=True)
