"""The solvers' operations on whole vectors. Each runs in slabs, and makes no temporary copy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array
from .parallel import blockwise, dot


def inner(first: Array, second: Array, weights: Array | float = 1.0) -> float:
    """firstᵀ diag(weights) second."""
    if isinstance(weights, np.ndarray):
        return blockwise(lambda a, b, w: dot(a * w, b), first, second, weights)
    return weights * blockwise(dot, first, second)


def add_scaled(y: Array, factor: float, x: Array) -> None:
    """y ← y + factor · x."""
    update(lambda y, x: np.add(y, x if factor == 1 else factor * x, out=y), y, x)


def scale(y: Array, factor: Array | float) -> None:
    """y ← factor · y, sample by sample."""
    update(lambda y, factor: np.multiply(y, factor, out=y), y, factor)


def product(x: Array, factor: Array | float) -> Array:
    """factor · x, sample by sample, as a new array."""
    y = np.empty_like(x)
    update(np.multiply, x, factor, y)
    return y


def update(function: Callable[..., Any], *arrays: Any) -> None:
    """Call a pointwise function that writes into one of its arguments."""

    def visit(*parts: Any) -> None:
        function(*parts)

    blockwise(visit, *arrays)
