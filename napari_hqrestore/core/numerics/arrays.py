"""Checks on the arrays that callers hand in."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
#: One slice per axis, each with its start and its stop.
Box = tuple[slice, ...]
#: An image of more samples than this is large: its run trades a little exactness for time.
LARGE_IMAGE = 2**21


def check_real(shape: Shape, dtype: np.dtype[Any], name: str) -> None:
    """Refuse an array that is empty or does not hold real numbers."""
    if dtype.kind == "c":
        raise ValueError(f"The {name} is complex. Pass its real part or its magnitude.")
    if dtype.kind not in "biuf":
        raise ValueError(f"The {name} holds {dtype} values. Pass an array of numbers.")
    if not shape:
        raise ValueError(f"The {name} is a single number. Pass an array.")
    if 0 in shape:
        raise ValueError(f"The {name} is empty (shape {shape}). Pass at least one pixel.")


def real_array(value: Any, name: str) -> Array:
    """View `value` as a real array. Masked entries become NaN."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"The {name} is ragged. Pass a rectangular array.") from error
    check_real(array.shape, array.dtype, name)
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


def finite_array(value: Any, name: str) -> Array:
    """Copy `value` as float64, refusing NaN and infinity."""
    array = real_array(value, name).astype(np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"The {name} holds NaN or infinite values. Replace them with numbers.")
    return array


def unit_kernel(value: Any) -> Array:
    """Copy a kernel, normalised to sum 1."""
    kernel = finite_array(value, "kernel")
    if not kernel.any():
        raise ValueError("The kernel is all zero. Pass a blur kernel, or None to denoise.")
    kernel /= np.abs(kernel).max()
    if kernel.sum() <= 1e-6 * np.abs(kernel).sum():
        raise ValueError(
            "The kernel's sum is zero or negative, so it is not a blur. "
            "Pass a kernel whose sum is positive."
        )
    return kernel / kernel.sum()


def along(values: Array, axis: int, ndim: int) -> Array:
    """Shape a vector so that it broadcasts along one axis."""
    return values.reshape([-1 if other == axis else 1 for other in range(ndim)])


def lazy_array(value: Any, name: str) -> Any:
    """A checked array. A chunked array, such as one on disk, is not loaded."""
    if isinstance(value, np.ndarray) or not hasattr(value, "chunks") or hasattr(value, "dims"):
        return real_array(value, name)
    check_real(value.shape, np.dtype(value.dtype), name)
    return value


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def block_means(stack: Array, side: int, depth: int = 1) -> Array:
    """Means over blocks of the spatial axes: `side` along the last two, `depth` along others."""
    for axis in range(2, stack.ndim):
        size = min(side if axis >= stack.ndim - 2 else depth, stack.shape[axis])
        rows = np.moveaxis(stack, axis, 0)
        count = len(rows) // size
        stack = np.moveaxis(
            reduce(np.add, (rows[i : count * size : size] for i in range(size))) / size, 0, axis
        )
    return stack
