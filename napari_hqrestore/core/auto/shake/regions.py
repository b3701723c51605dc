"""The parts of a picture that tell most of its shake: strong edges in every direction."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from ...acquisition.gaps import fill_gaps
from ...numerics.arrays import Array, Box, Shape
from ..measure.camera import block_means
from .pyramid import CONTRAST

#: A region's side. It holds five lengths of the longest path, and a shake changes little across it.
SIDE = 512
#: The most places that are looked at along each axis.
PLACES = 6
#: A value this near the top of the range may be clipped, since JPEG blurs the ceiling.
NEAR_TOP = 0.96
#: In pixels, how far around a clipped light the blur is not linear.
GLOW = 9
#: In pixels, the width over which an edge's whole rise is measured.
EDGE = 6
#: At night, lights and their glow cover this share at least, and the median is this dark at most.
LIGHTS, DARK = 0.03, 0.15


@dataclass(frozen=True)
class Region:
    """A grey part of the picture with a set contrast, and the pixels that may be used."""

    picture: Array
    usable: Array

    @property
    def crispness(self) -> float:
        """How much of their rise the strongest edges make in one pixel, along the softer axis."""
        smooth, shares = ndimage.gaussian_filter(self.picture, 0.5), []
        for rows in (smooth, smooth.T):
            near, far = (np.quantile(np.abs(rows[n:] - rows[:-n]), 0.999) for n in (1, EDGE))
            shares.append(float(near / far) if far else 1.0)
        return min(shares)

    @property
    def is_night(self) -> bool:
        """Whether it is mostly dark, with clipped lights. Their trails look like sharp lines."""
        low, usual, high = np.quantile(self.picture, [0, 0.5, 1])
        return bool(self.usable.mean() < 1 - LIGHTS and usual - low < DARK * (high - low))


def _region(colours: Array, top: float) -> Region:
    known = np.isfinite(colours)
    colours = colours if known.all() else fill_gaps(colours, known)
    grey = colours.mean(axis=0)
    clipped = colours.max(axis=0) >= top
    # Where much is clipped, it is paper or sky, and the edges beside it are all that there is.
    usable = ~ndimage.maximum_filter(~known.all(axis=0) | clipped & (clipped.mean() < 0.2), GLOW)
    contrast = float(np.ptp(np.quantile(grey[usable], [0.002, 0.998]))) if usable.any() else 0.0
    return Region(((grey - grey.mean()) * CONTRAST / (contrast or 1)).astype(np.float32), usable)


def _worth(colours: Array, top: float) -> float:
    """The strength of the edges along the direction that has least, without clipped lights."""
    small = block_means(colours[None, :, ::2, ::2], 2)[0]
    grey = np.where(ndimage.maximum_filter(small.max(axis=0) >= top, 5), np.nan, small.mean(axis=0))
    slopes = np.nan_to_num(np.array(np.gradient(grey))).reshape(2, -1)
    # By their root, so that a few lights do not outweigh many edges.
    slopes /= np.sqrt(np.hypot(*slopes)) + 1e-30
    return float(np.linalg.eigvalsh(np.einsum("in,jn->ij", slopes, slopes))[0])


def telling_regions(read: Callable[[Box], Array], shape: Shape, count: int) -> list[Region]:
    """Up to `count` regions, the best first, that overlap by less than half."""
    starts = [
        np.linspace(0, max(n - SIDE, 0), min(round(3 * max(n / SIDE - 1, 0)) + 1, PLACES)).astype(
            int
        )
        for n in shape
    ]
    corners = np.array(list(product(*starts)))

    def colours(corner: Array) -> Array:
        box = tuple(slice(low, min(low + SIDE, n)) for low, n in zip(corner, shape, strict=True))
        values = read(box).astype(np.float32)
        return np.where(np.isfinite(values), values, np.nan)

    ends = [np.nan_to_num(colours(corner)[:, ::4, ::4]) for corner in corners]
    low, high = min(end.min() for end in ends), max(end.max() for end in ends)
    # Only a top that many pixels reach is a ceiling.
    top = low + NEAR_TOP * (high - low)
    top = top if np.mean([np.mean(end >= top) for end in ends]) > 5e-4 else np.inf
    chosen: list[Array] = []
    for corner in corners[np.argsort([-_worth(colours(corner), top) for corner in corners])]:
        shared = [np.prod(np.maximum(1 - np.abs(corner - other) / SIDE, 0)) for other in chosen]
        if len(chosen) < count and max(shared, default=0) < 0.5:
            chosen.append(corner)
    return [_region(colours(corner), top) for corner in chosen]
