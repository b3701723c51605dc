"""The automatic weight."""

from ..arrays import Array
from ..operators.base import Operator
from ..settings import Settings
from .noise import intensity_range
from .sample import busiest
from .search import held_out_weight


def choose_weight(operator: Operator, crops: Array, settings: Settings) -> float:
    """The weight for these crops, given all the other settings."""
    if settings.noise == "poisson":
        return held_out_weight(operator, busiest(crops, 1)[0], settings, 0.003)
    noise, span = settings.read_noise, intensity_range(crops)
    spread = float(operator.normal_stencil().max()) / operator.gain**2
    guess = 1.2 * operator.gain * noise * spread**0.25 * (20 * noise / span) ** 0.5
    return guess if operator.is_blur else held_out_weight(operator, crops[0], settings, guess)
