"""The way from a point's gradient g to the direction M⁻¹g and its image HM⁻¹g."""

from ...criterion.objective import Criterion, Point
from ...numerics import vectors
from ...numerics.arrays import Array
from ...operators.convolution import SpectralBlur
from .preconditioners import Preconditioner


class Route:
    """The way for any operator and any preconditioner M. Its vectors are scenes."""

    def __init__(self, criterion: Criterion, precondition: Preconditioner) -> None:
        self._operator = criterion.operator
        self.gradient, self.divided = criterion.gradient, precondition.__call__
        self.inner = vectors.inner

    def scene_and_image(self, direction: Array) -> tuple[Array, Array]:
        """A vector as a scene, and its product with H. The vector is used up."""
        return direction, self._operator.forward(direction)


class SharedRoute:
    """The way within a basis that diagonalises both H and M. Its vectors are spectra."""

    def __init__(self, blur: SpectralBlur, precondition: Preconditioner) -> None:
        self._blur, self._transform = blur, blur.transform
        self.divided, self.inner = precondition.divided, blur.transform.inner

    def gradient(self, point: Point) -> Array:
        def add_adjoint(total: Array, slope: Array, response: Array) -> None:
            slope *= response.conj()
            total += slope

        total = self._transform.forward(point.penalty_gradient)
        slope = self._transform.forward(point.misfit.slope)
        vectors.update(add_adjoint, total, slope, self._blur.response)
        return total

    def scene_and_image(self, direction: Array) -> tuple[Array, Array]:
        blurred = vectors.product(direction, self._blur.response)
        image = self._transform.inverse(blurred, self._blur.output_shape)
        del blurred
        return self._transform.inverse(direction, self._blur.input_shape), image


def quickest_route(criterion: Criterion, precondition: Preconditioner) -> Route | SharedRoute:
    """The shared route saves two transforms."""
    blur = criterion.operator
    if isinstance(blur, SpectralBlur) and precondition.transform is blur.transform:
        return SharedRoute(blur, precondition)
    return Route(criterion, precondition)
