"""Data terms: how far the prediction Hx is from the data."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.arrays import Array
from ..numerics.parallel import blockwise, dot
from ..operators.base import Operator

#: A threshold of Huber's function that no residual reaches, since the values are below 1.
NO_KNEE = 1e3


@dataclass(frozen=True)
class Misfit:
    """The value and the derivatives of a data term at one prediction."""

    value: float
    #: The derivative with respect to the prediction.
    slope: Array
    #: The curvature of the term's quadratic majorant at this prediction, or NaN if it has none.
    curvature: Array | float


class DataTerm(ABC):
    """A sum over pixels. Pixels with zero weight are unobserved, and are inpainted."""

    #: The degree of homogeneity: the term grows with this power of the intensity scale.
    degree = 2

    def __init__(self, observed: Array, weights: Array | None = None) -> None:
        self.observed = observed
        self.weights = weights

    @property
    def is_uniform(self) -> bool:
        """Whether the curvature is the same at every pixel."""
        return False

    @abstractmethod
    def linearise(self, prediction: Array) -> Misfit:
        """The value and the derivatives at `prediction`."""

    def is_square(self) -> Array:
        """Whether each pixel's term is just (Hx − y)², in all its colours."""
        return np.zeros(self.observed.shape[1:], bool)

    def at(self, pixels: Array | slice) -> Self:
        """The sum over some pixels, which are numbered in C order."""
        part, arrays = copy.copy(self), {k: v for k, v in vars(self).items() if np.ndim(v)}
        vars(part).update({k: v.reshape(len(v), -1)[:, pixels] for k, v in arrays.items()})
        return part

    def _has_unit_weight(self) -> Array:
        if self.weights is None:
            return np.ones(self.observed.shape[1:], bool)
        return np.asarray((self.weights == 1).all(axis=0))

    def with_curvature(self, misfit: Misfit, prediction: Array) -> Misfit:
        """The misfit with a curvature for a quadratic model, even if it has no majorant."""
        return misfit

    def stiffness(self, operator: Operator) -> Array:
        """The part of a diagonal bound on the Hessian that does not depend on the scene."""
        flat = operator.forward(np.ones((1, *operator.input_shape), self.observed.dtype))
        return 2 * operator.adjoint(flat if self.weights is None else flat * self.weights)

    def bound(self, stiffness: Array, x: Array) -> Array:
        """The diagonal bound on the Hessian at `x`, which the caller must not write to."""
        return stiffness

    def scaled_hessian_bound(self, operator: Operator) -> Array:
        """Approximately x times a diagonal bound on the Hessian, once Hx is near the data.

        For least squares, this is the scaling of Daube-Witherspoon and Muehllehner (1986).
        """
        light = 2 * np.abs(self.observed)
        return operator.adjoint(light if self.weights is None else light * self.weights)


class LeastSquares(DataTerm):
    """Σ w (Hx − y)², for Gaussian noise."""

    def __init__(self, observed: Array, weights: Array | None = None) -> None:
        super().__init__(observed, weights)
        self._curvature = 2.0 if weights is None else 2 * weights

    @property
    def is_uniform(self) -> bool:
        return self.weights is None

    def is_square(self) -> Array:
        return self._has_unit_weight()

    def linearise(self, prediction: Array) -> Misfit:
        def visit(predicted: Array, observed: Array, curvature: Array, out: Array) -> float:
            residual = predicted - observed
            return dot(np.multiply(residual, curvature, out=out), residual) / 2

        slope = np.empty_like(prediction)
        value = blockwise(visit, prediction, self.observed, self._curvature, slope)
        return Misfit(value, slope, self._curvature)


