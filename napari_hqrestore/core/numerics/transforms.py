"""The two bases that diagonalise a convolution, over all axes but the channel axis.

Both have the same methods. `forward` returns new coefficients, and `inverse` overwrites them.
`filtered` multiplies by a response in between, or by its conjugate for the adjoint.
`inner` is the inner product of two arrays from their coefficients, by Parseval's theorem.
`frequencies` are in radians per sample, shaped to broadcast. `eigenvalues` diagonalises the
convolution with an odd-sized, point-symmetric stencil.
"""

import math

import numpy as np
from scipy import fft

from . import vectors
from .arrays import Array, Shape, along
from .parallel import each, slabs, threads, threads_for


def wrap(kernel: Array, grid: Shape, origin: Shape) -> Array:
    """Lay a kernel on a periodic grid, with its `origin` at index zero."""
    places = [(np.arange(k) - o) % n for k, o, n in zip(kernel.shape, origin, grid, strict=True)]
    wrapped = np.zeros(grid, kernel.dtype)
    np.add.at(wrapped, np.ix_(*places), kernel)
    return wrapped


class Fourier:
    """The real FFT. Smaller arrays sit in the grid's first corner; empty rows are skipped."""

    def __init__(self, grid: Shape) -> None:
        self.grid = grid
        self._half = (*grid[:-1], grid[-1] // 2 + 1)

    def forward(self, x: Array) -> Array:
        if len(self.grid) == 1:
            return fft.rfft(x, self.grid[0])
        spectrum = self._forward_rows(x)
        spectrum[:, x.shape[1] :] = 0
        _in_place(spectrum, 1, inverse=False)
        return spectrum

    def inverse(self, spectrum: Array, shape: Shape) -> Array:
        if len(self.grid) == 1:
            return np.ascontiguousarray(fft.irfft(spectrum, self.grid[0])[:, : shape[0]])
        _in_place(spectrum, 1, inverse=True)
        return self._inverse_rows(spectrum, shape)

    def filtered(self, x: Array, response: Array, shape: Shape, adjoint: bool) -> Array:
        if len(self.grid) == 1:
            return self.inverse(self.forward(x) * (response.conj() if adjoint else response), shape)
        spectrum = self._forward_rows(x)

        # The three steps along the first axis are taken while a slab is in the cache.
        def filter_columns(columns: slice) -> None:
            part, factor = spectrum[:, :, columns], response[:, :, columns]
            part[:, x.shape[1] :] = 0
            _in_place(part, 1, inverse=False)
            part *= factor.conj() if adjoint else factor
            _in_place(part, 1, inverse=True)

        each(filter_columns, slabs(spectrum.swapaxes(1, 2).shape))
        return self._inverse_rows(spectrum, shape)

    def _forward_rows(self, x: Array) -> Array:
        """The transform along all axes but the first. The rows past those of `x` are not set."""
        spectrum = np.empty((len(x), *self._half), np.result_type(x, np.complex64))

        def transform_rows(rows: slice) -> None:
            target = spectrum[:, rows]
            filled = tuple(slice(n) for n in x[:, rows].shape[:-1])
            target[filled] = fft.rfft(x[:, rows], self.grid[-1])
            for axis in range(x.ndim - 2, 1, -1):
                target[(*filled[:axis], slice(x.shape[axis], None))] = 0
                _in_place(target[filled[:axis]], axis, inverse=False)

        each(transform_rows, slabs(x.shape))
        return spectrum

    def _inverse_rows(self, spectrum: Array, shape: Shape) -> Array:
        x = np.empty((len(spectrum), *shape), spectrum.real.dtype)

        def transform_rows(rows: slice) -> None:
            part = spectrum[:, rows]
            for axis in range(2, x.ndim - 1):
                _in_place(part, axis, inverse=True)
                part = part[(*[slice(None)] * axis, slice(x.shape[axis]))]
            x[:, rows] = fft.irfft(part, self.grid[-1])[..., : shape[-1]]

        each(transform_rows, slabs(x.shape))
        return x

    def inner(self, first: Array, second: Array) -> float:
        real = first.real.dtype
        total = vectors.inner(first.view(real), second.view(real))
        # The real FFT's zero and Nyquist columns have no omitted conjugates, so they count once.
        unpaired = [0] if self.grid[-1] % 2 else [0, -1]
        once = np.sum((first[..., unpaired] * second[..., unpaired].conj()).real, dtype=np.float64)
        return (2 * total - float(once)) / math.prod(self.grid)

    def frequencies(self) -> list[Array]:
        cycles = [*(fft.fftfreq(n) for n in self.grid[:-1]), fft.rfftfreq(self.grid[-1])]
        return [along(2 * np.pi * f, axis, len(cycles)) for axis, f in enumerate(cycles)]

    def eigenvalues(self, stencil: Array) -> Array:
        """The Frobenius-optimal circulant of the Toeplitz matrix (Chan 1988)."""
        for axis, (size, n) in enumerate(zip(stencil.shape, self.grid, strict=True)):
            taper = np.maximum(1 - np.abs(np.arange(size) - size // 2) / n, 0)
            stencil = stencil * along(taper, axis, stencil.ndim)
        origin = tuple(size // 2 for size in stencil.shape)
        return self.forward(wrap(stencil, self.grid, origin)[None])[0].real


def _in_place(part: Array, axis: int, *, inverse: bool) -> None:
    function = fft.ifft if inverse else fft.fft
    result = function(part, axis=axis, overwrite_x=True, workers=_workers(part))
    if not np.may_share_memory(result, part):  # SciPy need not honour overwrite_x.
        part[...] = result


def _workers(array: Array) -> int:
    return threads_for(array.nbytes // 4)


class Cosine:
    """The orthonormal DCT-II."""

    def __init__(self, grid: Shape) -> None:
        self.grid = grid
        self._axes = tuple(range(1, len(grid) + 1))

    def forward(self, x: Array) -> Array:
        return fft.dctn(x, axes=self._axes, norm="ortho", workers=_workers(x))

    def inverse(self, spectrum: Array, shape: Shape) -> Array:
        workers = _workers(spectrum)
        return fft.idctn(spectrum, axes=self._axes, norm="ortho", overwrite_x=True, workers=workers)

    def filtered(self, x: Array, response: Array, shape: Shape, adjoint: bool) -> Array:
        spectrum = self.forward(x)
        vectors.scale(spectrum, response)
        return self.inverse(spectrum, shape)

    def inner(self, first: Array, second: Array) -> float:
        return vectors.inner(first, second)

    def frequencies(self) -> list[Array]:
        ndim = len(self.grid)
        return [along(np.pi * np.arange(n) / n, axis, ndim) for axis, n in enumerate(self.grid)]

    def eigenvalues(self, stencil: Array) -> Array:
        """Only the part of the stencil that is symmetric along each axis contributes."""
        for axis, n in enumerate(self.grid):
            rows = np.moveaxis(stencil, axis, -1)
            origin = (0,) * (rows.ndim - 1) + (rows.shape[-1] // 2,)
            doubled = wrap(rows, (*rows.shape[:-1], 2 * n), origin)
            stencil = np.moveaxis(fft.rfft(doubled, workers=threads())[..., :n].real, -1, axis)
        return np.ascontiguousarray(stencil)


Transform = Fourier | Cosine
