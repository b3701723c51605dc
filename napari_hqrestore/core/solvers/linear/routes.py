"""From the penalty's gradient to the preconditioned ∇J, in two halves with the stop between.

All of it happens in one `room`, which has a row of `size` numbers for each channel.
"""

import math

import numpy as np

from ...numerics.arrays import Array, Shape
from ...numerics.parallel import accumulate, blockwise, dot, multiply
from ...operators.base import Operator
from ...operators.convolution import SpectralBlur
from ...operators.hue import axes, mixed
from .preconditioners import Opponent, Preconditioner, Spectral


def _view(room: Array, shape: Shape) -> Array:
    return room[:, : math.prod(shape)].reshape(len(room), *shape)


class Route:
    """The route for any operator and any preconditioner M."""

    def __init__(self, operator: Operator, precondition: Preconditioner) -> None:
        self.operator, self._precondition = operator, precondition
        self.size = math.prod(operator.input_shape)

    def scene(self, room: Array) -> Array:
        """The room as an array of the scene's shape."""
        return _view(room, self.operator.input_shape)

    def complete(self, room: Array, slope: Array) -> float:
        """Turn the penalty's gradient into ∇J by adding Hᵀ·slope, and return its norm."""
        gradient = self.scene(room)
        blockwise(accumulate, gradient, self.operator.adjoint(slope))
        return math.sqrt(blockwise(dot, gradient, gradient))

    def along(self, room: Array, direction: Array) -> float:
        """J's slope along a direction."""
        return float(blockwise(dot, self.scene(room), direction))

    def divide(self, room: Array) -> float:
        """Turn ∇J into M⁻¹∇J, and return J's slope along that."""
        direction = self._precondition(self.scene(room))
        slope = self.along(room, direction)
        blockwise(np.copyto, self.scene(room), direction)
        return slope

    def emerge(self, room: Array) -> Array:
        """Turn M⁻¹∇J into a scene, and return its image under H."""
        return self.operator.forward(self.scene(room))


class SharedRoute(Route):
    """The same, with ∇J kept in the basis that H and the preconditioner share."""

    def __init__(self, blur: SpectralBlur, spectral: Spectral) -> None:
        super().__init__(blur, spectral)
        self._blur, self._spectral, self._transform = blur, spectral, blur.transform
        self._is_complex = np.iscomplexobj(blur.response)
        self.size = blur.response.size * (1 + self._is_complex)

    def _spectrum(self, room: Array) -> Array:
        response = self._blur.response
        return _view(room.view(response.dtype), response.shape[1:])

    def _inner(self, first: Array, second: Array) -> float:
        """The inner product of two scenes, from their spectra."""
        real = first.real.dtype
        total = float(blockwise(dot, first.view(real), second.view(real)))
        if not self._is_complex:
            return total
        # These columns have no conjugate twin in the half spectrum.
        lone = [0] if self._transform.grid[-1] % 2 else [0, -1]
        once = np.sum((first[..., lone] * second[..., lone].conj()).real, dtype=np.float64)
        return (2 * total - float(once)) / math.prod(self._transform.grid)

    def complete(self, room: Array, slope: Array) -> float:
        def add(gradient: Array, slope: Array, response: Array) -> None:
            slope *= response.conj()
            gradient += slope

        gradient = self._spectrum(room)
        blockwise(np.copyto, gradient, self._transform.forward(self.scene(room)))
        blockwise(add, gradient, self._transform.forward(slope), self._blur.response)
        return self._transform.norm(gradient)

    def along(self, room: Array, direction: Array) -> float:
        return self._inner(self._spectrum(room), self._transform.forward(direction))

    def divide(self, room: Array) -> float:
        gradient = self._spectrum(room)
        spectrum = self._spectral.divided(gradient)
        slope = self._inner(gradient, spectrum)
        blockwise(np.copyto, gradient, spectrum)
        return slope

    def emerge(self, room: Array) -> Array:
        spectrum = self._spectrum(room)
        blurred = np.empty_like(spectrum)
        blockwise(multiply, spectrum, self._blur.response, blurred)
        direction = self._transform.inverse(spectrum, self._blur.input_shape)
        blockwise(np.copyto, self.scene(room), direction)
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
    """The one route, or those of brightness and of hue. They differ only in how they divide."""
    if isinstance(precondition, Opponent):
        return [_route_for(operator, part) for part in (precondition.brightness, precondition.hue)]
    return [_route_for(operator, precondition)]


def divide(routes: list[Route], room: Array) -> float:
    """Turn ∇J into M⁻¹∇J a channel at a time, and return J's slope along that."""

    def turn(matrix: Array) -> None:
        if len(routes) > 1:
            blockwise(lambda part: np.copyto(part, mixed(matrix, part)), room)

    turn(axes(len(room)))
    slope = routes[0].divide(room[:1]) + sum(routes[-1].divide(part[None]) for part in room[1:])
    turn(axes(len(room)).T)
    return slope
