"""The memory-gradient solver of Chouzenoux, Idier and Moussaoui (2011).

Each iteration minimises the Geman–Reynolds majorant over two directions: the
preconditioned gradient and the previous move. Their images under H are carried along,
so an iteration costs one H, one Hᵀ and one preconditioner, or four transforms in all
when those share a basis. The preconditioner's corrections for the margin and for the edges
take two more each.
"""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Array
from ..criterion import Criterion, Point
from ..operators.convolution import SpectralBlur
from ..parallel import accumulate, blockwise, dot
from ..settings import Settings
from .preconditioners import Preconditioner, Spectral, preconditioner
from .state import Move, State

#: The automatic tolerance for a large image. On 33 photos with six kinds of blur it cost at most
#: 0.01 dB against FINE_TOLERANCE, for 0.6 of the iterations. At 2e-2, one lost 0.75 dB.
AUTO_TOLERANCE = 5e-3
#: The one for an image that is small enough to be sampled whole, where the rest takes a moment.
#: It also settles the last few pixels of sharp edges, so that tiles agree to 0.5% of the range.
FINE_TOLERANCE = 5e-4


class Route:
    """From a point to its preconditioned gradient, in two halves with the stop between."""

    def __init__(self, criterion: Criterion, precondition: Preconditioner) -> None:
        self.criterion = criterion
        self.precondition = precondition

    def gradient(self, point: Point) -> tuple[Array, float]:
        """∇J in the form that `direction` takes, and its norm."""
        gradient = self.criterion.gradient(point)
        return gradient, math.sqrt(blockwise(dot, gradient, gradient))

    def direction(self, gradient: Array) -> tuple[Array, Array]:
        """M⁻¹∇J and its image under H."""
        direction = self.precondition(gradient)
        return direction, self.criterion.operator.forward(direction)


class SharedRoute(Route):
    """The same, without leaving the basis that H and the preconditioner share."""

    def __init__(self, blur: SpectralBlur, spectral: Spectral) -> None:
        self.blur = blur
        self.spectral = spectral

    def gradient(self, point: Point) -> tuple[Array, float]:
        spectrum = self.blur.analyse(point.misfit.slope)
        blockwise(accumulate, spectrum, self.blur.transform.forward(point.penalty_gradient))
        return spectrum, self.blur.transform.norm(spectrum)

    def direction(self, gradient: Array) -> tuple[Array, Array]:
        self.spectral.divide(gradient)
        image = self.blur.synthesise(gradient, keep=True)
        return self.blur.transform.inverse(gradient, self.blur.input_shape), image


def _route(criterion: Criterion, precondition: Preconditioner) -> Route:
    blur = criterion.operator
    if (
        isinstance(blur, SpectralBlur)
        and isinstance(precondition, Spectral)
        and precondition.transform is blur.transform
    ):
        return SharedRoute(blur, precondition)
    return Route(criterion, precondition)


def _data_products(slope: Array, curvature: Array | float, *images: Array) -> Array:
    """The data term's Gram matrix (upper triangle), with its slopes as a last row."""
    count = len(images)
    products = np.zeros((count + 1, count))
    varies = isinstance(curvature, np.ndarray)
    for i, j in combinations_with_replacement(range(count), 2):
        if i == j:
            weighted = images[i] * curvature if varies else images[i]
            products[count, i] = dot(slope, images[i])
        products[i, j] = dot(weighted, images[j]) * (1.0 if varies else curvature)
    return products


def _coefficients(
    criterion: Criterion, point: Point, directions: list[Array], images: list[Array], share: float
) -> Array | None:
    """The best combination of the directions under the majorant, with `share` of its penalty."""
    products = blockwise(_data_products, point.misfit.slope, point.misfit.curvature, *images)
    slopes = products[-1] + blockwise(
        lambda gradient, *parts: np.array([dot(gradient, part) for part in parts]),
        point.penalty_gradient,
        *directions,
    )
    gram = products[:-1] + share * criterion.penalty.gram(point.weights, directions)
    gram += np.triu(gram, 1).T
    lengths = np.sqrt(np.diag(gram))
    if not lengths.all():
        return None
    # The cut-off drops the second direction when rounding has made the two parallel.
    scaled = np.linalg.lstsq(gram / np.outer(lengths, lengths), -slopes / lengths, rcond=1e-6)[0]
    return scaled / lengths


def _advance(total: Array, coefficients: Array, parts: list[Array]) -> None:
    """Turn the first part into the move, and add it to `total`."""

    def visit(target: Array, move: Array, previous: Array | None = None) -> None:
        move *= float(coefficients[0])
        if previous is not None:
            previous *= float(coefficients[1])
            move += previous
        target += move

    blockwise(visit, total, *parts)


def memory_gradient(criterion: Criterion, x: Array, settings: Settings) -> Iterator[State]:
    """Run from `x`, in place."""
    precondition = preconditioner(criterion, settings.preconditioner)
    route = _route(criterion, precondition)
    window = (slice(None), *criterion.operator.window)
    prediction = criterion.operator.forward(x)
    directions: list[Array] = []
    images: list[Array] = []
    step, change = 0.0, Move()
    norms: list[float] = []
    slow = False
    # The majorant overstates the curvature at edges. J still falls with any share above θ/2.
    share = min(0.75 * max(settings.relaxation, 1), 1)
    while True:
        point = criterion.linearise(x, prediction)
        gradient, gradient_norm = route.gradient(point)
        yield State(x, point.value, gradient_norm, 1, step, change)

        precondition.update(point.misfit.curvature, point.weights)
        # Following the edges costs two transforms, which pays once progress has slowed.
        norms = [*norms[-3:], gradient_norm]
        slow = slow or (len(norms) == 4 and gradient_norm > 0.45 * norms[0])
        if slow and criterion.penalty.isotropic:  # else no one term has all the edges
            precondition.follow_edges(point.weights[0])
        direction, image = route.direction(gradient)
        del gradient
        directions, images = [direction, *directions], [image, *images]
        coefficients = _coefficients(criterion, point, directions, images, share)
        if coefficients is None:
            return
        coefficients *= settings.relaxation
        _advance(x, coefficients, directions)
        _advance(prediction, coefficients, images)
        del point, directions[1:], images[1:]
        step = -float(coefficients[0])
        change = Move.of(direction[window])
