"""The one weight for an image of light: the mean of the local weight, on a part of the data."""

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array, Shape
from ...numerics.interrupt import announce
from ...operators.convolution import convolution
from ...settings.model import Model
from ..choose_method import trial_method
from ..measure.levels import BULK
from ..measure.sample import richest
from .laplace import first_guess
from .local import LocalProblem, search_for
from .search import trial_model

#: The iterations before each update of the map.
ROUNDS = (10, 8, 8)
#: The sides of the pilot's crop, by the number of axes. It is about a twentieth of a usual stack.
SIDES = {1: (2**14,), 2: (256, 256), 3: (32, 64, 64)}


def _within(kernel: Array, shape: Shape) -> Array:
    """The middle of a kernel that is larger than the crop. The rest only adds a haze."""
    cuts = [max(k - n - 1, 0) // 2 for k, n in zip(kernel.shape, shape, strict=True)]
    middle = kernel[tuple(slice(c, k - c) for c, k in zip(cuts, kernel.shape, strict=True))]
    return middle / middle.sum() if middle.sum() > kernel.sum() / 2 else kernel


def pilot_weight(kernel: Array, crops: Array, model: Model) -> float:
    """The weight for grey crops, given the rest of the model."""
    data = richest(crops, ((8,) * kernel.ndim + SIDES[min(kernel.ndim, 3)])[-kernel.ndim :])
    kernel, guess = _within(kernel, data.shape[1:]), first_guess(data[None], model)
    operator = convolution(kernel, data.shape[1:], "free", model.dtype, shared=True)
    search = replace(search_for(kernel.ndim > 2, 0), rounds=ROUNDS)
    model = replace(trial_model(model, guess), kernel=kernel, reference_weight=guess, search=search)
    announce("Choosing the weight", 0.4)
    problem = LocalProblem(operator, data, model, trial_method(model, operator, 0, 1)).settled()
    assert problem.found
    levels, reading = problem.found
    # Bright detail counts for more, up to that of the specimen's bulk.
    shares = reading.detail * np.minimum(reading.sharp, np.quantile(reading.sharp, BULK))
    return guess * float(np.exp(np.average(levels, weights=shares)))
