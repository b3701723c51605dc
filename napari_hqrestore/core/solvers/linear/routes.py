"""Computes the preconditioned gradient M⁻¹∇J from the penalty's gradient.

`add_data_gradient` forms ∇J, so that the solver can test for convergence before `divide` applies
M⁻¹. Every step works in place in one work buffer, which has a row of `size` numbers for each
channel.
"""

import math

import numpy as np

from ...numerics.arrays import Array, Shape
from ...numerics.parallel import accumulate, blockwise, dot, multiply
from ...operators.base import Operator
from ...operators.convolution import SpectralBlur
from ...operators.hue import axes, mix
from .preconditioners import Opponent, Preconditioner, Spectral


def _view(buffer: Array, shape: Shape) -> Array:
    return buffer[:, : math.prod(shape)].reshape(len(buffer), *shape)


class Route:
    """The computation in the image domain, for any operator and any preconditioner M."""

    def __init__(self, operator: Operator, precondition: Preconditioner) -> None:
        self.operator, self._precondition = operator, precondition
        self.size = math.prod(operator.input_shape)

    def scene(self, buffer: Array) -> Array:
        """A view of the work buffer in the scene's shape."""
        return _view(buffer, self.operator.input_shape)

    def add_data_gradient(self, buffer: Array, slope: Array) -> float:
        """Turn the penalty's gradient into ∇J by adding Hᵀ·slope, and return its norm."""
        gradient = self.scene(buffer)
        blockwise(accumulate, gradient, self.operator.adjoint(slope))
        return math.sqrt(blockwise(dot, gradient, gradient))

    def divide(self, buffer: Array) -> float:
        """Replace ∇J by M⁻¹∇J, and return ⟨∇J, M⁻¹∇J⟩."""
        direction = self._precondition(self.scene(buffer))
        slope = float(blockwise(dot, self.scene(buffer), direction))
        blockwise(np.copyto, self.scene(buffer), direction)
        return slope

    def to_image_domain(self, buffer: Array) -> Array:
        """Bring M⁻¹∇J to the image domain, in place, and return its product with H."""
        return self.operator.forward(self.scene(buffer))


class SharedRoute(Route):
    """The computation with ∇J kept in the basis that diagonalises both H and the preconditioner."""

    def __init__(self, blur: SpectralBlur, spectral: Spectral) -> None:
        super().__init__(blur, spectral)
        self._blur, self._spectral, self._transform = blur, spectral, blur.transform
        self.size = blur.response.size * (1 + np.iscomplexobj(blur.response))

    def _spectrum(self, buffer: Array) -> Array:
        response = self._blur.response
        return _view(buffer.view(response.dtype), response.shape[1:])

    def add_data_gradient(self, buffer: Array, slope: Array) -> float:
        def add(gradient: Array, slope: Array, response: Array) -> None:
            slope *= response.conj()
            gradient += slope

        gradient = self._spectrum(buffer)
        blockwise(np.copyto, gradient, self._transform.forward(self.scene(buffer)))
        blockwise(add, gradient, self._transform.forward(slope), self._blur.response)
        return math.sqrt(max(self._transform.inner(gradient, gradient), 0.0))

    def divide(self, buffer: Array) -> float:
        gradient = self._spectrum(buffer)
        spectrum = self._spectral.divided(gradient)
        slope = self._transform.inner(gradient, spectrum)
        blockwise(np.copyto, gradient, spectrum)
        return slope

    def to_image_domain(self, buffer: Array) -> Array:
        spectrum = self._spectrum(buffer)
        blurred = np.empty_like(spectrum)
        blockwise(multiply, spectrum, self._blur.response, blurred)
        direction = self._transform.inverse(spectrum, self._blur.input_shape)
        blockwise(np.copyto, self.scene(buffer), direction)
        del direction
        return self._transform.inverse(blurred, self._blur.output_shape)


def _route_for(operator: Operator, precondition: Preconditioner) -> Route:
    """The quickest route."""
    if (
        isinstance(operator, SpectralBlur)
        and isinstance(precondition, Spectral)
        and precondition.transform is operator.transform
    ):
        return SharedRoute(operator, precondition)
    return Route(operator, precondition)


def routes_for(operator: Operator, precondition: Preconditioner) -> list[Route]:
    """One route, or one each for brightness and hue, which differ only in their preconditioner."""
    if isinstance(precondition, Opponent):
        return [_route_for(operator, part) for part in (precondition.brightness, precondition.hue)]
    return [_route_for(operator, precondition)]


def divide(routes: list[Route], buffer: Array) -> float:
    """Replace ∇J by M⁻¹∇J, one channel at a time, and return ⟨∇J, M⁻¹∇J⟩."""
    if len(routes) > 1:
        mix(axes(len(buffer)), buffer)
    slope = routes[0].divide(buffer[:1]) + sum(routes[-1].divide(part[None]) for part in buffer[1:])
    if len(routes) > 1:
        mix(axes(len(buffer)).T, buffer)
    return slope
