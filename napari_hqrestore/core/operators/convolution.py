"""Blur under the four boundary conditions."""

import math
from typing import Any

import numpy as np
from scipy import fft

from ..numerics.arrays import LARGE_IMAGE, Array, Shape
from ..numerics.transforms import Cosine, Fourier, Transform, wrap
from .base import Convolution, Operator
from .separable import SeparableBlur, factors

BOUNDARIES = ("free", "zero", "reflect", "periodic")
#: The most of a kernel's light that may reach past the middle of a shared margin. On simulated
#: widefield stacks, 0.03 cost under 0.05 dB and 0.13 cost 0.3 dB.
SHARED_LIGHT = 0.03


def fast_grid(shape: Shape) -> Shape:
    """The smallest grid of quick FFT sizes that holds `shape`."""
    return tuple(fft.next_fast_len(n, real=True) for n in shape)


class Identity(Convolution):
    """No blur: denoising."""

    def forward(self, x: Array) -> Array:
        return x.copy()

    def adjoint(self, y: Array) -> Array:
        return y.copy()


class SpectralBlur(Convolution):
    """A blur applied as a product with `response` in the basis of `transform`."""

    transform: Transform
    response: Array
    #: Whether nothing leaks outside the scene, so that a preconditioner can share the basis.
    closed = True

    def forward(self, x: Array) -> Array:
        return self.transform.filtered(x, self.response, self.output_shape, adjoint=False)

    def adjoint(self, y: Array) -> Array:
        return self.transform.filtered(y, self.response, self.input_shape, adjoint=True)

    def diagonalise(self, basis: str) -> tuple[Transform, Array]:
        if self.closed and basis == self.basis:
            return self.transform, np.abs(self.response[0]) ** 2
        return super().diagonalise(basis)

    def _use_fourier(self, grid: Shape, origin: Shape, dtype: Any) -> None:
        self.transform = Fourier(grid)
        self.response = self.transform.forward(wrap(self.kernel.astype(dtype), grid, origin)[None])


