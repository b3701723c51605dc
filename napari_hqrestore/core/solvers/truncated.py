"""The truncated half-quadratic and Newton schemes of Labat and Idier (2007).

They minimise J(x) = ‖Hx − y‖² + λ Σ φ(|Vx|) by the update x ← x + αd.
The direction d is a truncated PCG solution of A d = −∇J, and the step is
α = −θ dᵀ∇J / dᵀBd. B is the Geman–Reynolds or Geman–Yang matrix, which lies above
the Hessian, so J never rises. A is B, or the Hessian for Newton.
"""

from collections.abc import Generator
from functools import partial

from ..criterion.objective import Criterion
from ..numerics.arrays import Array
from ..numerics.parallel import dot, norm
from ..operators.convolution import Identity, PeriodicBlur, SymmetricBlur
from ..settings.declaration import Settings
from .linear.pcg import pcg
from .linear.preconditioners import preconditioner
from .state import Move, State

# Newton needs φ'' > 0. Where it is not, this share of φ'/t stands in.
CURVATURE_FLOOR = {True: 1e-4, False: 0.1}


def _diagonal(criterion: Criterion, settings: Settings) -> bool:
    """Whether the preconditioner is the Geman–Yang matrix itself, so that Ng's solve is direct."""
    blur, orders = criterion.operator, set(map(len, criterion.penalty.differences.components))
    if not criterion.data.is_uniform or settings.preconditioner != blur.basis:
        return False
    if isinstance(blur, SymmetricBlur | Identity):
        return orders <= {0, 1}
    return isinstance(blur, PeriodicBlur) and orders == {0}  # differences do not wrap around


def truncated(criterion: Criterion, x: Array, settings: Settings) -> Generator[State, None, None]:
    """Run "geman-reynolds", "geman-yang" or "newton" from `x`, in place."""
    operator, penalty = criterion.operator, criterion.penalty
    newton = settings.algorithm == "newton"
    majorant = settings.step_matrix if newton else settings.algorithm
    uniform = penalty.uniform_weights(1 / float(settings.gy_scale), x.dtype)
    precondition = preconditioner(criterion, settings.preconditioner)
    direct = settings.algorithm == "geman-yang" and _diagonal(criterion, settings)
    prediction = operator.forward(x)
    inner, step, change = 0, 0.0, Move()
    while True:
        point = criterion.linearise(x, prediction)
        gradient = criterion.gradient(point)
        yield State(x, point.value, norm(gradient), inner, step, change)

        weights = uniform if majorant == "geman-yang" else point.weights
        if newton:
            add_penalty = penalty.hessian(x, CURVATURE_FLOOR[penalty.potential.convex])
        else:
            add_penalty = partial(penalty.add_weighted, weights)
        precondition.update(point.misfit.curvature, point.weights if newton else weights)
        if direct:
            direction, inner = precondition(-gradient), 1
        else:
            matrix, limit = criterion.matrix(point, add_penalty), settings.max_inner_iterations
            direction, inner = pcg(matrix, -gradient, precondition, settings.truncation, limit)
        image = operator.forward(direction)
        curvature = dot(point.misfit.curvature * image, image)
        curvature += float(penalty.gram(weights, [direction])[0, 0])
        if not curvature > 0:
            return
        step = -settings.relaxation * dot(direction, gradient) / curvature
        x += step * direction
        prediction += step * image
        change = Move.of(direction[(slice(None), *operator.window)], step)
