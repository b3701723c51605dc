"""The automatic weight."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..operators.base import Operator
from ..operators.convolution import convolution
from ..settings import Settings
from .balance import balanced_weight
from .noise import detail, intensity_range
from .sample import busiest, filled
from .search import held_out_weight, least_risk_weight, stable_weight


def _poisson_weight(operator: Operator, crop: Array, settings: Settings) -> float:
    values = crop[np.isfinite(crop)]
    peak = float(np.quantile(values, 0.9999)) if values.size else 0.0
    photons = max((peak - settings.background) / settings.gain, 1.0)
    # With many photons, the data are predicted about as well by any rougher scene.
    tilt = 0.005 * min(photons / 2000, 1.0)
    # From above: a trial with little weight converges slowly, unless it starts near its answer.
    found, misfit = held_out_weight(operator, crop, settings, 0.003, tilt)
    # Noise alone leaves half a photon a sample. More means that the PSF is inexact.
    return found * min(max(misfit / settings.gain / 0.65, 1.0), 2.0) ** 2


def tamed_weight(kernel: Array, crops: Array, settings: Settings, weight: float) -> float:
    """More weight, if the sharpest part of the image shows that a 2-D blur is overstated."""
    shape = tuple(
        min(n, max(96, 3 * k)) for n, k in zip(crops.shape[2:], kernel.shape, strict=True)
    )
    blocks = sliding_window_view(crops, shape, (2, 3))[:, :, :: shape[0], :: shape[1]]
    blocks = np.moveaxis(blocks, 1, 3).reshape(-1, crops.shape[1], *shape)
    number = np.argmax(np.nansum(np.abs(detail(blocks)), axis=(1, 2, 3)))
    operator = convolution(kernel, shape, "free", settings.dtype)
    return stable_weight(operator, filled(blocks[[number]])[0], settings, weight)


def choose_weight(
    operator: Operator, kernel: Array | None, crops: Array, settings: Settings
) -> float:
    """The weight for these crops, given all the other settings."""
    if settings.noise == "poisson":
        return _poisson_weight(operator, busiest(crops, 1)[0], settings)
    if kernel is not None and (weight := balanced_weight(kernel, crops, settings)):
        if kernel.size == 1:
            weight = least_risk_weight(
                operator, filled(busiest(crops, 1))[0], settings, 0.8 * weight
            )
            # With less, the penalty cannot pull an outlier in against the data term.
            return max(weight, 1.2 * settings.read_noise * settings.robust)
        return weight
    noise, span = settings.read_noise, intensity_range(crops)
    spread = float(operator.normal_stencil().max()) / operator.gain**2
    guess = 1.2 * operator.gain * noise * spread**0.25 * (20 * noise / span) ** 0.5
    return guess if operator.is_blur else held_out_weight(operator, crops[0], settings, guess)[0]
