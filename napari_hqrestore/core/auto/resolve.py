"""Turns each "auto" into a value, once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..operators.base import Operator
from ..settings import Settings
from .noise import intensity_range, noise_level


def check_combination(settings: Settings) -> None:
    """Refuse settings that are each valid but cannot work together."""
    uses_scale = settings.algorithm == "geman-yang" or (
        settings.algorithm == "newton" and settings.step_matrix == "geman-yang"
    )
    bound = 2 * settings.delta / settings.relaxation
    if uses_scale and settings.gy_scale >= bound:
        raise ValueError(
            f"gy_scale={settings.gy_scale:g} is outside the domain where Geman–Yang converges. "
            f"Keep it below 2·delta/relaxation = {bound:g}."
        )


def resolve(settings: Settings, operator: Operator, sample: Callable[[], Array]) -> Settings:
    """Settle one channel's settings. `sample` reads its data, if they are needed."""
    fixed = {
        "penalty": "mixed",
        "algorithm": "memory-gradient",
        "preconditioner": operator.preconditioner,
    }
    settings = fill(settings, **fixed)
    if "auto" in (settings.weight, settings.delta):
        data = sample().astype(np.float64)
        data[~np.isfinite(data)] = np.nan
        noise = noise_level(data)
        gain = float(operator.normal_stencil().max())
        weight = 1.2 * noise * gain**0.25 * (20 * noise / intensity_range(data)) ** 0.5
        settings = fill(settings, weight=weight, delta=intensity_range(data) / 100)
    settings = fill(settings, gy_scale=settings.delta)
    settings = replace(settings, weight=settings.weight * settings.strength, strength=1.0)
    check_combination(settings)
    return settings


def fill(settings: Settings, **values: object) -> Settings:
    """Use each value where the setting is still "auto"."""
    changes = {name: value for name, value in values.items() if getattr(settings, name) == "auto"}
    return replace(settings, **changes)  # type: ignore[arg-type]