class Robust(DataTerm):
    """Σ w ρ(Hx − y), where ρ is quadratic up to `knee` and linear beyond it (Huber 1964).

    `clipped` is 1 where the data are lower bounds and -1 where they are upper bounds. A prediction
    that keeps to its bound costs nothing. The curvature is the Geman–Reynolds weight of ρ.
    """

    def __init__(
        self, observed: Array, weights: Array | None, knee: Array | float, clipped: Array | None
    ) -> None:
        super().__init__(observed, weights)
        self._knee, self._clipped = knee, clipped

    def is_square(self) -> Array:
        knees = np.broadcast_to(self._knee, self.observed.shape)
        return np.asarray(self._has_unit_weight() & (knees == NO_KNEE).all(axis=0))

    def linearise(self, prediction: Array) -> Misfit:
        def visit(
            predicted: Array,
            observed: Array,
            weights: Array | None,
            knee: Array | float,
            clipped: Array | None,
            slope: Array,
            curvature: Array,
        ) -> float:
            residual = predicted - observed
            reach = np.maximum(np.abs(residual), knee)
            if clipped is not None:
                beyond = clipped * residual > 0
                np.copyto(reach, knee + 2 * np.abs(residual), where=beyond)
                residual[beyond] = 0
            np.divide(2 * knee, reach, out=curvature)
            if weights is not None:
                curvature *= weights
            np.multiply(curvature, residual, out=slope)
            residual *= 1 - knee / (2 * reach)
            return dot(slope, residual)

        slope, curvature = np.empty_like(prediction), np.empty_like(prediction)
        parts = self.observed, self.weights, self._knee, self._clipped, slope, curvature
        return Misfit(blockwise(visit, prediction, *parts), slope, curvature)


class Poisson(DataTerm):
    """Σ w (m − y + y log(y/m)), where the mean m is Hx plus a background.

    Where the data are `capped`, they are upper bounds, and a smaller mean costs nothing.
    """

    degree = 1

    def __init__(
        self,
        observed: Array,
        weights: Array | None,
        background: Array | float,
        capped: Array | None = None,
    ) -> None:
        super().__init__(observed, weights)
        self._background, self._capped = background, capped
        self._tiny = 1e-6 * float(observed.mean()) or 1e-20
        # Added to x in Richardson–Lucy's scaling, or a voxel that reached zero would stay there.
        self._scaling_offset = max(float(np.min(background)), 1e3 * self._tiny)

    def linearise(self, prediction: Array) -> Misfit:
        def visit(
            predicted: Array,
            observed: Array,
            weights: Array | None,
            background: Array | float,
            capped: Array | None,
            out: Array,
        ) -> float:
            mean = predicted + background
            np.maximum(mean, self._tiny, out=mean)
            ratio = observed / mean
            if capped is not None:
                np.minimum(ratio, 1, out=ratio, where=capped)
            np.subtract(1, ratio, out=out)
            ratio += 1e-30
            # Summed as m·(1 − r + r log r), whose terms are small, to keep precision in float32.
            ratio *= np.log(ratio)
            ratio += out
            if weights is not None:
                out *= weights
                ratio *= weights
            return dot(ratio, mean)

        slope = np.empty_like(prediction)
        value = blockwise(
            visit, prediction, self.observed, self.weights, self._background, self._capped, slope
        )
        return Misfit(value, slope, np.nan)

    def with_curvature(self, misfit: Misfit, prediction: Array) -> Misfit:
        """Fisher's information, w/m. The Hessian's wy/m² is no quicker, and vanishes at y = 0."""
        mean = np.maximum(prediction + self._background, self._tiny)
        weights = 1 if self.weights is None else self.weights
        return Misfit(misfit.value, misfit.slope, weights / mean)

    def stiffness(self, operator: Operator) -> Array:
        ones = np.ones_like(self.observed[:1]) if self.weights is None else self.weights
        return operator.adjoint(ones)

    def bound(self, stiffness: Array, x: Array) -> Array:
        """Richardson–Lucy's scaling."""
        return stiffness / (x + self._scaling_offset)

    def scaled_hessian_bound(self, operator: Operator) -> Array:
        return self.stiffness(operator)
