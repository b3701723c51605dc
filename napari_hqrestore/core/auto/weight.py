"""The automatic weight."""

import numpy as np

from ..arrays import Array
from ..operators.base import Operator
from ..settings import Settings
from .balance import balanced_weight
from .noise import intensity_range
from .sample import busiest, filled
from .search import held_out_weight, least_risk_weight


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
