"""Chooses each channel's model, from its request and the findings.

The channels that are chosen for together come from one instrument. So the automatic noise model,
constraint and treatment of hot pixels are decided on the evidence of all of them.
"""

from collections.abc import Sequence
from dataclasses import replace

from ..acquisition.hot_pixels import resolves_hot_pixels
from ..criterion.penalty import LEARNED, LEARNED_POTENTIAL
from ..numerics.notes import Note, info, warning
from ..numerics.parallel import each
from ..settings.conflicts import BLOCK_PRECONDITIONERS, check_learned, check_model
from ..settings.declaration import DEFAULTS, Settings, given_or
from ..settings.model import DataModel, Model, Prior
from .light import gaussian_levels, poisson_levels
from .measure.findings import Findings
from .measure.levels import quantiles
from .measure.noise import FLOOR
from .weights.learned import learned_levels
from .weights.own_prior import weight_for_any_prior

#: δ, as a share of the range of the specimen's bulk. Results change little from 0.003 to 0.03.
DELTA = 0.01
#: δ for denoising, as a share of the noise. In `benchmarks/family.py`, a larger one did worse.
DENOISING_DELTA = 0.05
#: In an image of light, the range that δ is a share of ends at this quantile.
LIT = 0.99
#: The automatic `delta_growth`. On the benchmark's specimens, 0.5 gained 1 dB on solid ones and
#: lost 1.5 dB on filaments.
GROWTH = 3.0
#: Below this many photons a sample, `keep_flux` is turned on. The penalty takes about half a photon
#: for each effective degree of freedom, which at this level is under 2% of the light.
FEW_PHOTONS = 1.0
#: The automatic `hue` is the ratio of detail in brightness to detail in hue, up to this bound. It
#: was set on ten photos, eight of them among those that training keeps aside.
MOST_HUE = 5.0
#: Up to this ratio the colours are as good as unrelated, as in an overlay of fluorescence channels.
SEPARATE_DYES = 1.3

FLUX = info(
    "flux-kept",
    "There are so few photons that the result was scaled to the data's total light (keep_flux).",
)
SIGNED = info("signed", "These data go well below zero, so the result was allowed to as well.")
UNBOUNDED = warning(
    "constraint-dropped",
    "This algorithm cannot keep the result nonnegative, so it solved a model without that "
    "constraint and with the penalty for photos. Use algorithm='newton' for the usual model.",
)

Channels = Sequence[tuple[Settings, Findings]]


def _may_be_light(request: Settings, found: Findings) -> bool:
    """Whether the values can be proportional to light. A colour picture has had a tone curve."""
    if request.robust or request.linear_light or found.kernel is None:
        return False
    return not (found.is_colour or found.has_lobes)


def _counts_photons(request: Settings, found: Findings) -> bool:
    if not _may_be_light(request, found):
        return False
    if request.gain != "auto":
        return True
    if found.shot_noise:
        # With no blur to undo, the Poisson term gave no better pictures, and took longer. But a
        # weight that was given is in its units.
        return not found.is_signed and (found.is_blurred or request.weight != "auto")
    # On a large offset the Poisson term is nearly Gaussian, so it is the safer guess for light.
    levels = {request.weight, request.nonnegative, request.read_noise, request.background}
    is_free = levels == {"auto"} and request.algorithm not in BLOCK_PRECONDITIONERS
    return is_free and _gains_from_nonnegativity(request, found) and found.may_be_counts


def _gains_from_nonnegativity(request: Settings, found: Findings) -> bool:
    """Whether this is a blurred stack or dark field."""
    if not _may_be_light(request, found):
        return False
    untuned = request.noise == request.weight == "auto"
    return found.is_blurred and (found.is_stack or (untuned and found.is_dark_field))


def _noise(request: Settings, channels: Channels) -> str:
    if request.noise != "auto":
        return request.noise
    counted = request.penalty != LEARNED and any(_counts_photons(*c) for c in channels)
    return "poisson" if counted else "gaussian"


def _constraint(request: Settings, noise: str, channels: Channels) -> tuple[bool, list[Note]]:
    if request.nonnegative != "auto" or noise == "poisson":
        return given_or(request.nonnegative, True), []
    if request.penalty == LEARNED or not all(_gains_from_nonnegativity(*c) for c in channels):
        return False, []
    if any(found.is_signed for _, found in channels):
        return False, [SIGNED]
    return (False, [UNBOUNDED]) if request.algorithm in BLOCK_PRECONDITIONERS else (True, [])


def _data_model(
    request: Settings, found: Findings, noise: str, nonnegative: bool, channels: Channels
) -> DataModel:
    def hot_pixels() -> bool:
        # A colour camera has corrected its hot pixels, so lone bright ones are the scene's.
        likely = noise == "poisson" or (request.weight == "auto" and not found.is_colour)
        kernels = (other.kernel for _, other in channels)
        return likely and all(k is not None and resolves_hot_pixels(k) for k in kernels)

    if noise == "poisson":
        levels = poisson_levels(request, found)
    else:
        levels = gaussian_levels(request, found, nonnegative)
    measured = {"saturation": found.saturation, "white": found.white, **levels}
    hot = given_or(request.hot_pixels, hot_pixels)
    return DataModel.of(request, noise=noise, hot_pixels=hot, **measured)


