"""A bank of small 2-D filters as V, applied to one slab of rows at a time.

A response lies at its window's first corner, and is zero where the window would cross the border.
"""

from itertools import pairwise

import numpy as np

from ..numerics.arrays import Array, Shape
from .differences import Differences

#: The samples of a slab. Each has a value for every filter, and all of those should fit the cache.
SLAB_SIZE = 24_000


class Filters(Differences):
    """One component for each of `filters`, an array of (count, side, side)."""

    def __init__(self, shape: Shape, filters: Array, hue: float = 1.0) -> None:
        super().__init__(shape, set(), None, hue)
        self._filters, self._side = filters, filters.shape[-1]
        self._offsets = [row * shape[1] + column for row, column in np.ndindex(filters.shape[1:])]
        self.components = [(0, 1)] * len(filters)

    def slabs(self, shape: Shape) -> list[slice]:
        # A slab writes into the next, and must not reach the one after.
        count = max(min(round(np.prod(shape) / SLAB_SIZE), shape[1] // self._side), 1)
        return [slice(*ends) for ends in pairwise(shape[1] * n // count for n in range(count + 1))]

    def _runs(self, rows: slice) -> tuple[int, list[slice]]:
        """How many flat samples have a whole window below them, and where each tap reads them."""
        height, width = self.shape
        whole = min(rows.stop, height - self._side + 1) - rows.start
        size = max(whole * width - self._side + 1, 0) if width >= self._side else 0
        starts = (rows.start * width + offset for offset in self._offsets)
        return size, [slice(start, start + size) for start in starts]

    def _bank(self, like: Array) -> Array:
        return self._filters.reshape(len(self._filters), -1).astype(like.dtype)

    def _forward(self, x: Array, rows: slice) -> Array:
        t = np.empty((len(self._filters), *x[:, rows].shape), x.dtype)
        (size, runs), flat = self._runs(rows), t.reshape(*t.shape[:2], -1)
        for number, channel in enumerate(x):
            windows = np.array([channel.ravel()[run] for run in runs])
            np.matmul(self._bank(x), windows, out=flat[:, number, :size])
        flat[..., size:] = 0
        t[..., max(self.shape[1] - self._side + 1, 0) :] = 0
        return t

    def _add_adjoint(self, t: Array, rows: slice, out: Array) -> None:
        (size, runs), flat = self._runs(rows), t.reshape(*t.shape[:2], -1)
        for number, channel in enumerate(out):
            target = channel.reshape(-1)
            for run, tap in zip(runs, self._bank(t).T @ flat[:, number, :size], strict=True):
                target[run] += tap

    def _spectrum(self, component: int, frequencies: list[Array]) -> Array:
        down, across = ([np.exp(-1j * n * f) for n in range(self._side)] for f in frequencies)
        taps = self._filters[component].tolist()
        rows = (sum(tap * wave for tap, wave in zip(row, across, strict=True)) for row in taps)
        total = np.asarray(sum(wave * row for wave, row in zip(down, rows, strict=True)))
        return (total.real**2 + total.imag**2).astype(frequencies[0].dtype)

    def reach(self, component: int) -> float:
        return float(self.hue * np.abs(self._filters[component]).sum()) ** 2

    def count(self, component: int) -> int:
        return int(np.prod(np.maximum(np.subtract(self.shape, self._side - 1), 0)))
