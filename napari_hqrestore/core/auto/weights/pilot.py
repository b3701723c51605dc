"""The one weight for an image of light: the mean of the local weight, on a part of the data."""

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array
from ...numerics.interrupt import announce
from ...operators.convolution import convolution
from ...psf.frame import within
from ...settings.model import Model
from ..choose_method import trial_method
from ..measure.sample import richest
from .laplace import first_guess
from .local import LocalProblem, search_for
from .search import trial_model

#: The iterations before each update of the map.
ROUNDS = (10, 8, 8)
#: The sides of the pilot's crop, by the number of axes. It is about a twentieth of a usual stack.
SIDES = {1: (2**14,), 2: (256, 256), 3: (32, 64, 64)}


def pilot_weight(kernel: Array, crops: Array, model: Model) -> float:
    """The weight for grey crops, given the rest of the model."""
    data = richest(crops, ((8,) * kernel.ndim + SIDES[min(kernel.ndim, 3)])[-kernel.ndim :])
    # The part of a kernel that lies beyond the crop only adds a haze.
    middle = within(kernel, tuple(np.minimum(kernel.shape, data.shape[1:]) // 2))
    kernel = middle / middle.sum() if middle.sum() > kernel.sum() / 2 else kernel
    guess = first_guess(data[None], model)
    operator = convolution(kernel, data.shape[1:], "free", model.dtype, shared=True)
    search = replace(search_for(kernel.ndim > 2, 0), rounds=ROUNDS)
    model = replace(trial_model(model, guess), kernel=kernel, reference_weight=guess, search=search)
    announce("Choosing the weight", 0.4)
    problem = LocalProblem(operator, data, model, trial_method(model, operator, 0, 1)).settled()
    return guess * problem.mean_factor
