"""Turns each "auto" into a value, once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..combinations import BLOCK_PRECONDITIONERS, check_method, check_scale
from ..operators.base import Operator
from ..settings import Settings
from .noise import intensity_range, noise_level
from .search import held_out_weight


def fill(settings: Settings, **values: Any) -> Settings:
    """Use each value where the setting is still "auto"."""
    changes = {name: value for name, value in values.items() if getattr(settings, name) == "auto"}
    return replace(settings, **changes)


def _trial(settings: Settings, operator: Operator) -> Settings:
    """The same criterion under the quickest solver, so that no algorithm sways a search."""
    return Settings(
        spacing=settings.spacing,
        potential=settings.potential,
        lp_exponent=settings.lp_exponent,
        penalty=settings.penalty,
        delta=settings.delta,
        gy_scale=settings.delta,
        algorithm="memory-gradient",
        preconditioner=operator.preconditioner,
        tolerance=1e-3,
        max_iterations=60,
        dtype=settings.dtype,
    )


def resolve(settings: Settings, operator: Operator, sample: Callable[[], Array]) -> Settings:
    """Settle one channel's settings. `sample` reads its data, if they are needed."""
    settings = fill(settings, penalty="mixed", algorithm="memory-gradient")
    usual = BLOCK_PRECONDITIONERS.get(settings.algorithm, operator.preconditioner)
    settings = fill(settings, preconditioner=usual)
    check_method(settings)
    if "auto" in (settings.weight, settings.delta):
        data = sample().astype(np.float64)
        data[~np.isfinite(data)] = np.nan
        noise, span = noise_level(data), intensity_range(data)
        settings = fill(settings, delta=span / operator.gain / 100)
        spread = float(operator.normal_stencil().max()) / operator.gain**2
        weight = 1.2 * operator.gain * noise * spread**0.25 * (20 * noise / span) ** 0.5
        if settings.weight == "auto" and not operator.is_blur:
            weight = held_out_weight(operator, data, _trial(settings, operator), weight)
        settings = fill(settings, weight=weight)
    # The additive form needs a < δ strictly.
    share = 0.9 if settings.algorithm == "newton-additive" else 1.0
    settings = fill(settings, gy_scale=share * settings.delta)
    settings = replace(settings, weight=settings.weight * settings.strength, strength=1.0)
    check_scale(settings)
    return settings
