"""Refuses settings that are each valid but cannot work together."""

import numpy as np

from ..criterion.penalty import LEARNED_POTENTIAL
from ..numerics.arrays import Array, Shape
from .declaration import DEFAULTS, FAR, QUASI_NEWTON, SPECS, Settings
from .model import Method, Model

#: The preconditioner that belongs to each block Newton method.
BLOCK_PRECONDITIONERS = {"newton-additive": "block-ssor", "newton-multiplicative": "constraint"}
#: The settings whose size follows that of the image's values.
_WEIGHTS = ("weight", "reference_weight")
_LEVELS = (*_WEIGHTS, "delta", "gain", "offset", "read_noise", "background", "white", "gy_scale")


def check_magnitudes(settings: Settings, data: Array) -> None:
    """Refuse a channel's level that is out of all proportion to its data."""
    given = {name: value for name in _LEVELS if (value := getattr(settings, name)) != "auto"}
    # A saturation that is never reached does no harm.
    given["saturation"] = min(settings.saturation or 0, 0) if settings.saturation != "auto" else 0
    if all(not value or 1 / FAR <= abs(value) <= FAR for value in given.values()):
        return
    values = data[np.isfinite(data)].astype(float)
    peak = float(np.abs(values).max(initial=0)) or 1.0
    span = float(np.ptp(values)) if values.size else 0.0
    for name, value in given.items():
        # Depending on the potential and the noise, a weight scales with the values, their square
        # or their inverse.
        sizes = (1.0, peak, span or peak, *((peak * peak, 1 / peak) if name in _WEIGHTS else ()))
        large, small = abs(value) > FAR * max(sizes), abs(value) < min(sizes) / FAR
        if large or (small and SPECS[name].strict):
            raise ValueError(
                f"{name}={value:g} is far too {'large' if large else 'small'} for an image whose "
                f"values reach {peak:g}. Check the number and its units, or leave it at 'auto'."
            )


def check_initial(request: Settings, shape: Shape) -> None:
    """Check a starting image against the result's shape."""
    if isinstance(initial := request.initial, np.ndarray) and initial.shape != shape:
        raise ValueError(f"initial has shape {initial.shape}. Give it the result's, {shape}.")


def check_model(request: Settings, noise: str, nonnegative: bool) -> None:
    """Check a channel's request against the noise model and the constraint."""
    if noise == "poisson" and not nonnegative:
        raise ValueError(
            "noise='poisson' needs nonnegative=True, since light cannot be negative. "
            "Leave nonnegative at 'auto', or set noise='gaussian'."
        )
    if request.delta_growth not in ("auto", 0) and not nonnegative:
        raise ValueError("delta_growth needs nonnegative=True. Set that, or use delta_growth=0.")
    if not isinstance(request.penalty, str):
        for name, plain in (("delta_growth", 0), ("hue", 1)):
            if getattr(request, name) not in ("auto", plain):
                raise ValueError(f"{name} does not go with a penalty matrix. Use {name}={plain}.")
    for name in ("robust", "linear_light"):
        if noise == "poisson" and getattr(request, name):
            raise ValueError(
                f"{name}=True is for photos, and does not go with noise='poisson'. "
                f"Set noise='gaussian', or {name}=False."
            )


def check_learned(settings: Settings, kernel: Array | None) -> None:
    """Check that the learned penalty is used as it was trained."""
    if kernel is None or kernel.ndim != 2:
        raise ValueError(
            "penalty='learned' is for deblurring and denoising 2-D pictures. Use penalty='auto'."
        )
    if settings.noise == "poisson" or settings.nonnegative is True:
        raise ValueError(
            "penalty='learned' was trained on photos, with Gaussian noise and no constraint. "
            "Use penalty='auto', or set noise='gaussian' and nonnegative=False."
        )
    if settings.potential not in (DEFAULTS.potential, LEARNED_POTENTIAL):
        raise ValueError(
            f"penalty='learned' has its own potential, {LEARNED_POTENTIAL!r}, and cannot use "
            f"{settings.potential!r}. Set that, or use penalty='auto'."
        )


def check_method(method: Method, model: Model) -> None:
    """Check the algorithm against its options and the model."""
    algorithm, own = method.algorithm, BLOCK_PRECONDITIONERS.get(method.algorithm)
    potential, delta, scale = model.prior.potential, model.prior.delta, method.gy_scale
    if own and model.data.noise == "poisson":
        raise ValueError(
            f"algorithm={algorithm!r} cannot handle noise='poisson', which these data were given "
            "or found to have. Use algorithm='newton', or set noise='gaussian'."
        )
    if own and model.nonnegative:
        raise ValueError(
            f"algorithm={algorithm!r} cannot keep to nonnegative=True. "
            "Use algorithm='newton', or set nonnegative=False."
        )
    allowed = ["none", own] if own else ["none", "cosine", "circulant"]
    if algorithm == QUASI_NEWTON:
        allowed = ["none"]
    if method.preconditioner not in allowed:
        raise ValueError(
            f"preconditioner={method.preconditioner!r} does not fit algorithm={algorithm!r}. "
            f"Use 'auto', {', '.join(map(repr, allowed))}."
        )
    if algorithm == "newton-additive" and not model.prior.scaled_potential().convex:
        raise ValueError(
            f"algorithm='newton-additive' needs a convex potential, and {potential!r} "
            "is not. Use 'hyperbolic', or another algorithm."
        )
    majorant = method.step_matrix if algorithm == "newton" else algorithm
    bound = 2 * delta / method.relaxation
    if majorant == "geman-yang" and scale >= bound:
        raise ValueError(
            f"gy_scale={scale:g} is outside the domain where Geman–Yang converges. "
            f"Keep it below 2·delta/relaxation = {bound:g}."
        )
    if algorithm == "newton-additive" and scale >= delta:
        raise ValueError(
            f"gy_scale={scale:g} is too large for algorithm='newton-additive'. "
            f"Keep it below delta = {delta:g}."
        )
    if algorithm in BLOCK_PRECONDITIONERS and not model.weight:
        raise ValueError(
            f"algorithm={algorithm!r} is singular at weight=0. "
            "Use a positive weight, or another algorithm."
        )