def light_reach(kernel: Array, axis: int, share: float) -> int:
    """The offset along an axis beyond which either side holds no more than `share` of the light."""
    layers = np.abs(np.moveaxis(kernel, axis, 0)).reshape(kernel.shape[axis], -1).sum(axis=1)
    faint = min(np.sum(np.cumsum(side) <= share * layers.sum()) for side in (layers, layers[::-1]))
    return max(len(layers) // 2 - int(faint), 0)


def free_grid(shape: Shape, kernel: Array, shared: bool) -> Shape:
    """The transforms' grid under the free boundary. See `FreeBlur` for `shared`."""
    if not shared:
        return fast_grid(tuple(n + k - 1 for n, k in zip(shape, kernel.shape, strict=True)))
    grid = []
    for axis, (n, k) in enumerate(zip(shape, kernel.shape, strict=True)):
        # A large image may share more light, since less of it is near its ends.
        large = math.prod(shape) > LARGE_IMAGE
        share = SHARED_LIGHT * (min(max(n / k - 0.8, 1), 4) if large else 1)
        margin = min(max(2 * light_reach(kernel, axis, share), k // 2), k - 1)
        # Only the last axis has a real FFT. A complex one is quick with a factor of 7 too.
        radices = (1, 7) if axis < len(shape) - 1 else (1,)
        grid.append(min(f * fft.next_fast_len(-(-(n + margin) // f), real=True) for f in radices))
    return tuple(grid)


class FreeBlur(SpectralBlur):
    """The scene is larger than the image by the kernel's support; its margin has no data.

    A `shared` margin is narrower, and wraps around to serve opposite sides. The blur within the
    image is still exact, and a kernel that fades leaves each side the part next to it.
    """

    basis = "circulant"

    def __init__(self, kernel: Array, shape: Shape, dtype: Any, shared: bool = False) -> None:
        super().__init__(kernel, shape)
        grid = free_grid(shape, kernel, shared)
        sides = zip(shape, kernel.shape, grid, strict=True)
        self.input_shape = tuple(min(n + k - 1, most) for n, k, most in sides)
        origin = tuple(w.start + k // 2 for w, k in zip(self.window, kernel.shape, strict=True))
        self._use_fourier(grid, origin, dtype)

    @property
    def window(self) -> tuple[slice, ...]:
        pairs = zip(self.input_shape, self.output_shape, strict=True)
        return tuple(slice((whole - n) // 2, (whole - n) // 2 + n) for whole, n in pairs)


class PeriodicBlur(SpectralBlur):
    """The scene repeats."""

    basis = "circulant"

    def __init__(self, kernel: Array, shape: Shape, dtype: Any) -> None:
        super().__init__(kernel, shape)
        self._use_fourier(shape, tuple(k // 2 for k in kernel.shape), dtype)


class ZeroBlur(SpectralBlur):
    """The scene is black outside the image."""

    closed = False

    def __init__(self, kernel: Array, shape: Shape, dtype: Any) -> None:
        super().__init__(kernel, shape)
        origin = tuple(k // 2 for k in kernel.shape)
        grid = fast_grid(tuple(n + o for n, o in zip(shape, origin, strict=True)))
        self._use_fourier(grid, origin, dtype)


class SymmetricBlur(SpectralBlur):
    """A mirrored scene and a kernel symmetric along each axis: the DCT is exact."""

    def __init__(self, kernel: Array, shape: Shape, dtype: Any) -> None:
        super().__init__(kernel, shape)
        self.transform = Cosine(shape)
        self.response = self.transform.eigenvalues(kernel).astype(dtype)[None]


class Bordered(Operator):
    """An operator with a free margin, whose margin is tied to the image by a boundary rule."""

    def __init__(self, inner: Operator, boundary: str) -> None:
        self._inner, self.is_blur = inner, inner.is_blur
        self.input_shape = tuple(w.stop - w.start for w in inner.window)
        self.output_shape = inner.output_shape
        self._mode: Any = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}[boundary]
        pairs = zip(inner.window, inner.input_shape, strict=True)
        self._margins = [(w.start, n - w.stop) for w, n in pairs]

    def forward(self, x: Array) -> Array:
        return self._inner.forward(np.pad(x, [(0, 0), *self._margins], mode=self._mode))

    def adjoint(self, y: Array) -> Array:
        x = self._inner.adjoint(y)
        for axis, (n, margin) in enumerate(zip(self.input_shape, self._margins, strict=True), 1):
            # Counted from 1, so that the zeros of a black margin name no source.
            sources = np.pad(np.arange(1, n + 1), margin, mode=self._mode)
            rows = np.moveaxis(x, axis, 0)
            inside = rows[margin[0] : margin[0] + n]
            for index in (*range(margin[0]), *range(margin[0] + n, len(rows))):
                if sources[index]:
                    inside[sources[index] - 1] += rows[index]
            x = np.moveaxis(inside, 0, axis)
        return np.ascontiguousarray(x)

    def normal_stencil(self) -> Array:
        return self._inner.normal_stencil()

    def first_guess(self, y: Array) -> Array:
        return self._inner.first_guess(y)[(slice(None), *self._inner.window)].copy()


def convolution(
    kernel: Array | None, shape: Shape, boundary: str, dtype: Any, shared: bool = False
) -> Operator:
    """The quickest operator that applies this blur. `shared` is that of `FreeBlur`."""
    if kernel is None or kernel.size == 1:
        return Identity(np.ones((1,) * len(shape)), shape)
    if boundary == "zero" and (parts := factors(kernel)):
        return SeparableBlur(kernel, shape, parts, dtype)
    if boundary == "free":
        return FreeBlur(kernel, shape, dtype, shared)
    if boundary != "reflect":
        return {"zero": ZeroBlur, "periodic": PeriodicBlur}[boundary](kernel, shape, dtype)
    symmetric = all(
        size % 2 and np.allclose(kernel, np.flip(kernel, axis), rtol=0, atol=1e-15)
        for axis, size in enumerate(kernel.shape)
    )
    if symmetric:
        return SymmetricBlur(kernel, shape, dtype)
    return Bordered(FreeBlur(kernel, shape, dtype), boundary)
