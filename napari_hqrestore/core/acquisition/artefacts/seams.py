"""Seams: steps that cross a whole plane more abruptly than any lens draws an edge.

They bound what is no part of the picture, such as a band of stimulation light or a caption's strip.
"""

import numpy as np

from ...numerics.arrays import Array

#: A seam's step is this many times the usual difference between neighbours, and this many times
#: the steps two lines away. An edge under a blur with a σ of 1 pixel has at most 7 times those.
STEP, ABRUPT = 6, 8
#: The pixels of a line that its step is read from. A shorter line says too little.
PIXELS = 32


def _row_offsets(planes: Array) -> Array:
    steps = np.diff(planes[..., :: planes.shape[-1] // PIXELS].astype(float), axis=-2)
    steps[~np.isfinite(steps)] = 0
    usual = np.median(np.abs(steps), axis=(-2, -1))[..., None]
    # Three quarters of the row must step the same way.
    low, high = np.quantile(steps, [0.25, 0.75], axis=-1)
    sizes = np.abs(np.maximum(low, 0) + np.minimum(high, 0))
    around = np.pad(sizes, [(0, 0)] * (sizes.ndim - 1) + [(2, 2)])
    least = np.maximum(STEP * usual, ABRUPT * np.maximum(around[..., :-4], around[..., 4:]))
    seams = np.where((sizes > least) & (usual > 0), (low + high) / 2, 0)
    offsets = np.cumsum(np.insert(seams, 0, 0, axis=-1), axis=-1)
    offsets -= np.quantile(offsets, 0.5, axis=-1, keepdims=True, method="lower")
    # The two steps of a band never quite cancel.
    return np.where(np.abs(offsets) > np.abs(seams).max(axis=-1, keepdims=True) / 3, offsets, 0)


@np.errstate(over="ignore", invalid="ignore")
def seam_offsets(planes: Array) -> Array | None:
    """How far seams have lifted each pixel of (..., y, x) planes above most, if there are any."""
    if planes.ndim < 3 or min(planes.shape[-2:]) < PIXELS:
        return None
    rows, columns = _row_offsets(planes), _row_offsets(planes.swapaxes(-2, -1))
    if not (rows.any() or columns.any()):
        return None
    return np.add(rows[..., None], columns[..., None, :], dtype=np.result_type(planes, np.float32))
