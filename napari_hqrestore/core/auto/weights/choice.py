"""The automatic weight: which rule serves which data."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...numerics.arrays import Array
from ...numerics.interrupt import announce
from ...numerics.notes import Note, info
from ...operators.convolution import convolution
from ...settings.model import Model
from ..measure.camera import Transfer
from ..measure.colour import brightness
from ..measure.findings import Findings
from ..measure.noise import FLOOR, detail
from ..measure.sample import busiest, filled
from .balance import Balance, balance
from .pilot import pilot_weight
from .search import held_out_weight, least_risk_weight, stable_weight

OVERSTATED = info(
    "blur-overstated",
    "The image is sharper than this blur allows, so the weight was raised: "
    "try a smaller blur, or estimate it.",
)
#: Where a search for a Poisson weight starts. It is high, because a trial with little weight
#: converges slowly unless it starts near its answer.
POISSON_GUESS = 0.003
#: The ratio of weight to noise at which the penalty can remove an outlier, found by trial. It is
#: about the best weight for denoising too.
OVER_NOISE = 1.2
#: How often the weight may be raised. The trail of a clipped light rings under the right kernel
#: too, and on real night photos a third raise smeared the rest of the picture.
RAISES, RAISES_WITH_CLIPPING = 9, 2


def raised_weight(kernel: Array, crops: Array, model: Model, weight: float) -> float:
    """More weight, if the sharpest part of the image shows that a 2-D blur is overstated."""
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
    return stable_weight(operator, filled(blocks[[number]])[0], plain, weight, raises)


def _brightness(crops: Array, model: Model) -> Array:
    """When hue costs more, the weight is that of the brightness alone."""
    return crops if model.prior.hue == 1 else brightness(crops)


def brightness_balance(kernel: Array, crops: Array, model: Model) -> Balance | None:
    """The balance of the colours that decide the weight."""
    return balance(kernel, _brightness(crops, model), model)


def _denoising(found: Findings, shot_noise: Transfer | None, model: Model, guess: float) -> float:
    crop = _brightness(filled(busiest(found.crops, 1)), model)[0]
    variance: Array | float = max(model.data.read_noise, FLOOR * found.span) ** 2
    if shot_noise:
        light = ndimage.uniform_filter(crop, 5).clip(shot_noise.zero) - shot_noise.zero
        variance = variance * light / (found.mean - shot_noise.zero)
    weight = least_risk_weight(found.crop_operator(model), crop, variance, model, guess)
    # With less weight, the penalty cannot remove an outlier against the data term.
    return max(weight, OVER_NOISE * model.data.read_noise * model.data.robust)


def _without_spectrum(found: Findings, model: Model) -> float:
    """The weight for an image that is too small or too flat, and for data that are no image."""
    operator, noise = found.crop_operator(model), model.data.read_noise
    # A matrix may not see the central pixel, whose response stands for HᵀH.
    spread = float(operator.normal_stencil().max()) / operator.gain**2 or 1.0
    guess = OVER_NOISE * operator.gain * noise * spread**0.25 * (20 * noise / found.span) ** 0.5
    return guess if operator.is_blur else held_out_weight(operator, found.crops[0], model, guess)


def _for_light(found: Findings, model: Model) -> float:
    kernel = found.kernel
    if kernel is None or found.is_colour or not found.is_blurred:
        guess = POISSON_GUESS * (1 if model.data.noise == "poisson" else found.span)
        return held_out_weight(found.crop_operator(model), busiest(found.crops, 1)[0], model, guess)
    return pilot_weight(kernel, found.crops, model, found.correlation)


def choose_weight(found: Findings, model: Model) -> tuple[float, list[Note]]:
    """The weight that suits the rest of a model, and what the user should know of it."""
    announce("Choosing the weight", 0.25)
    kernel = found.kernel
    if model.data.noise == "poisson" or model.prior.delta_growth:
        return _for_light(found, model), []
    crops = found.bulk.crops
    if kernel is None or not (balanced := brightness_balance(kernel, crops, model)):
        return _without_spectrum(found, model), []
    weight = balanced.weight
    if not found.is_blurred:
        return _denoising(found.bulk, found.shot_noise, model, weight), []
    if kernel.ndim != 2 or model.nonnegative:
        return weight, []
    raised = raised_weight(kernel, crops, model, weight)
    return raised, [OVERSTATED] * (raised > weight)
