"""Preconditioners that are diagonal in a transform's basis."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..criterion import Criterion
from ..parallel import blockwise


def average(values: Array | float) -> float:
    """The mean of a sparse sample, which is all that a preconditioner needs."""
    flat = np.ravel(values)
    return float(flat[:: 1 if flat.size < 10_000 else 37].mean())


class Preconditioner:
    """No preconditioning, and the interface of the others."""

    def update(self, curvature: Array | float, weights: Sequence[Array | float] | Array) -> None:
        """Follow the matrix Hᵀ diag(curvature) H + Vᵀ diag(weights) V."""

    def __call__(self, residual: Array) -> Array:
        """M⁻¹·residual. The caller must not write to it."""
        return residual


class Spectral(Preconditioner):
    """The same matrix with each diagonal replaced by its mean."""

    def __init__(self, criterion: Criterion, basis: str) -> None:
        dtype = criterion.data.observed.dtype
        self._shape = criterion.operator.input_shape
        self.transform, normal = criterion.operator.diagonalise(basis)
        frequencies = [values.astype(dtype) for values in self.transform.frequencies()]
        self._spectra = [normal.astype(dtype, copy=False), *criterion.penalty.spectra(frequencies)]
        self._levels = np.zeros(len(self._spectra))
        self._inverse = np.ones((1, *normal.shape), dtype)

    def update(self, curvature: Array | float, weights: Sequence[Array | float] | Array) -> None:
        levels = np.array([average(curvature), *(average(weight) for weight in weights)])
        if np.allclose(levels, self._levels, rtol=0.1, atol=0):
            return
        self._levels = levels
        diagonal = self._inverse[0]
        diagonal[...] = 0
        for level, spectrum in zip(levels, self._spectra, strict=True):
            diagonal += float(level) * spectrum
        # With no penalty, a blur's zeros would be divided by.
        diagonal += 10 * np.finfo(diagonal.dtype).eps * diagonal.max()
        np.reciprocal(diagonal, out=diagonal)

    def divide(self, spectrum: Array) -> None:
        """Apply M⁻¹ to a spectrum, in place."""

        def multiply(part: Array, inverse: Array) -> None:
            part *= inverse

        blockwise(multiply, spectrum, self._inverse)

    def __call__(self, residual: Array) -> Array:
        spectrum = self.transform.forward(residual)
        self.divide(spectrum)
        return self.transform.inverse(spectrum, self._shape)


def preconditioner(criterion: Criterion, name: str) -> Preconditioner:
    """Build "none", "cosine" or "circulant"."""
    return Preconditioner() if name == "none" else Spectral(criterion, name)