def _hue(request: Settings, found: Findings) -> float:
    if request.weight != "auto" or not found.is_colour or not isinstance(request.penalty, str):
        return 1.0
    ratio = found.brightness_over_hue
    return round(min(ratio, MOST_HUE), 2) if ratio > SEPARATE_DYES else 1.0


def _prior(request: Settings, found: Findings, data: DataModel, nonnegative: bool) -> Prior:
    denoises = request.weight == "auto" and data.noise == "gaussian" and not found.is_blurred
    # A weight that was given keeps the penalty that goes with its noise model.
    if request.weight == request.nonnegative == "auto":
        of_light = nonnegative
    else:
        of_light = data.noise == "poisson"
    grows = of_light and request.delta == "auto" and isinstance(request.penalty, str)
    growth = given_or(request.delta_growth, GROWTH if grows else 0.0)

    # Optics leave a micrograph no sharp edges.
    is_smooth = of_light or (denoises and found.shot_noise)

    def delta() -> float:
        if denoises and request.potential == DEFAULTS.potential:
            return DENOISING_DELTA * max(data.read_noise, FLOOR * found.bulk.span)
        lit = quantiles(found.bulk.crops, LIT)[0] - data.background
        return DELTA * (lit if growth and lit > 0 else found.bulk.span) / found.gain

    return Prior.of(
        request,
        penalty=given_or(request.penalty, "hessian" if is_smooth else "mixed"),
        delta=given_or(request.delta, delta),
        delta_growth=growth,
        hue=given_or(request.hue, lambda: _hue(request, found)),
        spacing=found.spacing,
    )


def _weighted(request: Settings, found: Findings, model: Model) -> tuple[Model, list[Note]]:
    """The model with its weight. The learned penalty also brings its own δ and potential."""
    weight, delta, prior = request.weight, request.delta, model.prior
    notes: list[Note] = []
    if prior.penalty == LEARNED:
        if "auto" in (weight, delta):
            usual = replace(prior, penalty="mixed", potential=DEFAULTS.potential)
            weight, delta, notes = learned_levels(found, replace(model, prior=usual))
        prior = replace(prior, potential=LEARNED_POTENTIAL, delta=given_or(request.delta, delta))
    elif weight == "auto":
        weight, notes = weight_for_any_prior(found, model)
    weight = given_or(request.weight, weight * found.mean_data_weight) * request.strength
    return replace(model, prior=prior, weight=weight), notes if request.weight == "auto" else []


def _unweighted(request: Settings, found: Findings, data: DataModel, nonnegative: bool) -> Model:
    return Model.of(
        request,
        kernel=found.kernel,
        psf_scale=given_or(request.psf_scale, 1.0),
        shared_margin=given_or(request.shared_margin, found.is_stack),
        data=data,
        prior=_prior(request, found, data, nonnegative),
        weight=1.0,
        nonnegative=nonnegative,
        keep_flux=False,
        pass_through=request.pass_through is True,
    )


def _model(request: Settings, found: Findings, channels: Channels) -> tuple[Model, list[Note]]:
    if request.penalty == LEARNED:
        check_learned(request, found.kernel)
    noise = _noise(request, channels)
    nonnegative, notes = _constraint(request, noise, channels)
    check_model(request, noise, nonnegative)
    data = _data_model(request, found, noise, nonnegative, channels)
    model, on_weight = _weighted(request, found, _unweighted(request, found, data, nonnegative))
    return model, [*notes, *(note.about(found.label) for note in on_weight)]


def model_of_light(found: Findings) -> Model:
    """The usual model of a fluorescence stack, for any grey image, with its weight still to set."""
    request = Settings(penalty="hessian", delta_growth=GROWTH)
    channels = [(request, found)]
    data = _data_model(request, found, _noise(request, channels), True, channels)
    return _unweighted(request, found, data, True)


def _is_faint(request: Settings, found: Findings, model: Model) -> bool:
    if model.data.noise != "poisson" or not request.keep_flux == request.weight == "auto":
        return False
    return found.mean - model.data.offset < FEW_PHOTONS * model.data.gain


def choose_models(
    requests: Sequence[Settings], findings: Sequence[Findings]
) -> tuple[list[Model], list[Note]]:
    """Each channel's model, and what the user should know of the choices."""
    channels = list(zip(requests, findings, strict=True))
    models, notes = zip(*each(lambda channel: _model(*channel, channels), channels), strict=True)
    faint = any(map(_is_faint, requests, findings, models))
    return [
        replace(model, keep_flux=given_or(request.keep_flux, faint))
        for request, model in zip(requests, models, strict=True)
    ], [*dict.fromkeys(note for own in notes for note in own), *[FLUX] * faint]
