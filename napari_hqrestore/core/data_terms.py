"""Data terms: how far the prediction Hx is from the data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .parallel import blockwise, dot


@dataclass(frozen=True)
class Misfit:
    """A data term at one prediction."""

    value: float
    #: The derivative with respect to the prediction.
    slope: Array
    #: The curvature of a parabola that lies above the term and touches it here.
    curvature: Array | float


class DataTerm(ABC):
    """A sum over pixels. Those with zero weight are unobserved, and get filled in."""

    def __init__(self, observed: Array, weights: Array | None = None) -> None:
        self.observed = observed
        self.weights = weights

    @abstractmethod
    def linearise(self, prediction: Array) -> Misfit:
        """The value and the derivatives at `prediction`."""


class LeastSquares(DataTerm):
    """Σ w (Hx − y)², for Gaussian noise."""

    def __init__(self, observed: Array, weights: Array | None = None) -> None:
        super().__init__(observed, weights)
        self._curvature = 2.0 if weights is None else 2 * weights

    def linearise(self, prediction: Array) -> Misfit:
        def visit(predicted: Array, observed: Array, curvature: Array, out: Array) -> float:
            residual = predicted - observed
            return dot(np.multiply(residual, curvature, out=out), residual) / 2

        slope = np.empty_like(prediction)
        value = blockwise(visit, prediction, self.observed, self._curvature, slope)
        return Misfit(value, slope, self._curvature)
