"""A bank of small 2-D filters as V, applied to one slab of rows at a time.

A response lies at its window's centre. The scene is mirrored at its border. Otherwise the pixels
there would meet only the filters' small outer taps, and would stay noisy.
"""

import copy
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics.arrays import Array, Shape
from ..numerics.interrupt import checkpoint
from ..numerics.parallel import product
from .base import autocorrelation
from .differences import Differences
from .hue import gains, mixed, stress

#: The pixels in a slab. Each is copied once for every tap, and the copies should fit the cache.
SLAB_SIZE = 24_000


class Filters(Differences):
    """One component for each of `filters`, an array of (count, side, side) with an odd side."""

    def __init__(self, shape: Shape, filters: Array, hue: float = 1.0) -> None:
        super().__init__(shape, set(), None, hue)
        self._filters, self._side = filters, filters.shape[-1]
        self._taps = filters.reshape(len(filters), -1)
        #: For each row and column of the mirrored scene, its index in the scene.
        self._rows, self._columns = (
            np.pad(np.arange(n), self._side // 2, "symmetric") for n in shape
        )
        self.components = [(0, 1)] * len(filters)

    @cached_property
    def _stencils(self) -> Array:
        """The kernel of each filter's VᵀV."""
        return np.array([autocorrelation(taps) for taps in self._filters])

    def along(self, axis: int, colours: int) -> Self:
        part, gain = copy.copy(self), gains(self.hue, "filter", colours)[axis]
        part.hue, part._filters, part._taps = 1.0, gain * self._filters, gain * self._taps
        part._stencils = gain**2 * self._stencils
        return part

    def slabs(self, shape: Shape) -> list[slice]:
        # A slab's two neighbours write into it at the same time, so their rows must not overlap.
        count = max(min(round(np.prod(shape[1:]) / SLAB_SIZE), shape[1] // self._side), 1)
        return [slice(*ends) for ends in pairwise(shape[1] * n // count for n in range(count + 1))]

    def _kind(self, component: int) -> str:
        return "filter"

    def _stress_hue(self, x: Array) -> Array:
        # Every filter has the same gains, so they are applied to the scene, which is smaller.
        return x if self.hue == 1 else mixed(stress(self.hue, "filter", len(x)), x)

    def _reached(self, rows: slice) -> Array:
        return self._rows[rows.start : rows.stop + self._side - 1]

    def forward(self, x: Array, rows: slice) -> Array:
        """Vx on `rows`, which may have a step."""
        checkpoint()  # An iteration on a large photo is too long to wait for.
        t = np.empty((len(self._filters), *x[:, rows].shape), x.dtype)
        mirrored = self._stress_hue(x.take(self._reached(rows), 1).take(self._columns, 2))
        for number, channel in enumerate(mirrored):
            windows = sliding_window_view(channel, (self._side,) * 2)[:: rows.step]
            windows = windows.transpose(2, 3, 0, 1).reshape(self._side**2, -1)
            product(self._taps, windows, t.reshape(*t.shape[:2], -1)[:, number])
        return t

    def add_adjoint(self, t: Array, rows: slice, out: Array) -> None:
        (height, width), half, reached = t.shape[2:], self._side // 2, self._reached(rows)
        mirrored = np.zeros((len(out), len(reached), len(self._columns)), t.dtype)
        for number, channel in enumerate(mirrored):
            taps = product(self._taps.T, t.reshape(*t.shape[:2], -1)[:, number])
            for (top, left), tap in zip(np.ndindex(self._side, self._side), taps, strict=True):
                channel[top : top + height, left : left + width] += tap.reshape(height, width)
        mirrored = self._stress_hue(mirrored)
        inside = mirrored[..., half : half + width]
        for column in (*range(half), *range(half + width, width + 2 * half)):
            inside[..., self._columns[column]] += mirrored[..., column]
        for number, row in enumerate(reached):
            out[:, row] += inside[:, number]

    def spectrum(self, factors: list[float], frequencies: list[Array]) -> Array:
        stencil, lags = np.tensordot(factors, self._stencils, 1), range(1 - self._side, self._side)
        # The terms nearly cancel at low frequencies, so they are summed in double precision.
        down, across = ([np.exp(1j * n * f.astype(float)) for n in lags] for f in frequencies)
        rows = np.tensordot(stencil, across, 1)
        total = sum(d.real * r.real - d.imag * r.imag for d, r in zip(down, rows, strict=True))
        return np.maximum(total, 0).astype(frequencies[0].dtype)

    def reach(self, component: int) -> float:
        gain = max(1, *self.hue_gains(component))
        return float(gain * np.abs(self._filters[component]).sum()) ** 2

    def count(self, component: int) -> int:
        return int(np.prod(self.shape))
