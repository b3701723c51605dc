"""A kernel from one picture, coarse to fine. Its frame follows the path, so it finds its size."""

import math

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array
from ...numerics.interrupt import checkpoint
from . import path
from .level import Level

# The constants were set on the captures of Levin et al. (2009), for this range of values.
CONTRAST = 0.8
#: The cost of a step at full size, the factor by which it falls each round, and its least value.
FIRST_WEIGHT, FALL, LEAST_WEIGHT = 2e-3, 1.15, 5e-4
#: Coarse levels are richer in edges, so the cost grows with this power of their pixels' size.
COARSE = 0.7
#: In pixels, the size of the largest allowed kernel at the coarsest level.
COARSEST = 5
#: The rounds at each level, those at full size, and the last ones, which use every step.
ROUNDS, FULL_ROUNDS, LAST_ROUNDS = 5, 6, 3
#: The share of the pixels whose steps are used before that.
STRONGEST = 0.2
#: Values under this share of the peak are dropped: on the way, and in the last rounds.
FLOOR, LAST_FLOOR = 0.04, 0.02
#: The same for islands, as a share of the light.
ISLAND, LAST_ISLAND = 0.1, 0.04
#: How many pixels the path may grow by in a round, and how far past its allowed size.
GROWTH, SLACK = 3, 1.25


def _shrunk(picture: Array, scale: float) -> Array:
    if scale == 1:
        return picture
    smooth = ndimage.gaussian_filter(picture, 0.45 * math.sqrt(scale**-2 - 1))
    shape = [int((n - 1) * scale) + 1 for n in picture.shape]
    return ndimage.affine_transform(smooth, [1 / scale] * 2, output_shape=shape, order=1)


def find_kernel(picture: Array, usable: Array, size: int) -> Array:
    """The kernel of a float32 picture with a range of `CONTRAST`, up to about `size`."""
    kernel = path.point()
    levels = max(math.ceil(2 * math.log2(size / COARSEST)), 0)
    for number in range(levels, -1, -1):
        scale = 2 ** (-number / 2)
        most = max(int(size * scale * SLACK) | 1, 7)
        level = Level(
            _shrunk(picture, scale), _shrunk(usable.astype(np.float32), scale) > 0.9, most
        )
        kernel = path.enlarged(kernel, math.sqrt(2)) if number < levels else kernel
        for turn in range(ROUNDS if number else FULL_ROUNDS):
            weight = max(FIRST_WEIGHT * scale**-COARSE / FALL**turn, LEAST_WEIGHT)
            checkpoint()
            kernel = level.refit(path.framed(kernel, GROWTH, most), weight, STRONGEST)
            kernel = path.cleaned(kernel, FLOOR, ISLAND)
    for _ in range(LAST_ROUNDS):
        checkpoint()
        kernel = level.refit(path.framed(kernel, GROWTH - 1, most), LEAST_WEIGHT, 1.0)
        kernel = path.cleaned(kernel, LAST_FLOOR, LAST_ISLAND)
    return path.framed(kernel.astype(float), 0, most)
