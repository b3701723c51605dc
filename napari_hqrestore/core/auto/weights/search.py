"""The search for a weight, and its score on held-out data."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...acquisition.likelihood import data_term
from ...acquisition.observation import Observation
from ...numerics.arrays import Array
from ...operators.base import Operator
from ...settings.declaration import Settings
from ...solvers.problem import Problem

HELD_OUT = 0.1
#: Not a common seed: a simulation that used it too would have our random numbers for its noise.
SEED = 1992_1995
#: The share of the measured noise that is real. The rest is the scene's finest detail.
REAL_NOISE = 0.97
#: How far past both ends of the data's range a result may swing, as a share of its contrast: at
#: the weight given, and once that has been raised. Set on photos with exact and overstated blurs.
SWING, TAMED_SWING = 0.25, 0.06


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


def trial_settings(settings: Settings, operator: Operator) -> Settings:
    """The same criterion under the quickest solver, so that no algorithm sways a search."""
    return replace(
        settings,
        algorithm="quasi-newton" if settings.nonnegative else "memory-gradient",
        preconditioner=operator.preconditioner,
        gy_scale=settings.delta,
        relaxation=1,
        linear_light=False,  # the crops are in linear light already
        saturation=None,  # and their clipped values are hidden
        robust=False,
        initial="auto",
        tolerance=5e-3 if settings.nonnegative else 1e-3,
        gradient_tolerance=None,
        max_iterations=60,
    )


def least_risk_weight(operator: Operator, data: Array, settings: Settings, guess: float) -> float:
    """The denoising weight of least estimated error (Ramani, Blu and Unser 2008)."""
    settings = replace(
        trial_settings(settings, operator), tolerance=0, max_iterations=8, hot_pixels=False
    )
    noise = REAL_NOISE * settings.read_noise
    probe = np.random.default_rng(SEED).normal(0, noise / 5, data.shape)

    def risk(weight: float) -> float:
        trial = replace(settings, weight=weight)
        x, moved = (Problem(operator, y, trial).solve().image() for y in (data, data + probe))
        freedom = np.sum(probe * (moved - x)) / np.sum(probe**2)
        return float(np.mean((x - data) ** 2) + 2 * noise**2 * freedom)

    return lowest(risk, guess, ratio=1.6, reach=4)


def stable_weight(operator: Operator, data: Array, settings: Settings, weight: float) -> float:
    """`weight`, or as much more as it takes for the result to stop swinging wildly.

    An overstated blur amplifies detail that it should have hidden, far past both ends of the
    data's range. Real stars, or strokes of ink, pass one end only.
    """
    settings = replace(
        trial_settings(settings, operator), tolerance=0, max_iterations=12, hot_pixels=False
    )
    for allowed in (SWING, *[TAMED_SWING] * 8):
        x = Problem(operator, data, replace(settings, weight=weight)).solve().image().astype(float)
        beyond = (np.mean(np.maximum(side, 0) ** 2) for side in (data.min() - x, x - data.max()))
        if min(beyond) <= allowed**2 * x.var():
            break
        weight *= 5
    return weight


def held_out_weight(operator: Operator, data: Array, settings: Settings, guess: float) -> float:
    """The weight that best predicts a hidden tenth of the data.

    Not for a blur: it would reward a fit to whatever errors neighbouring samples share.
    """
    # The colours of a pixel share its errors too, so they are hidden together.
    hidden = (np.random.default_rng(SEED).random(data.shape[1:]) < HELD_OUT) & np.isfinite(data)
    if np.count_nonzero(hidden) < 20:
        return guess
    settings = trial_settings(settings, operator)
    observation = Observation(data, settings, ~hidden)
    judge = data_term(observation)
    scenes: dict[float, Array] = {}

    def score(weight: float) -> float:
        near = min(scenes, key=lambda other: abs(math.log(other / weight)), default=None)
        start = None if near is None else scenes[near]
        problem = Problem(operator, data, replace(settings, weight=weight), start, hidden)
        scenes[weight] = problem.solve().scene()
        prediction = operator.forward(observation.units.from_user(scenes[weight]))
        return judge.linearise(prediction).value

    return lowest(score, guess)
