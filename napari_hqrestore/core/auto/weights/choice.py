"""The automatic weight: which rule serves which data."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...acquisition.gaps import fill_gaps
from ...criterion.own_potential import Potential
from ...numerics.arrays import Array
from ...numerics.interrupt import announce
from ...numerics.notes import Note, info
from ...operators.convolution import convolution
from ...operators.own_differences import size_beside_differences
from ...settings.model import Model
from ..measure.colour import brightness
from ..measure.findings import Findings
from ..measure.noise import FLOOR, detail
from ..measure.sample import busiest, filled
from .balance import Balance, balance
from .laplace import first_guess
from .search import SEED, held_out_weight, least_risk_weight, pilot_weight, short_run

OVERSTATED = info(
    "blur-overstated",
    "The image is sharper than this blur allows, so the weight was raised: "
    "try a smaller blur, or estimate it.",
)
APPROXIMATE = info(
    "weight-approximate",
    "The weight is that of first differences, scaled to the size of the penalty matrix. "
    "Try other values of strength.",
)
#: The ratio of weight to noise at which the penalty can remove an outlier, found by trial. It is
#: about the best weight for denoising too.
OVER_NOISE = 1.2
#: How far a result may overshoot both ends of the data's range, as a share of its contrast: at the
#: first weight, and at a raised one. Both were set on photos with exact and overstated blurs.
OVERSHOOT, RAISED_OVERSHOOT = 0.25, 0.06
#: How often the weight may be raised. The trail of a clipped light rings under the right kernel
#: too, and on real night photos a third raise smeared the rest of the picture.
RAISES, RAISES_WITH_CLIPPING = 9, 2


def _raise_for_ringing(kernel: Array, crops: Array, model: Model, weight: float) -> float:
    """The factor on the weight that keeps the sharpest part of a picture from ringing wildly.

    An overstated blur amplifies detail that it should have hidden, far past both ends of the
    data's range. Real stars, or strokes of ink, pass one end only.
    """
    sides = zip(crops.shape[2:], kernel.shape, strict=True)
    shape = tuple(min(n, max(96, 3 * k)) for n, k in sides)
    blocks = sliding_window_view(crops, shape, (2, 3))[:, :, :: shape[0], :: shape[1]]
    blocks = np.moveaxis(blocks, 1, 3).reshape(-1, crops.shape[1], *shape)
    number = np.argmax(np.nansum(np.abs(detail(blocks)), axis=(1, 2, 3)))
    operator = convolution(kernel, shape, "free", model.dtype)
    # A `hue` above 1 hides a part of the overshoot, and the bounds were set without it.
    plain = replace(model, prior=replace(model.prior, hue=1.0))
    is_clipped = model.data.saturation is not None and np.isnan(blocks[number]).any()
    raises = RAISES_WITH_CLIPPING if is_clipped else RAISES
    data, factor = filled(blocks[[number]])[0], 1.0
    for allowed in (OVERSHOOT, *[RAISED_OVERSHOOT] * (raises - 1)):
        x = short_run(operator, data, plain, factor * weight).astype(float)
        beyond = (np.mean(np.maximum(side, 0) ** 2) for side in (data.min() - x, x - data.max()))
        if min(beyond) <= allowed**2 * x.var():
            break
        factor *= 5
    return factor


def _brightness(crops: Array, model: Model) -> Array:
    """When hue costs more, the weight is that of the brightness alone."""
    return crops if model.prior.hue == 1 else brightness(crops)


def tried_balance(found: Findings, model: Model) -> tuple[Balance | None, float]:
    """The balance under Gaussian noise, and the factor on its weight that a trial calls for."""
    kernel, crops = found.kernel, found.bulk.crops
    key = model.data, model.prior, model.nonnegative, model.dtype
    if kernel is not None and key not in found.trials:
        balanced, factor = balance(found, kernel, _brightness(crops, model), model), 1.0
        if balanced and found.is_blurred and kernel.ndim == 2 and not model.nonnegative:
            factor = _raise_for_ringing(kernel, crops, model, balanced.weight)
        found.trials[key] = balanced, factor
    return found.trials.get(key, (None, 1.0))


def _denoising(found: Findings, model: Model, guess: float) -> float:
    crop = _brightness(busiest(found.bulk.crops, 1), model)[0]
    variance: Array | float = max(model.data.read_noise, FLOOR * found.bulk.span) ** 2
    if shot_noise := found.shot_noise:
        light = ndimage.uniform_filter(fill_gaps(crop), 5).clip(shot_noise.zero) - shot_noise.zero
        variance = variance * light / (found.mean - shot_noise.zero)
    like = found.noise.like(np.random.default_rng(SEED).choice([-1.0, 1.0], crop.shape))
    weight = least_risk_weight(found.crop_operator(model), crop, like * variance**0.5, model, guess)
    # With less weight, the penalty cannot remove an outlier against the data term.
    return max(weight, OVER_NOISE * model.data.read_noise) if model.data.robust else weight


def _without_spectrum(found: Findings, model: Model) -> float:
    """The weight for an image that is too small or too flat, and for data that are no image."""
    operator, noise = found.crop_operator(model), model.data.read_noise
    # A matrix may not see the central pixel, whose response stands for HᵀH.
    spread = float(operator.normal_stencil().max()) / operator.gain**2 or 1.0
    guess = OVER_NOISE * operator.gain * noise * spread**0.25 * (20 * noise / found.span) ** 0.5
    return guess if operator.is_blur else held_out_weight(operator, found.crops[0], model, guess)


def _by_rule(found: Findings, model: Model) -> tuple[float, list[Note]]:
    if model.data.noise == "poisson" or model.prior.delta_growth:
        if found.kernel is not None and found.is_blurred and not found.is_colour:
            return pilot_weight(found.kernel, found.crops, model), []
        crop, guess = busiest(found.crops, 1)[0], first_guess(found.crops, model)
        return held_out_weight(found.crop_operator(model), crop, model, guess), []
    balanced, factor = tried_balance(found, model)
    if balanced is None:
        return _without_spectrum(found, model), []
    if not found.is_blurred:
        return _denoising(found, model, balanced.weight), []
    return factor * balanced.weight, [OVERSTATED] if factor > 1 else []


def choose_weight(found: Findings, model: Model) -> tuple[float, list[Note]]:
    """The weight that suits the rest of a model, and what the user should know of it."""
    announce("Choosing the weight", 0.25)
    # The rules run on crops, and expect f''(0) = 1. So a user's prior gets a stand-in, to scale.
    prior, size, notes = model.prior, 1.0, []
    if isinstance(own := prior.potential, Potential):
        size = bend = own.curvature_at_zero
        scaled = Potential(lambda u: own.value(u) / bend, lambda u: own.derivative(u) / bend)
        prior = replace(prior, potential=scaled)
    if not isinstance(prior.penalty, str):
        size *= size_beside_differences(prior.penalty, len(found.crop_operator(model).input_shape))
        prior, notes = replace(prior, penalty="differences"), [APPROXIMATE]
    weight, on_weight = _by_rule(found, replace(model, prior=prior))
    return weight / size, [*notes, *on_weight]
