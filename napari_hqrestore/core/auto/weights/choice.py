"""The automatic weight: which rule serves which data."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...acquisition.units import zero_level
from ...numerics.arrays import Array
from ...numerics.interrupt import announce
from ...operators.convolution import convolution
from ...settings.declaration import Settings
from ..measure.facts import Facts
from ..measure.noise import detail
from ..measure.sample import busiest, filled
from .balance import Balance, balance
from .pilot import pilot_weight
from .search import held_out_weight, least_risk_weight, stable_weight

OVERSTATED = (
    "The image is sharper than this blur allows, so the weight was raised: "
    "try a smaller blur, or estimate it."
)
#: Where a search for a Poisson weight starts. It is high, because a trial with little weight
#: converges slowly unless it starts near its answer.
POISSON_GUESS = 0.003
#: The weight over the noise at which the penalty can pull an outlier in, found by trial. It is
#: about the best weight for denoising too.
OVER_NOISE = 1.2


def tamed_weight(kernel: Array, crops: Array, settings: Settings, weight: float) -> float:
    """More weight, if the sharpest part of the image shows that a 2-D blur is overstated."""
    shape = tuple(
        min(n, max(96, 3 * k)) for n, k in zip(crops.shape[2:], kernel.shape, strict=True)
    )
    blocks = sliding_window_view(crops, shape, (2, 3))[:, :, :: shape[0], :: shape[1]]
    blocks = np.moveaxis(blocks, 1, 3).reshape(-1, crops.shape[1], *shape)
    number = np.argmax(np.nansum(np.abs(detail(blocks)), axis=(1, 2, 3)))
    operator = convolution(kernel, shape, "free", settings.dtype)
    # A cost of hue hides a part of the swing, and the bounds were set without one.
    return stable_weight(operator, filled(blocks[[number]])[0], replace(settings, hue=1), weight)


def brightness_balance(kernel: Array, crops: Array, settings: Settings) -> Balance | None:
    """When hue costs more, the weight is that of the brightness alone."""
    if settings.hue > 1:
        crops = crops.sum(axis=1, keepdims=True) / math.sqrt(crops.shape[1])
    return balance(kernel, crops, settings)


def _denoising(facts: Facts, settings: Settings, guess: float) -> float:
    crop = filled(busiest(facts.crops, 1))[0]
    weight = least_risk_weight(facts.operator, crop, settings, 0.8 * guess)
    # With less, the penalty cannot pull an outlier in against the data term.
    return max(weight, OVER_NOISE * float(settings.read_noise) * settings.robust)


def _without_spectrum(facts: Facts, settings: Settings) -> float:
    """For an image that is too small or too flat to have one, and for data that are no image."""
    operator, noise = facts.operator, float(settings.read_noise)
    spread = float(operator.normal_stencil().max()) / operator.gain**2
    guess: float = (
        OVER_NOISE * operator.gain * noise * spread**0.25 * (20 * noise / facts.span) ** 0.5
    )
    return guess if operator.is_blur else held_out_weight(operator, facts.crops[0], settings, guess)


def _for_light(facts: Facts, settings: Settings) -> float:
    kernel, bulk = facts.kernel, facts.bulk
    if kernel is None or facts.is_colour or not facts.is_blurred:
        guess = POISSON_GUESS * (1 if settings.noise == "poisson" else facts.span)
        return held_out_weight(facts.operator, busiest(facts.crops, 1)[0], settings, guess)
    like_photo = not (settings.delta_growth or facts.is_stack or bulk.is_dark_field)
    level = bulk.mean - float(zero_level(settings))
    if like_photo and level > 0 and (found := balance(kernel, bulk.crops, settings)):
        # Near this level, the Poisson term is the squared error over twice the level.
        return found.weight / (2 * level)
    return pilot_weight(kernel, facts.crops, settings)


def choose_weight(facts: Facts, settings: Settings) -> tuple[float, list[str]]:
    """The weight, given all the other settings; and what the user should know of it."""
    announce("Choosing the weight", 0.25)
    kernel = facts.kernel
    if settings.noise == "poisson" or settings.delta_growth:
        return _for_light(facts, settings), []
    crops = facts.bulk.crops
    if kernel is None or not (found := brightness_balance(kernel, crops, settings)):
        return _without_spectrum(facts, settings), []
    weight = found.weight
    if not facts.is_blurred:
        return _denoising(facts.bulk, settings, weight), []
    if kernel.ndim != 2 or settings.nonnegative:
        return weight, []
    tamed = tamed_weight(kernel, crops, settings, weight)
    return tamed, [OVERSTATED] * (tamed > weight)
