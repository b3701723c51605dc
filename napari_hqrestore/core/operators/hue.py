"""Gains along the opponent colour axes, by which V penalises hue more than brightness.

The axes are the DCT basis across the colours. For RGB they are brightness, red against blue, and
green against magenta.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..numerics.arrays import Array
from ..numerics.parallel import blockwise, product

#: The exponents of `hue` that give the gains of the first and the last axis of hue, for first
#: differences, second differences and learned filters. They were fitted on the training photos.
POWERS = {"slope": (1.0, 1.4), "curvature": (0.4, 0.8), "filter": (0.7, 1.0)}


@lru_cache(4)
def axes(colours: int) -> Array:
    """The orthogonal opponent colour transform, with a row for each axis. Do not write to it."""
    return fft.dct(np.eye(colours), norm="ortho", axis=0)


def gains(hue: float, kind: str, colours: int) -> Array:
    """The gain along each axis. That of brightness is 1."""
    return hue ** np.array([0, *np.linspace(*POWERS[kind], colours - 1)])


@lru_cache(16)
def stress(hue: float, kind: str, colours: int) -> Array:
    """The symmetric matrix that applies the gains to a colour."""
    basis = axes(colours)
    return basis.T * gains(hue, kind, colours) @ basis


def mixed(matrix: Array, x: Array) -> Array:
    """A matrix times each pixel's colour, as a new array. The colours are on the first axis."""
    numbers = np.ascontiguousarray(x).reshape(len(x), -1).view(x.real.dtype)
    return product(matrix, numbers).view(x.dtype).reshape(len(matrix), *x.shape[1:])


def mix(matrix: Array, x: Array) -> None:
    """As `mixed`, but in place."""
    blockwise(lambda part: np.copyto(part, mixed(matrix, part)), x)


def coordinate(x: Array, axis: int) -> Array:
    """A colour picture's coordinate on one axis, as a new grey picture."""
    row, values = axes(len(x))[[axis]], np.empty_like(x[:1])
    blockwise(lambda part, out: np.copyto(out, mixed(row, part)), x, values)
    return values
