"""The strength at which a blur that was found does not ring, by trials on a crop."""

from dataclasses import replace

from ..numerics.arrays import Array
from ..numerics.interrupt import checkpoint
from ..settings.declaration import DEFAULTS
from ..solvers.problem import Problem
from .check import RINGS, SIDES, Verdict, check
from .choose_method import trial_method
from .choose_model import choose_models
from .measure.clipping import ceiling
from .measure.findings import Findings, as_seen
from .measure.sample import richest

#: The factor of a raise, and the most raises. On real and simulated shots that rang, two raises
#: gained up to 0.5 dB. A third would smear those whose fine contrast only passes for ringing.
FACTOR, RAISES = 3.0, 2
#: The iterations of a trial, by which ripples have formed.
ITERATIONS = 25


def calm_strength(raw: Findings, region: Array, kernel: Array, strength: float) -> float:
    """The given strength, or more. `region` is a part of the picture, with its colours first."""
    found = as_seen(replace(raw, kernel=kernel, saturation=ceiling(raw.crops)), DEFAULTS)
    (model,), _ = choose_models([DEFAULTS], [found])
    data = richest(region[None, : raw.crops.shape[1]], SIDES[2])
    operator = model.blur(data.shape[1:])
    method = trial_method(model, operator, 0, ITERATIONS)
    for _ in range(RAISES):
        checkpoint()
        trial = Problem(operator, data, replace(model, weight=model.weight * strength), method)
        if RINGS.code not in check(trial.solve(), Verdict()).faults:
            break
        strength *= FACTOR
    return strength
