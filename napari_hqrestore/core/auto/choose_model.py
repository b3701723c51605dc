"""Chooses each channel's model, from its request and the findings.

The values are chosen in turn: noise, constraint, the camera's levels, penalty, δ and weight. Each
depends on the data and on the values before it, and never on whether those were given, except that
a typed weight is one weight.

The channels that are chosen for together come from one instrument. So the automatic noise model,
constraint and treatment of hot pixels are decided on the evidence of all of them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..acquisition.hot_pixels import resolves_hot_pixels
from ..criterion.penalty import LEARNED, LEARNED_POTENTIAL
from ..numerics.notes import Note, info, warning
from ..psf.frame import is_spot
from ..settings.conflicts import BLOCK_PRECONDITIONERS, check_learned, check_model
from ..settings.declaration import DEFAULTS, Settings, given_or
from ..settings.model import DataModel, Model, Prior, Search
from .light import gaussian_levels, poisson_levels
from .match import settled
from .measure.findings import Findings
from .measure.levels import quantiles
from .measure.noise import FLOOR
from .weights.choice import choose_weight
from .weights.learned import learned_levels
from .weights.local import search_for

#: δ, as a share of the range of the specimen's bulk. Results change little from 0.003 to 0.03.
DELTA = 0.01
#: δ for denoising, as a share of the noise. In `benchmarks/family.py`, a larger one did worse.
DENOISING_DELTA = 0.05
#: In an image of light, the range that δ is a share of ends at this quantile.
LIT = 0.99
#: The automatic `delta_growth`. On the benchmark's specimens, 0.5 gained 1 dB on solid ones and
#: lost 1.5 dB on filaments.
GROWTH = 3.0
#: Below this many photons a sample, even one weight gets `keep_flux`. The penalty takes about half
#: a photon for each effective degree of freedom, which at this level is under 2% of the light.
FEW_PHOTONS = 1.0
#: The automatic `hue` is the ratio of detail in brightness to detail in hue, up to this bound. It
#: was set on ten photos, eight of them among those that training keeps aside.
MOST_HUE = 5.0
#: Up to this ratio the colours are as good as unrelated, as in an overlay of fluorescence channels.
SEPARATE_DYES = 1.3

SIGNED = info("signed", "These data go well below zero, so the result was allowed to as well.")
UNBOUNDED = warning(
    "constraint-dropped",
    "This algorithm cannot keep the result nonnegative, so it solved a model without that "
    "constraint and with the penalty for photos. Use algorithm='newton' for the usual model.",
)


def _is_light(request: Settings, found: Findings) -> bool:
    """Whether the values can be proportional to light that a lens has blurred."""
    if request.robust or request.linear_light or found.kernel is None:
        return False
    # A colour picture has had a tone curve.
    return found.is_blurred and not (found.is_colour or found.has_lobes)


def _is_specimen(request: Settings, found: Findings) -> bool:
    return _is_light(request, found) and (found.is_stack or found.is_dark_field)


def _counts_photons(request: Settings, found: Findings) -> bool:
    # With no blur to undo, the Poisson term gave no better pictures, and took longer.
    if not _is_light(request, found):
        return False
    if found.shot_noise:
        return not found.is_signed
    # On a large offset the Poisson term is nearly Gaussian, so it is the safer guess for light.
    can_solve = request.algorithm not in BLOCK_PRECONDITIONERS
    return can_solve and _is_specimen(request, found) and found.may_be_counts


def _noise(request: Settings, peers: Sequence[Findings]) -> str:
    if request.penalty == LEARNED or request.nonnegative is False:
        return "gaussian"  # Neither of those goes with the Poisson term.
    return "poisson" if any(_counts_photons(request, each) for each in peers) else "gaussian"


def _constraint(
    request: Settings, noise: str, peers: Sequence[Findings]
) -> tuple[bool, list[Note]]:
    """Whether the data are of light above a background, and if they nearly are, why not."""
    if noise == "poisson":
        return True, []
    if request.penalty == LEARNED or not all(_is_specimen(request, each) for each in peers):
        return False, []
    if any(each.is_signed for each in peers):
        return False, [SIGNED]
    return (False, [UNBOUNDED]) if request.algorithm in BLOCK_PRECONDITIONERS else (True, [])


def _data_model(
    request: Settings, found: Findings, peers: Sequence[Findings], noise: str, of_light: bool
) -> DataModel:
    def hot_pixels() -> bool:
        # A colour camera has corrected its hot pixels, so lone bright ones are the scene's.
        likely = noise == "poisson" or not found.is_colour
        kernels = (each.kernel for each in peers)
        return likely and all(k is not None and resolves_hot_pixels(k) for k in kernels)

    if noise == "poisson":
        levels = poisson_levels(request, found)
    else:
        levels = gaussian_levels(request, found, of_light)
    measured = {
        "saturation": found.saturation,
        "floor": found.floor,
        "white": found.white,
        **levels,
    }
    hot = given_or(request.hot_pixels, hot_pixels)
    return DataModel.of(request, noise=noise, hot_pixels=hot, **measured)


def _hue(found: Findings) -> float:
    ratio = found.brightness_over_hue if found.is_colour else 1.0
    return round(min(ratio, MOST_HUE), 2) if ratio > SEPARATE_DYES else 1.0


def _prior(request: Settings, found: Findings, peers: Sequence[Findings], of_light: bool) -> Prior:
    alike = peers if request.match_channels else [found]
    # Optics leave a micrograph no sharp edges.
    is_smooth = of_light or (not found.is_blurred and any(each.shot_noise for each in alike))
    is_built_in = isinstance(request.penalty, str)
    return Prior.of(
        request,
        penalty=given_or(request.penalty, "hessian" if is_smooth else "mixed"),
        potential=LEARNED_POTENTIAL if request.penalty == LEARNED else request.potential,
        delta=1.0,
        delta_growth=given_or(request.delta_growth, GROWTH if of_light and is_built_in else 0.0),
        hue=given_or(request.hue, lambda: _hue(found) if is_built_in else 1.0),
        spacing=found.spacing,
    )


def _outline(
    request: Settings, found: Findings, peers: Sequence[Findings], noise: str, of_light: bool
) -> Model:
    """The model, with 1 in the place of δ and of the weight."""
    nonnegative = given_or(request.nonnegative, of_light)
    check_model(request, noise, nonnegative)
    of_light = of_light and nonnegative
    return Model.of(
        request,
        kernel=found.kernel,
        psf_scale=given_or(request.psf_scale, 1.0),
        shared_margin=given_or(request.shared_margin, found.is_stack),
        data=_data_model(request, found, peers, noise, of_light),
        prior=_prior(request, found, peers, of_light),
        weight=1.0,
        local_weight=False,
        reference_weight=1.0,
        search=Search(),
        nonnegative=nonnegative,
        keep_flux=False,
        pass_through=request.pass_through is True,
    )


def _with_prior(model: Model, **changes: Any) -> Model:
    return replace(model, prior=replace(model.prior, **changes))


def _without_learning(found: Findings, model: Model) -> Model:
    usual = _with_prior(model, penalty="mixed", potential=DEFAULTS.potential)
    return _with_prior(usual, delta=_delta(found, usual)[0])


def _delta(found: Findings, model: Model) -> tuple[float, list[Note]]:
    data, prior = model.data, model.prior
    if prior.penalty == LEARNED:
        return learned_levels(found, _without_learning(found, model))[1], []
    if data.noise == "gaussian" and not found.is_blurred and prior.potential == DEFAULTS.potential:
        return DENOISING_DELTA * max(data.read_noise, FLOOR * found.bulk.span), []
    lit = quantiles(found.bulk.crops, LIT)[0] - data.background
    return DELTA * (lit if prior.delta_growth and lit > 0 else found.bulk.span) / found.gain, []


def _weight(found: Findings, model: Model) -> tuple[float, list[Note]]:
    if model.prior.penalty == LEARNED:
        weight, _, notes = learned_levels(found, _without_learning(found, model))
    else:
        weight, notes = choose_weight(found, model)
    return weight * found.mean_data_weight, notes


def usual_model(found: Findings, *, of_light: bool) -> Model:
    """The model of a fluorescence stack or of a photo, for a trial that no setting may sway."""
    model = _outline(DEFAULTS, found, [found], _noise(DEFAULTS, [found]), of_light)
    return _with_prior(model, delta=_delta(found, model)[0])


def _is_local(request: Settings, found: Findings, model: Model) -> bool:
    can_be = model.nonnegative and found.kernel is not None and found.is_blurred
    can_be = can_be and not found.is_colour and isinstance(request.penalty, str)
    if request.local_weight is True and not (can_be or model.pass_through):
        raise ValueError(
            "local_weight=True needs a grey image with a blur, nonnegative=True and a penalty that "
            "is built in. Leave local_weight at 'auto'."
        )
    # A typed weight is the papers' single λ, and matched channels share one.
    is_free = request.weight == "auto" and not request.match_channels
    # The errors of a shake's kernel would pass for detail.
    is_lens = can_be and model.kernel is not None and (found.is_stack or is_spot(model.kernel))
    wanted = given_or(request.local_weight, is_free and is_lens and model.prior.delta_growth > 0)
    return bool(can_be and wanted and 0 not in (request.weight, request.reference_weight))


def _weighted(request: Settings, found: Findings, model: Model, weight: float) -> Model:
    """The model with its weight, which is that before any strength."""
    data, is_local = model.data, _is_local(request, found, model)
    is_faint = found.mean - data.offset < FEW_PHOTONS * data.gain
    keeps = given_or(request.keep_flux, data.noise == "poisson" and (is_local or is_faint))
    model = replace(model, keep_flux=keeps)
    if not is_local:
        reference = given_or(request.reference_weight, weight)
        return replace(model, weight=weight * request.strength, reference_weight=reference)
    automatic = weight if request.weight == "auto" else lambda: _weight(found, model)[0]
    reference = given_or(request.reference_weight, automatic)
    return replace(
        model,
        weight=given_or(request.weight, reference) * request.strength,
        local_weight=True,
        reference_weight=reference,
        search=search_for(found.is_stack, found.size),
    )


def choose_models(
    requests: Sequence[Settings], findings: Sequence[Findings]
) -> tuple[list[Model], list[Note]]:
    """Each channel's model, and what the user should know of the choices."""
    models, notes = [], []
    for request, found in zip(requests, findings, strict=True):
        if request.penalty == LEARNED:
            check_learned(request, found.kernel)
        noise = given_or(request.noise, partial(_noise, request, findings))
        of_light, why_not = _constraint(request, noise, findings)
        models.append(_outline(request, found, findings, noise, of_light))
        if request.nonnegative == "auto":
            notes += why_not
    deltas, _ = settled("delta", _delta, requests, findings, models)
    models = [_with_prior(model, delta=delta) for model, delta in zip(models, deltas, strict=True)]
    weights, on_weights = settled("weight", _weight, requests, findings, models)
    models = list(map(_weighted, requests, findings, models, weights))
    notes += on_weights
    return models, list(dict.fromkeys(notes))
