"""The weight under x ≥ 0, from a short run on a part of the data.

The weight λ is chosen so that λ·⟨x, ∇R(x)⟩ = λ Σ t φ'(t) is about the noise's variance for each
effective degree of freedom (MacKay 1992). A pilot run gives both sides of that balance. The noise
is read from its residual, so whatever the model cannot explain counts as noise and raises the
weight. That is why this weight cannot collapse, where cross-validation would.
"""

import numpy as np

from ...numerics.arrays import Array, Shape
from ...numerics.interrupt import announce
from ...operators.convolution import convolution
from ...settings.model import Model
from ...solvers.problem import Problem
from ..choose_method import trial_method
from ..measure.levels import bright_spots
from ..measure.noise import Noise
from ..measure.sample import richest
from .laplace import Laplace, first_guess
from .search import trial_model

#: The best balance is FACTOR · occupancy**SPARSE · snr**BRIGHT / edge_brightness, as fitted by
#: `training/weights.py`. A sparse specimen needs less weight, because the constraint does part of
#: the penalty's work. A bright one needs more, because its PSF's errors outgrow its noise.
FACTOR, SPARSE, BRIGHT = 0.845, 0.659, 0.0818
#: How far off the model is taken to be, as a share of the light, when the residual is not noise at
#: all. It gave the best pictures from noiseless data under a PSF that is a tenth too wide.
MODEL_ERROR = 0.06
#: The iterations of each round.
ROUNDS = (12, 8, 8)
#: The sides of the pilot's crop, by the number of axes. It is about a twentieth of a usual stack.
SIDES = {1: (2**14,), 2: (256, 256), 3: (32, 64, 64)}


def _change(problem: Problem, kernel: Array, data: Array, noise: Noise) -> float:
    """The factor on the weight that would bring the bulk of the specimen into balance."""
    laplace, background = Laplace(problem, data, kernel), problem.model.data.background
    x = (problem.image()[0].astype(float) - problem.units.background).clip(0)
    laplace.seen = seen = laplace.seen & ~bright_spots(x, np.sqrt(laplace.variance))
    x, products, light = x[seen], laplace.products[seen], (laplace.mean - background).clip(0)[seen]
    if not (x * products * light).any():
        return 1.0
    # A residual that is smaller than the noise comes from fitting the noise.
    misfit = 1 + max(np.mean(laplace.residual[seen] ** 2) - noise.in_pixels, 0)
    # The cube discounts the correlation that so short a run leaves even under an exact model.
    snr = np.average(light**2 / laplace.variance[seen], weights=light)
    misfit += laplace.correlation(noise) ** 3 * MODEL_ERROR**2 * snr
    # This is the share of the volume that the light would fill if it were even.
    occupancy = x.mean() ** 2 / np.mean(x**2)
    # Noise puts its edges where there is little light, which makes this small.
    edge_brightness = np.average(x, weights=products) / np.average(x, weights=x)
    target = FACTOR * misfit * occupancy**SPARSE * (snr / misfit) ** BRIGHT / edge_brightness
    return laplace.update(float(target))


def _within(kernel: Array, shape: Shape) -> Array:
    """The middle of a kernel that is larger than the crop. The rest only adds a haze."""
    cuts = [max(k - n - 1, 0) // 2 for k, n in zip(kernel.shape, shape, strict=True)]
    middle = kernel[tuple(slice(c, k - c) for c, k in zip(cuts, kernel.shape, strict=True))]
    return middle / middle.sum() if middle.sum() > kernel.sum() / 2 else kernel


def pilot_weight(kernel: Array, crops: Array, model: Model, noise: Noise) -> float:
    """The weight for grey crops, given the rest of the model."""
    data = richest(crops, ((8,) * kernel.ndim + SIDES[min(kernel.ndim, 3)])[-kernel.ndim :])
    kernel = _within(kernel, data.shape[1:])
    operator = convolution(kernel, data.shape[1:], "free", model.dtype, shared=True)
    weight = first_guess(data[None], model)
    scene: Array | str = "auto"
    for number, count in enumerate(ROUNDS):
        announce("Choosing the weight", (number + 1) / (len(ROUNDS) + 1))
        method = trial_method(model, operator, 0, count)
        problem = Problem(operator, data, trial_model(model, weight), method, scene).solve()
        change = _change(problem, kernel, data, noise)
        weight, scene = weight * change, problem.scene()
    return weight
