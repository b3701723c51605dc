"""Chooses the algorithm, the preconditioner and the stop for a model."""

from ..criterion.penalty import LEARNED
from ..numerics.arrays import LARGE_IMAGE
from ..numerics.notes import warning
from ..operators.base import Operator
from ..settings.conflicts import BLOCK_PRECONDITIONERS, check_method
from ..settings.declaration import (
    BLOCK,
    DEFAULTS,
    MEMORY_GRADIENT,
    QUASI_NEWTON,
    TRUNCATED,
    Settings,
    given_or,
)
from ..settings.model import Method, Model
from .measure.findings import Findings
from .weights.laplace import LARGEST_CHANGE, first_guess

#: The tolerance for the papers' algorithms, for sinograms and frames, and for tiny stacks.
FINE_TOLERANCE = 5e-4
#: The tolerance for pictures. Twice this loses no PSNR, but leaves single pixels of sharp edges 1%
#: of the range from their end, which would show between tiles.
PICTURE_TOLERANCE = 1e-3
#: The tolerance for planes under x ≥ 0. On the part of `benchmarks/family.py` that is not held out,
#: it loses nothing in the mean against the fine one, in under half the iterations.
PLANE_TOLERANCE = 3e-3
#: The tolerance for stacks. On the benchmark's, a run ten times longer gains about 0.1 dB. It also
#: serves the truncated schemes under x ≥ 0, each of whose moves is worth many of the others'.
STACK_TOLERANCE = 3e-3
#: A stack of no more samples than this is solved in a moment, so it gets the fine tolerance.
TINY_STACK = 2**16
#: The tolerance for the learned penalty. At 5e-3, the colour photos of `priors.py` lost 0.1 dB.
LEARNED_TOLERANCE = 4e-3
#: The tolerance for large images. Against the tolerances for smaller ones, it lost 0.01 dB in the
#: mean of 33 photos, and 0.1 dB at worst.
LARGE_TOLERANCE = 1.5e-2
#: The tolerance for large stacks. Against half of it, five of ten simulated specimens lost up to
#: 0.3 dB, and three gained more, since sparse ones pass their best before they converge.
LARGE_STACK_TOLERANCE = 2e-2
#: Noise and bright points tighten the tolerance to no less than this share of it.
LEAST_SHARE = 0.25

BOUNDED = warning(
    "constraint-added",
    "This algorithm keeps the result at or above the background, which the model does not ask "
    "for. Set nonnegative=True to mean that, or use algorithm='auto'.",
)


def default_algorithm(model: Model) -> str:
    """The quickest algorithm that gives the whole gradient at each iteration."""
    return QUASI_NEWTON if model.nonnegative else "memory-gradient"


def _quickest(request: Settings, found: Findings, model: Model) -> str:
    # To ask for a part that the default algorithm lacks is to rule it out.
    is_preconditioned = model.nonnegative and request.preconditioner not in ("auto", "none")
    if is_preconditioned or request.truncation != DEFAULTS.truncation:
        return "geman-reynolds"
    # A sinogram or a set of frames converges too slowly to start afresh at each turn.
    is_picture = found.kernel is not None and not model.nonnegative
    gains = is_picture and (found.is_colour or model.prior.penalty == LEARNED)
    return BLOCK if gains and request.gradient_tolerance is None else default_algorithm(model)


def trial_method(model: Model, operator: Operator, tolerance: float, iterations: int) -> Method:
    """The method of a trial run. It ignores the request, so that no algorithm sways a weight."""
    return Method.of(
        DEFAULTS,
        algorithm=default_algorithm(model),
        preconditioner=operator.preconditioner,
        gy_scale=model.prior.delta,
        tolerance=tolerance,
        max_iterations=iterations,
    )


def _quick_tolerance(found: Findings, model: Model) -> float:
    """The tolerance for the quickest algorithms."""
    if found.size > LARGE_IMAGE:
        return LARGE_STACK_TOLERANCE if found.is_stack else LARGE_TOLERANCE
    if not model.nonnegative:
        return LEARNED_TOLERANCE if model.prior.penalty == LEARNED else PICTURE_TOLERANCE
    if found.is_stack:
        # Spots under a low local weight go on rising for long.
        tiny = FINE_TOLERANCE / 3 if model.local_weight else FINE_TOLERANCE
        return STACK_TOLERANCE if found.size > TINY_STACK else tiny
    # A weight far above the usual one makes every move short.
    is_heavy = model.weight > LARGEST_CHANGE * first_guess(found.crops, model)
    return FINE_TOLERANCE if is_heavy else PLANE_TOLERANCE


def _tolerance(algorithm: str, request: Settings, found: Findings, model: Model) -> float:
    quickest = (QUASI_NEWTON,) if model.nonnegative else MEMORY_GRADIENT
    if model.nonnegative and algorithm in TRUNCATED:
        # A rough solve goes only a part of the way, so its moves understate the distance left.
        usual = STACK_TOLERANCE * min(2 * (1 - request.truncation), 1)
    elif algorithm in quickest and found.kernel is not None:
        usual = _quick_tolerance(found, model)
    else:
        usual = FINE_TOLERANCE
    if algorithm != QUASI_NEWTON and found.bulk is found:
        return usual
    # The tolerance is a share of the data's contrast, which noise and bright points inflate.
    return usual * max(found.bulk_share, LEAST_SHARE)


def choose_method(request: Settings, found: Findings, model: Model) -> Method:
    """The method for one channel."""
    algorithm = given_or(request.algorithm, _quickest(request, found, model))
    own = BLOCK_PRECONDITIONERS.get(algorithm)
    if algorithm == QUASI_NEWTON or (model.nonnegative and not own):
        own = "none"
    # Newton's additive form needs a Geman–Yang scale that is strictly below δ.
    share = 0.9 if algorithm == "newton-additive" else 1.0
    method = Method.of(
        request,
        algorithm=algorithm,
        preconditioner=given_or(
            request.preconditioner, lambda: own or found.crop_operator(model).preconditioner
        ),
        tolerance=given_or(request.tolerance, lambda: _tolerance(algorithm, request, found, model)),
        gy_scale=given_or(request.gy_scale, share * model.prior.delta),
    )
    check_method(method, model)
    return method
