"""Tells whether a layer's pixels have changed. napari has no event for an edit in place."""

import math
import zlib
from typing import Any

import dask.array as da
import numpy as np

#: The most values on disk that are read for a checksum, and the side of the crop that serves else.
MOST_READ, CROP_SIDE = 2**27, 512
#: About how many values the main thread looks at. That takes a few milliseconds.
GLANCE_SAMPLES = 2**20


def _in_memory(data: Any) -> bool:
    return isinstance(data, np.ndarray) and not isinstance(data, np.memmap)


def is_read_whole(data: Any, has_file: bool) -> bool:
    """Whether a run's checksum covers all of an array. One with no file may be slow to compute."""
    return _in_memory(data) or (has_file and math.prod(data.shape) <= MOST_READ)


def checksum(data: Any, whole: bool = True) -> int:
    """A number that changes with an array's values, or else with those in its middle plane."""
    if not whole:
        sides = [1] * (len(data.shape) - 2) + [CROP_SIDE] * 2
        if len(data.shape) > 2 and data.shape[-1] <= 4:  # The last axis holds the colours.
            sides[-3] = CROP_SIDE
        starts = (max((n - side) // 2, 0) for n, side in zip(data.shape, sides, strict=False))
        data = data[tuple(slice(at, at + n) for at, n in zip(starts, sides, strict=False))]
    value = zlib.crc32(repr(tuple(data.shape)).encode())
    for block in map(np.asarray, data if len(data.shape) > 2 else [data]):
        value = zlib.crc32(np.ascontiguousarray(block, block.dtype.newbyteorder("=")).data, value)
    return value


def glance(data: Any) -> object:
    """What changes with an array's values, from a sample that is small enough for every click."""
    if isinstance(data, da.Array):
        return data.name  # Dask renames an array that is edited.
    if not _in_memory(data):
        return checksum(data, whole=False)
    step = math.ceil(math.sqrt(data.size / GLANCE_SAMPLES))
    return checksum(data[tuple(slice(None, None, step if n > 64 else 1) for n in data.shape)])
