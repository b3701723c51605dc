"""Weights that are found by trial runs: by estimated risk, by overshoot, or on held-out data."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...acquisition.likelihood import data_term
from ...acquisition.observation import Observation
from ...numerics.arrays import Array
from ...operators.base import Operator
from ...settings.model import Model
from ...solvers.problem import Problem
from ..choose_method import trial_method

#: The share of the data that cross-validation hides.
HELD_OUT = 0.1
#: The seed is an uncommon one. A simulation with the same seed would have our probe as its noise.
SEED = 1992_1995
#: How far a result may overshoot both ends of the data's range, as a share of its contrast: at the
#: first weight, and at a raised one. Both were set on photos with exact and overstated blurs.
OVERSHOOT, RAISED_OVERSHOOT = 0.25, 0.06


def lowest(
    score: Callable[[float], float], guess: float, ratio: float = 3.0, reach: int = 6
) -> float:
    """Walk downhill from `guess` by factors of `ratio`, then fit a parabola to the best three."""
    scores = {step: score(guess * ratio**step) for step in (1, 0)}
    while abs(best := min(scores, key=scores.__getitem__)) < reach:
        missing = [step for step in (best - 1, best + 1) if step not in scores]
        if not missing:
            below, at, above = (scores[best + step] for step in (-1, 0, 1))
            bend = below - 2 * at + above
            return guess * math.pow(ratio, best + ((below - above) / (2 * bend) if bend else 0))
        scores[missing[0]] = score(guess * ratio ** missing[0])
    return guess * math.pow(ratio, best)


def trial_model(model: Model, weight: float, hot_pixels: bool = True) -> Model:
    """The model for crops, which are in linear light already, with no outliers or clipping."""
    hot = hot_pixels and model.data.hot_pixels
    data = replace(model.data, linear_light=False, saturation=None, robust=False, hot_pixels=hot)
    return replace(model, data=data, weight=weight)


def _short_run(operator: Operator, data: Array, model: Model, weight: float, count: int) -> Array:
    trial, method = trial_model(model, weight, False), trial_method(model, operator, 0, count)
    return Problem(operator, data, trial, method).solve().image()


def least_risk_weight(
    operator: Operator, data: Array, variance: Array | float, model: Model, guess: float
) -> float:
    """The denoising weight that minimises Monte Carlo SURE (Ramani, Blu and Unser 2008).

    `variance` is that of the noise, at each sample or at all.
    """
    probe = np.random.default_rng(SEED).choice([-0.1, 0.1], data.shape) * np.mean(variance) ** 0.5

    def risk(weight: float) -> float:
        x, moved = (_short_run(operator, y, model, weight, 12) for y in (data, data + probe))
        return float(np.mean((x - data) ** 2 + 2 * variance * (moved - x) / probe))

    return lowest(risk, guess, ratio=1.6)


def stable_weight(
    operator: Operator, data: Array, model: Model, weight: float, raises: int
) -> float:
    """`weight`, raised fivefold up to `raises` times until the result stops ringing wildly.

    An overstated blur amplifies detail that it should have hidden, far past both ends of the
    data's range. Real stars, or strokes of ink, pass one end only.
    """
    for allowed in (OVERSHOOT, *[RAISED_OVERSHOOT] * (raises - 1)):
        x = _short_run(operator, data, model, weight, 12).astype(float)
        beyond = (np.mean(np.maximum(side, 0) ** 2) for side in (data.min() - x, x - data.max()))
        if min(beyond) <= allowed**2 * x.var():
            break
        weight *= 5
    return weight


def held_out_weight(operator: Operator, data: Array, model: Model, guess: float) -> float:
    """The weight that best predicts a hidden tenth of the data.

    It does not suit a blur, where it would reward a fit to errors that neighbouring samples share.
    """
    # The colours of a pixel share its errors too, so they are hidden together.
    hidden = (np.random.default_rng(SEED).random(data.shape[1:]) < HELD_OUT) & np.isfinite(data)
    if np.count_nonzero(hidden) < 20:
        return guess
    method = trial_method(model, operator, 5e-3 if model.nonnegative else 1e-3, 60)
    observation = Observation(data, trial_model(model, guess), ~hidden)
    held_out = data_term(observation)
    scenes: dict[float, Array] = {}

    def score(weight: float) -> float:
        near = min(scenes, key=lambda other: abs(math.log(other / weight)), default=None)
        start: Array | str = "auto" if near is None else scenes[near]
        problem = Problem(operator, data, trial_model(model, weight), method, start, hidden)
        scenes[weight] = problem.solve().scene()
        prediction = operator.forward(observation.units.from_user(scenes[weight]))
        return held_out.linearise(prediction).value

    return lowest(score, guess)
