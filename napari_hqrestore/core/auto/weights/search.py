"""Weights that are found by trial runs: by estimated risk, on held-out data, or by a pilot."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array
from ...numerics.line import descend
from ...operators.base import Operator
from ...operators.convolution import convolution
from ...psf.frame import within
from ...settings.model import Model, Search
from ...solvers.problem import Problem
from ..choose_method import trial_method
from ..measure.sample import richest
from .laplace import first_guess
from .local import LocalProblem, search_for

#: The share of the data that cross-validation hides.
HELD_OUT = 0.1
#: The seed is an uncommon one. A simulation with the same seed would have our probe as its noise.
SEED = 1992_1995
#: The share of the noise by which the data are moved, to see how the result follows.
PROBE = 0.1
#: The most steps that a search takes from its guess.
REACH = 6
#: The iterations of a short run, which are enough to compare weights by.
SHORT = 12
#: The iterations before each update of the pilot's map.
ROUNDS = (6, 5, 5)
#: The sides of the pilot's crop, by the number of axes. It is about a twentieth of a usual stack.
SIDES = {1: (2**14,), 2: (256, 256), 3: (32, 64, 64)}


def lowest(score: Callable[[float], float], guess: float, ratio: float = 3.0) -> float:
    """The weight of least score, within `REACH` factors of `ratio` from a guess."""
    line = descend(lambda steps: score(guess * ratio**steps), 1.0, (-REACH, REACH))
    return guess * math.pow(ratio, line.distance + line.remainder)


def trial_model(model: Model, weight: float, hot_pixels: bool = True) -> Model:
    """The model for crops, which are in linear light already, with no outliers or saturation."""
    floor = None if model.data.linear_light else model.data.floor
    data = replace(model.data, linear_light=False, robust=False, saturation=None, floor=floor)
    data = replace(data, hot_pixels=hot_pixels and data.hot_pixels)
    return replace(model, data=data, weight=weight, local_weight=False, search=Search())


def short_run(operator: Operator, data: Array, model: Model, weight: float) -> Array:
    """A crop, roughly restored."""
    trial, method = trial_model(model, weight, False), trial_method(model, operator, 0, SHORT)
    return Problem(operator, data, trial, method).solve().image()


def least_risk_weight(
    operator: Operator, data: Array, noise: Array, model: Model, guess: float
) -> float:
    """The denoising weight that minimises Monte Carlo SURE (Ramani, Blu and Unser 2008).

    `noise` is a random array with the variance and the spectrum of the data's own.
    """

    def risk(weight: float) -> float:
        x, moved = (short_run(operator, y, model, weight) for y in (data, data + PROBE * noise))
        return float(np.nansum((x - data) ** 2 + 2 * noise * (moved - x) / PROBE))

    return lowest(risk, guess, ratio=1.6)


def held_out_weight(operator: Operator, data: Array, model: Model, guess: float) -> float:
    """The weight that best predicts a hidden tenth of the data.

    It does not suit a blur, where it would reward a fit to errors that neighbouring samples share.
    """
    # The colours of a pixel share its errors too, so they are hidden together.
    hidden = (np.random.default_rng(SEED).random(data.shape[1:]) < HELD_OUT) & np.isfinite(data)
    if np.count_nonzero(hidden) < 20:
        return guess
    method = trial_method(model, operator, 5e-3 if model.nonnegative else 1e-3, 60)
    held_out = Problem(operator, data, trial_model(model, 0.0), method, "zero", ~hidden)
    scenes: dict[float, Array] = {}

    def score(weight: float) -> float:
        near = min(scenes, key=lambda other: abs(math.log(other / weight)), default=None)
        start: Array | str = "auto" if near is None else scenes[near]
        problem = Problem(operator, data, trial_model(model, weight), method, start, hidden)
        scenes[weight] = problem.solve().scene()
        return held_out.value(scenes[weight])

    return lowest(score, guess)


def pilot_weight(kernel: Array, crops: Array, model: Model) -> float:
    """The one weight for grey crops of light: the mean of the local weight, on a part of them."""
    data = richest(crops, ((8,) * kernel.ndim + SIDES[min(kernel.ndim, 3)])[-kernel.ndim :])
    # The part of a kernel that lies beyond the crop only adds a haze.
    middle = within(kernel, tuple(np.minimum(kernel.shape, data.shape[1:]) // 2))
    kernel = middle / middle.sum() if middle.sum() > kernel.sum() / 2 else kernel
    guess = first_guess(data[None], model)
    operator = convolution(kernel, data.shape[1:], "free", model.dtype, shared=True)
    search = replace(search_for(kernel.ndim > 2, 0), rounds=ROUNDS)
    model = replace(trial_model(model, guess), kernel=kernel, reference_weight=guess, search=search)
    problem = LocalProblem(operator, data, model, trial_method(model, operator, 0, 1)).settled()
    return guess * problem.mean_factor
