"""Refuses settings that are each valid but cannot work together."""

from ..criterion.potentials import POTENTIALS
from .declaration import CONSTRAINED, Settings

#: The preconditioner that belongs to each block Newton method.
BLOCK_PRECONDITIONERS = {"newton-additive": "block-ssor", "newton-multiplicative": "constraint"}


def check_noise(settings: Settings) -> None:
    """Check the data term's options against each other."""
    for name in ("robust", "linear_light"):
        if settings.noise == "poisson" and getattr(settings, name):
            raise ValueError(
                f"{name}=True is for photos, and does not go with noise='poisson'. "
                f"Set noise='gaussian', or {name}=False."
            )


def check_method(settings: Settings) -> None:
    """Check the algorithm against the preconditioner and the criterion."""
    algorithm, own = settings.algorithm, BLOCK_PRECONDITIONERS.get(settings.algorithm)
    if settings.noise == "poisson" and not settings.nonnegative:
        raise ValueError(
            "noise='poisson' needs nonnegative=True, since light cannot be negative. "
            "Leave nonnegative at 'auto', or set noise='gaussian'."
        )
    if settings.noise == "poisson" and algorithm not in CONSTRAINED:
        raise ValueError(
            f"algorithm={algorithm!r} cannot handle noise='poisson', which these data were given "
            "or found to have. Use algorithm='auto', or set noise='gaussian'."
        )
    if settings.nonnegative and algorithm not in CONSTRAINED:
        raise ValueError(
            f"algorithm={algorithm!r} cannot keep to nonnegative=True. "
            "Use algorithm='auto', or set nonnegative=False."
        )
    if settings.delta_growth and not settings.nonnegative:
        raise ValueError("delta_growth needs nonnegative=True. Set that, or use delta_growth=0.")
    allowed = ["none", own] if own else ["none", "cosine", "circulant"]
    if algorithm in CONSTRAINED:
        allowed = ["none"]
    if settings.preconditioner not in allowed:
        raise ValueError(
            f"preconditioner={settings.preconditioner!r} does not fit algorithm={algorithm!r}. "
            f"Use 'auto', {', '.join(map(repr, allowed))}."
        )
    if algorithm == "newton-additive" and not POTENTIALS[settings.potential].convex:
        raise ValueError(
            f"algorithm='newton-additive' needs a convex potential, and {settings.potential!r} "
            "is not. Use 'hyperbolic', or another algorithm."
        )


def check_scale(settings: Settings) -> None:
    """Check the settings that depend on delta and the weight."""
    algorithm, scale = settings.algorithm, settings.gy_scale
    majorant = settings.step_matrix if algorithm == "newton" else algorithm
    bound = 2 * settings.delta / settings.relaxation
    if majorant == "geman-yang" and scale >= bound:
        raise ValueError(
            f"gy_scale={scale:g} is outside the domain where Geman–Yang converges. "
            f"Keep it below 2·delta/relaxation = {bound:g}."
        )
    if algorithm == "newton-additive" and scale >= settings.delta:
        raise ValueError(
            f"gy_scale={scale:g} is too large for algorithm='newton-additive'. "
            f"Keep it below delta = {settings.delta:g}."
        )
    if algorithm in BLOCK_PRECONDITIONERS and not settings.weight:
        raise ValueError(
            f"algorithm={algorithm!r} is singular at weight=0. "
            "Use a positive weight, or another algorithm."
        )
