"""The criterion J(x) = data(Hx) + λ Σ φ(|Vx|), put together from its parts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.vectors import add_scaled, inner
from ..operators.base import Operator
from .data_terms import DataTerm, Misfit
from .penalty import Penalty

Matrix = Callable[[Array], Array]


@dataclass(frozen=True)
class Point:
    """The criterion at one estimate, and the parts of its gradient before the product with Hᵀ."""

    value: float
    misfit: Misfit
    penalty_gradient: Array
    #: The penalty's Geman–Reynolds weights.
    weights: Array

    def slope_along(self, direction: Array, image: Array) -> float:
        """∇Jᵀd, given the direction's image under H."""
        return inner(self.misfit.slope, image) + inner(self.penalty_gradient, direction)


@dataclass(frozen=True)
class Criterion:
    """What a solver minimises."""

    operator: Operator
    data: DataTerm
    penalty: Penalty

    def linearise(self, x: Array, prediction: Array) -> Point:
        """Evaluate at `x`, whose image under H is `prediction`."""
        misfit = self.data.linearise(prediction)
        gradient = np.zeros(x.shape, x.dtype)
        value, weights = self.penalty.linearise(x, gradient)
        return Point(misfit.value + value, misfit, gradient, weights)

    def gradient(self, point: Point) -> Array:
        """∇J."""
        gradient = self.operator.adjoint(point.misfit.slope)
        add_scaled(gradient, 1, point.penalty_gradient)
        return gradient

    def matrix(self, point: Point, add_penalty: Callable[[Array, Array], None]) -> Matrix:
        """The product with Hᵀ diag(curvature) H plus a matrix for the penalty."""

        def multiply(direction: Array) -> Array:
            image = self.operator.forward(direction)
            image *= point.misfit.curvature
            product = self.operator.adjoint(image)
            add_penalty(direction, product)
            return product

        return multiply
