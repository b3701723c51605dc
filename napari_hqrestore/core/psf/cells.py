"""A coarse grid on which to measure what varies slowly beside the PSF."""

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array, Box, Shape, along, block_means
from .frame import full_widths


class Cells:
    """Blocks of an array of this shape, which are about half as wide as the PSF."""

    def __init__(self, kernel: Array | None, shape: Shape) -> None:
        #: The PSF's widths, in voxels.
        self.widths = np.maximum(
            np.ones(len(shape)) if kernel is None else full_widths(kernel), 1.5
        )
        #: The voxels in the box of those widths, and about the share of its light that lies there.
        self.volume = float(self.widths.prod())
        self.core = 1.0 if kernel is None else float(kernel.max()) * self.volume
        self._side = max(round(self.widths[-2:].min() / 2), 2)
        self._depth = max(round(self.widths[0] / 2), 2)
        sides = [self._depth] * len(shape) + [self._side] * 2
        #: The voxels along each side of a cell.
        self.bins = np.minimum(sides[-len(shape) :], shape)
        self.shape = tuple(shape // self.bins)

    def of(self, image: Array) -> Array:
        """The mean in each cell."""
        return block_means(image[None, None], self._side, self._depth)[0, 0].astype(float)

    def around(self, cells: Array, width: float) -> Array:
        """The mean around each cell, in a Gaussian window whose σ is so many widths of the PSF."""
        sigmas = width * self.widths / self.bins
        return np.asarray(ndimage.gaussian_filter(cells, sigmas, truncate=3))

    def stretched(self, cells: Array, shape: Shape, window: Box | None = None) -> Array:
        """Their values, interpolated over an array of `shape` in whose `window` they lie."""
        values = cells.astype(np.float32)
        for axis in reversed(range(cells.ndim)):
            places = np.arange(shape[axis]) - (window[axis].start if window else 0)
            places = ((places + 0.5) / self.bins[axis] - 0.5).clip(0, cells.shape[axis] - 1)
            shares, lower = np.modf(places.astype(np.float32))
            steps = np.diff(values, axis=axis, append=values.take([-1], axis))
            values, steps = (each.take(lower.astype(int), axis) for each in (values, steps))
            steps *= along(shares, axis, cells.ndim)
            values += steps
        return values
