"""Preconditioners that are diagonal in a transform's basis, and their local corrections."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...criterion.objective import Criterion
from ...numerics.arrays import Array
from ...numerics.parallel import blockwise, each, slabs
from ...numerics.transforms import Transform
from ...numerics.vectors import product
from ...operators.convolution import FreeBlur
from ...operators.hue import axes, mix, mixed
from .margin import Margin


def average(values: Array | float) -> float:
    """The mean of a sparse sample, which is all a preconditioner needs."""
    size = np.size(values)
    return float(np.ravel(values)[:: 1 if size < 10_000 else 37 if size < 10**6 else 397].mean())


class Preconditioner:
    """No preconditioning, and the interface of the others."""

    #: The transform in whose basis M is nearly diagonal.
    transform: Transform | None = None

    def update(self, curvature: Array | float, weights: Sequence[Array | float] | Array) -> None:
        """Adapt to the matrix Hᵀ diag(curvature) H + Vᵀ diag(weights) V."""

    def follow_edges(self, weights: Array | None) -> None:
        """After `update`, also adapt to how one term's weights vary in space. None stops that."""

    def divided(self, spectrum: Array) -> Array:
        """M⁻¹ times a vector in the transform's basis."""
        return spectrum

    def __call__(self, residual: Array) -> Array:
        """M⁻¹·residual, which may be the same array."""
        if self.transform is None:
            return residual
        spectrum = self.divided(self.transform.forward(residual))
        return self.transform.inverse(spectrum, residual.shape[1:])


class Spectral(Preconditioner):
    """The matrix Hᵀ diag(curvature) H + Vᵀ diag(weights) V, each diagonal replaced by its mean.

    These are Ng's circulant (§4.1) and cosine (§4.2) preconditioners.
    """

    transform: Transform

    def __init__(self, criterion: Criterion, basis: str, with_margin: bool = True) -> None:
        dtype, blur = criterion.data.observed.dtype, criterion.operator
        self._shape, self._penalty = blur.input_shape, criterion.penalty
        self.transform, normal = blur.diagonalise(basis)
        self._frequencies = [values.astype(dtype) for values in self.transform.frequencies()]
        self._normal = normal.astype(dtype, copy=False)
        free = with_margin and isinstance(blur, FreeBlur) and blur.transform is self.transform
        self._blur = blur if isinstance(blur, FreeBlur) and free and normal.ndim == 2 else None
        self._initialise(of_hue=False)

    def for_hue(self) -> "Spectral":
        """The preconditioner for hue. It shares the blur's arrays with this one."""
        other = copy.copy(self)
        other._initialise(of_hue=True)
        return other

    def _initialise(self, *, of_hue: bool) -> None:
        self._spectrum = partial(self._penalty.spectrum, of_hue=of_hue)
        self._levels = self._margin_levels = np.zeros(1 + len(self._penalty.terms))
        self._inverse = np.ones((1, *self._normal.shape), self._normal.dtype)
        self._margin: Margin | None = None
        self._edges: Array | None = None
        self._detail: Array | None = None

    def update(self, curvature: Array | float, weights: Sequence[Array | float] | Array) -> None:
        levels = np.array([average(curvature), *(average(weight) for weight in weights)])
        if np.allclose(levels, self._levels, rtol=0.1, atol=0):
            return
        self._levels, self._detail, frequencies = levels, None, self._frequencies

        def invert(rows: slice) -> None:
            diagonal = self._inverse[:, rows]
            np.multiply(self._normal[rows], float(levels[0]), out=diagonal[0])
            diagonal += self._spectrum(levels[1:], [frequencies[0][rows], *frequencies[1:]])
            diagonal += floor
            np.reciprocal(diagonal, out=diagonal)

        # Without a penalty, the zeros of the transfer function would cause a division by zero.
        highest = [np.abs(values).max() for values in frequencies]
        peak = max(levels[0] * self._normal.max(), float(self._spectrum(levels[1:], highest)))
        floor = float(10 * np.finfo(self._inverse.dtype).eps * peak)
        each(invert, slabs(self._inverse.shape))
        if self._blur and not np.allclose(levels, self._margin_levels, rtol=0.4, atol=0):
            self._margin = Margin(self._blur, self._inverse, float(levels[0]))
            self._margin_levels = levels

    def follow_edges(self, weights: Array | None) -> None:
        """Correct for edges, where the penalty is weak yet alone constrains what the blur removes.

        F diag(mean weight / weight − 1) F is added to M⁻¹, where F² approximates M⁻¹ at the
        frequencies that the blur removes.
        """
        self._edges = weights[None] if weights is not None and self._levels[1] else None
        if self._edges is not None and self._detail is None:
            penalty_fraction = 1 - float(self._levels[0]) * self._normal * self._inverse
            self._detail = penalty_fraction * penalty_fraction * np.sqrt(0.6 * self._inverse)

    def _edge_correction(self, spectrum: Array, weights: Array, detail: Array) -> Array:
        """Apply diag(mean weight / weight − 1) F to a spectrum, and return a spectrum."""
        level = float(self._levels[1])

        def scale(part: Array, weight: Array) -> None:
            factor = np.clip(weight, 0.01 * level, level)
            np.divide(level, factor, out=factor)
            factor -= 1
            part *= factor

        x = self.transform.inverse(product(spectrum, detail), self._shape)
        blockwise(scale, x, weights)
        return self.transform.forward(x)

    def divided(self, spectrum: Array) -> Array:
        def combine(part: Array, inverse: Array, out: Array, *corrections: Any) -> None:
            source, response, detail = corrections
            if source is not None:
                source *= response.conj()
                part = np.add(source, part, out=source)
            if detail is None:
                np.multiply(part, inverse, out=out)
            else:
                out *= detail
                out += part * inverse

        edges = detail = None
        if self._edges is not None and (detail := self._detail) is not None:
            edges = self._edge_correction(spectrum, self._edges, detail)
        source = self._margin.source(spectrum, self._inverse) if self._margin else None
        out = edges if edges is not None else np.empty_like(spectrum) if source is None else source
        response = self._blur.response if self._blur else None
        blockwise(combine, spectrum, self._inverse, out, source, response, detail)
        return out


class Opponent(Preconditioner):
    """Separate preconditioners for a colour picture's brightness and its more penalised hue."""

    def __init__(self, brightness: Spectral) -> None:
        self.brightness, self.hue = brightness, brightness.for_hue()
        self.transform = brightness.transform

    def update(self, curvature: Array | float, weights: Sequence[Array | float] | Array) -> None:
        self.brightness.update(curvature, weights)
        self.hue.update(curvature, weights)

    def follow_edges(self, weights: Array | None) -> None:
        self.brightness.follow_edges(weights)
        self.hue.follow_edges(weights)

    def divided(self, spectrum: Array) -> Array:
        basis = axes(len(spectrum))
        parts = mixed(basis, spectrum)
        for axis, part in enumerate(parts):
            part[...] = (self.hue if axis else self.brightness).divided(part[None])[0]
        mix(basis.T, parts)
        return parts


def preconditioner(criterion: Criterion, name: str, with_margin: bool = True) -> Preconditioner:
    """Build "none", "cosine" or "circulant". See `Margin` for `with_margin`."""
    if name == "none":
        return Preconditioner()
    spectral = Spectral(criterion, name, with_margin)
    return spectral if criterion.penalty.differences.hue == 1 else Opponent(spectral)
