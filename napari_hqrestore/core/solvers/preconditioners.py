"""Preconditioners that are diagonal in a transform's basis, and their local corrections."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..criterion import Criterion
from ..operators.convolution import FreeBlur
from ..parallel import accumulate, blockwise, multiply
from .margin import Margin


def average(values: Array | float) -> float:
    """The mean of a sparse sample, which is all that a preconditioner needs."""
    flat = np.ravel(values)
    return float(flat[:: 1 if flat.size < 10_000 else 37 if flat.size < 10**6 else 397].mean())


class Preconditioner:
    """No preconditioning, and the interface of the others."""

    def update(self, curvature: Array | float, weights: Sequence[Array | float] | Array) -> None:
        """Follow the matrix Hᵀ diag(curvature) H + Vᵀ diag(weights) V."""

    def follow_edges(self, weights: Array) -> None:
        """After `update`, also follow how one term's weights vary from place to place."""

    def __call__(self, residual: Array) -> Array:
        """M⁻¹·residual. The caller must not write to it."""
        return residual


class Spectral(Preconditioner):
    """The same matrix with each diagonal replaced by its mean."""

    def __init__(self, criterion: Criterion, basis: str) -> None:
        dtype, blur = criterion.data.observed.dtype, criterion.operator
        self._shape = blur.input_shape
        self.transform, normal = blur.diagonalise(basis)
        frequencies = [values.astype(dtype) for values in self.transform.frequencies()]
        self._spectra = [normal.astype(dtype, copy=False), *criterion.penalty.spectra(frequencies)]
        self._levels = self._margin_levels = np.zeros(len(self._spectra))
        self._inverse = np.ones((1, *normal.shape), dtype)
        free = isinstance(blur, FreeBlur) and blur.transform is self.transform
        self._blur = blur if isinstance(blur, FreeBlur) and free and normal.ndim == 2 else None
        self._margin: Margin | None = None
        self._edges: Array | None = None
        self._detail: Array | None = None

    def update(self, curvature: Array | float, weights: Sequence[Array | float] | Array) -> None:
        levels = np.array([average(curvature), *(average(weight) for weight in weights)])
        if np.allclose(levels, self._levels, rtol=0.1, atol=0):
            return
        self._levels, self._detail = levels, None

        def invert(diagonal: Array, *spectra: Array) -> None:
            diagonal[...] = floor
            for level, spectrum in zip(levels, spectra, strict=True):
                diagonal += float(level) * spectrum
            np.reciprocal(diagonal, out=diagonal)

        # With no penalty, a blur's zeros would be divided by.
        pairs = zip(levels, self._spectra, strict=True)
        floor = 10 * np.finfo(self._inverse.dtype).eps * max(a * b.max() for a, b in pairs)
        whole = [np.broadcast_to(spectrum, self._inverse.shape) for spectrum in self._spectra]
        blockwise(invert, self._inverse, *whole)
        if self._blur and not np.allclose(levels, self._margin_levels, rtol=0.4, atol=0):
            self._margin = Margin(self._blur, self._inverse, float(levels[0]))
            self._margin_levels = levels

    def follow_edges(self, weights: Array) -> None:
        """Detail that the blur hides is held by the penalty alone, which is slack at an edge.

        So F diag(mean weight / weight − 1) F is added to M⁻¹, where F² is about M⁻¹ on that detail.
        """
        self._edges = weights[None] if self._levels[1] else None
        if self._detail is None:
            hidden = 1 - float(self._levels[0]) * self._spectra[0] * self._inverse
            self._detail = hidden * hidden * np.sqrt(0.6 * self._inverse)

    def _edge_part(self, spectrum: Array, weights: Array, detail: Array) -> Array:
        def stress(part: Array, weight: Array) -> None:
            slack = float(self._levels[1]) / np.maximum(weight, 0.01 * float(self._levels[1]))
            part *= np.maximum(slack - 1, 0, out=slack)

        product = np.empty_like(spectrum)
        blockwise(multiply, spectrum, detail, product)
        x = self.transform.inverse(product, self._shape)
        del product
        blockwise(stress, x, weights)
        product = self.transform.forward(x)
        blockwise(multiply, product, detail, product)
        return product

    def divide(self, spectrum: Array) -> None:
        """Apply M⁻¹ to a spectrum, in place."""
        edges, self._edges = self._edges, None
        extra = (
            None
            if edges is None or self._detail is None
            else self._edge_part(spectrum, edges, self._detail)
        )
        if self._margin:
            self._margin.add(spectrum, self._inverse)
        blockwise(multiply, spectrum, self._inverse, spectrum)
        if extra is not None:
            blockwise(accumulate, spectrum, extra)

    def __call__(self, residual: Array) -> Array:
        spectrum = self.transform.forward(residual)
        self.divide(spectrum)
        return self.transform.inverse(spectrum, self._shape)


def preconditioner(criterion: Criterion, name: str) -> Preconditioner:
    """Build "none", "cosine" or "circulant"."""
    return Preconditioner() if name == "none" else Spectral(criterion, name)
