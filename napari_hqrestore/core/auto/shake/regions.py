"""The regions that reveal the most about a shake: those with strong edges in all directions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...acquisition.gaps import fill_gaps
from ...numerics.arrays import Array, Box, Shape, block_means
from ..measure.sample import boxes
from .network import MULTIPLE

#: The side, in pixels, of the part of a picture that is read. It is eight times the longest path.
SIDE = 1200
#: The most positions of a crop along each axis.
MAX_POSITIONS = 6
#: A value above this fraction of the range may be clipped, since JPEG blurs the saturation level.
CLIPPING_LEVEL = 0.96
#: In a night scene, this share of the values is clipped, and the median is below this of the range.
NIGHT_CLIPPED, NIGHT_MEDIAN = 0.005, 0.15


def _places(shape: Shape, sides: Shape) -> list[Box]:
    return boxes(
        shape, sides, lambda n, side: min(math.ceil(3 * max(n / side - 1, 0)) + 1, MAX_POSITIONS)
    )


def _slopes(grey: Array) -> Array:
    """Gradients with the square roots of their sizes, so that a few lights do not prevail."""
    slopes = np.nan_to_num(np.array(np.gradient(block_means(grey[None, None], 2)[0, 0])))
    return slopes / (np.sqrt(np.hypot(*slopes)) + 1e-30)


def _edge_strength(slopes: Array) -> float:
    """The smaller eigenvalue of the structure tensor."""
    return float(np.linalg.eigvalsh(np.einsum("ihw,jhw->ij", slopes, slopes))[0])


def _downsampled(picture: Array, scale: float) -> Array:
    shape = [int((n - 1) * scale) + 1 for n in picture.shape]
    if not picture.any():
        return np.zeros(shape, picture.dtype)
    smooth = ndimage.gaussian_filter(picture, 0.45 * math.sqrt(scale**-2 - 1))
    return ndimage.affine_transform(smooth, [1 / scale] * 2, output_shape=shape, order=1)


def scale_of(level: int) -> float:
    """Level 0 is the picture, and two levels are an octave."""
    return 2 ** (-level / 2)


class Crop(NamedTuple):
    """A grey float32 picture, and the share of each pixel that is clipped, and that is missing."""

    grey: Array
    clipped: Array
    missing: Array


class Region:
    """A part of a picture, colours first, from which crops are taken at any level.

    Its values are raised to `gamma`, which undoes some of the camera's curve.
    """

    def __init__(self, colours: Array, gamma: float = 1.0) -> None:
        self.shape, missing = colours.shape[1:], np.isnan(colours.sum(axis=0))
        colours = fill_gaps(colours)
        black = min(colours.min(), 0)
        tones = ((colours - black) / (colours.max() - black or 1)).astype("f4")
        grey = (tones ** np.float32(gamma)).mean(axis=0)
        grey -= grey.mean()
        clipped = (tones > 1 - (1 - CLIPPING_LEVEL) * (1 - tones.min())).mean(axis=0, dtype="f4")
        self._levels = {0: Crop(grey, clipped, missing.astype("f4"))}

    @property
    def is_dark(self) -> bool:
        """Whether most of it is far darker than its lights."""
        low, median, high = np.quantile(self.whole(0).grey, [0, 0.5, 1])
        return bool(median - low < NIGHT_MEDIAN * (high - low))

    @property
    def is_night(self) -> bool:
        """Whether it is dark, with clipped lights."""
        return self.is_dark and bool(self.whole(0).clipped.mean() > NIGHT_CLIPPED)

    def whole(self, level: int) -> Crop:
        if level not in self._levels:
            finer = max(level - 2, 0)
            parts = (_downsampled(part, scale_of(level - finer)) for part in self.whole(finer))
            self._levels[level] = Crop(*parts)
        return self._levels[level]

    def places(self, level: int, side: int) -> list[Box]:
        """Boxes of at most this side, the most informative first."""
        whole = self.whole(level)
        # Gradients have one pixel less than the picture.
        sides = tuple(min(n - 1, side) // MULTIPLE * MULTIPLE + 1 for n in whole.grey.shape)
        slopes = _slopes(whole.grey)

        def strength(box: Box) -> float:
            return _edge_strength(slopes[:, *(slice(s.start // 2, s.stop // 2) for s in box)])

        return sorted(_places(whole.grey.shape, sides), key=strength, reverse=True)

    def crop(self, level: int, box: Box) -> Crop:
        return Crop(*(part[box] for part in self.whole(level)))

    def best_crop(self, level: int, side: int) -> Crop:
        return self.crop(level, self.places(level, side)[0])

    def level_for(self, side: int) -> int:
        """The coarsest level at which the region has at least this side."""
        return max(int(2 * math.log2(min(self.shape) / side)), 0)


def informative_region(read: Callable[[Box], Array], shape: Shape) -> Array:
    """The best region of a picture whose windows are given by `read`, with NaN for its gaps."""

    def finite(values: Array) -> Array:
        return np.where(np.isfinite(values), values, np.nan).astype("f4")

    def strength(box: Box) -> float:
        return _edge_strength(_slopes(finite(read(box)[:, ::2, ::2]).mean(axis=0)))

    return finite(read(max(_places(shape, (SIDE, SIDE)), key=strength)))
