"""The cost of hue: gains along the opponent axes of colour, which V applies to its components.

The axes are the cosines across the colours. For RGB they are brightness, red against blue, and
green against magenta.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..numerics.arrays import Array
from ..numerics.parallel import product

#: The powers of `hue` that are the gains of the first and the last axis of hue: for slopes, for
#: curvatures and for learned filters. They were fitted on the training photos.
POWERS = {"slope": (1.0, 1.4), "curvature": (0.4, 0.8), "filter": (0.7, 1.0)}


def axes(colours: int) -> Array:
    """An orthogonal matrix, with a row for each axis."""
    return fft.dct(np.eye(colours), norm="ortho", axis=0)


@lru_cache(16)
def stress(hue: float, kind: str, colours: int) -> Array:
    """The symmetric matrix that applies the gains to a colour. Brightness keeps a gain of 1."""
    turn = axes(colours)
    return turn.T * hue ** np.array([0, *np.linspace(*POWERS[kind], colours - 1)]) @ turn


def mixed(matrix: Array, x: Array) -> Array:
    """A matrix times each pixel's colour, as a new array. The colours are on the first axis."""
    numbers = np.ascontiguousarray(x).reshape(len(x), -1).view(x.real.dtype)
    return product(matrix, numbers).view(x.dtype).reshape(x.shape)
