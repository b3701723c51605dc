"""The weight under x ≥ 0, from a short run on a part of the data.

The weight λ is chosen so that λ·⟨x, ∇R(x)⟩ = λ Σ t φ'(t) is about the noise's variance for each
effective degree of freedom (MacKay 1992). A pilot run gives both sides of that balance. The noise
is read from its residual, so whatever the model cannot explain counts as noise and raises the
weight. That is why this weight cannot collapse, where cross-validation would.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array, Shape
from ...numerics.interrupt import announce
from ...operators.convolution import convolution
from ...settings.model import Model
from ...solvers.problem import Problem
from ..choose_method import trial_method
from ..measure.camera import block_means
from ..measure.levels import bright_spots, quantiles
from ..measure.sample import richest
from .laplace import Laplace, noise_variance
from .search import trial_model

#: The best balance is FACTOR · occupancy**SPARSE · snr**BRIGHT / edge_brightness**EDGES. These were
#: fitted on 64 simulated stacks of nine kinds of specimen, the benchmark's among them. A sparse
#: specimen needs less weight, because the constraint does part of the penalty's work.
FACTOR, SPARSE, BRIGHT, EDGES = 0.74, 0.62, 0.02, 1.45
#: The range of `edge_brightness` in the fitted stacks, beyond which the fit says nothing.
EDGE_BRIGHTNESS = (0.3, 0.9)
#: How far off the model is taken to be, as a share of the light, when the residual is not noise at
#: all. It gave the best pictures from noiseless data under a PSF that is a tenth too wide.
MODEL_ERROR = 0.06
#: The correlation that is left in the residual of an exact model, because the run is short.
UNFINISHED = 0.2
#: A smaller misfit than this comes from fitting the noise, or from counts that are nearly all 0.
LEAST_MISFIT = 0.8
#: The most that the residual's correlation may multiply the weight by.
MOST_COLOUR = 4.0
#: The least occupancy that is believed, which is that of the sparsest stacks of the fit. A sparser
#: result may only be what too little weight has made.
LEAST_OCCUPANCY = 0.007
#: The iterations of each round. The last round is left out if the one before changed little.
ROUNDS = (12, 8, 8)
SETTLED, LARGEST_CHANGE = 2.0, 30.0
#: The range of the first guess. Nearly every stack that was tried ends within 30 times of it.
FIRST_GUESS = (3e-4, 3.0)
#: The sides of the pilot's crop, by the number of axes. It is about a fifteenth of a usual stack.
SIDES = {1: (2**14,), 2: (256, 256), 3: (32, 80, 80)}


@dataclass(frozen=True)
class Pilot:
    """What a short run shows of the bulk of the specimen. Variances are over the expected one."""

    #: λ·⟨x, ∇R⟩, over the effective degrees of freedom.
    balance: float
    #: The residual's variance, and its largest correlation between neighbours.
    misfit: float
    correlation: float
    #: The share of the volume that the light would fill if it were even.
    occupancy: float
    #: The squared light over the expected variance, where the light is.
    snr: float
    #: The mean brightness weighted by t φ'(t), over that weighted by x. Noise makes it small.
    edge_brightness: float

    def change(self, correlation_factor: float) -> float:
        """The factor on the weight that would bring it into balance."""
        excess = max(self.correlation - UNFINISHED, 0) / (1 - UNFINISHED)
        noise = self.misfit / max(1 - excess, 1 / MOST_COLOUR)
        noise = max(noise, LEAST_MISFIT * correlation_factor**2)
        noise += (MODEL_ERROR * excess) ** 2 * self.snr
        occupancy = max(self.occupancy, LEAST_OCCUPANCY)
        target = FACTOR * occupancy**SPARSE * (self.snr / noise) ** BRIGHT * noise
        target /= min(max(self.edge_brightness, EDGE_BRIGHTNESS[0]), EDGE_BRIGHTNESS[1]) ** EDGES
        return min(max(target / self.balance, 1 / LARGEST_CHANGE), LARGEST_CHANGE)


def neighbour_correlation(residual: Array, seen: Array) -> float:
    """The largest correlation between neighbours along any axis."""
    found = [0.0]
    for axis in range(residual.ndim):
        rows, known = np.moveaxis(residual, axis, 0), np.moveaxis(seen, axis, 0)
        if pairs := np.count_nonzero(known[1:] & known[:-1]):
            found.append(float(np.sum(rows[1:] * rows[:-1])) / pairs)
    return float(min(max(found) / (np.mean(residual[seen] ** 2) or 1), 1.0))


def measure(problem: Problem, kernel: Array, data: Array) -> Pilot | None:
    """Read a pilot run. None if it found no specimen."""
    laplace = Laplace(problem)
    x, mean, variance, products = laplace.scene, laplace.mean, laplace.variance, laplace.products
    seen = np.isfinite(data[0]) & ~bright_spots(x, np.sqrt(variance))
    if (data_weights := problem.observation.weights) is not None:
        seen &= data_weights[0] > 0
    x, light = x[seen].astype(float), (mean - problem.model.data.background).clip(0)[seen]
    if not (light.any() and x.any() and products[seen].any()):
        return None
    residual = np.where(seen, data[0] - mean, 0) / np.sqrt(variance)
    return Pilot(
        balance=float(products[seen].sum() / laplace.freedom(kernel)[seen].sum()),
        misfit=max(float(np.mean(residual[seen] ** 2)), LEAST_MISFIT),
        correlation=neighbour_correlation(residual, seen),
        edge_brightness=float(np.average(x, weights=products[seen]) / np.average(x, weights=x)),
        occupancy=float(x.mean() ** 2 / np.mean(x**2)),
        snr=float(np.average(light**2 / variance[seen], weights=light)),
    )


def first_guess(data: Array, model: Model) -> float:
    """About one over the photons in the bright parts."""
    top = np.array(quantiles(block_means(data[None], 2), 0.999))
    light = max(float(top[0]) - model.data.background, model.prior.delta)
    weight = float(np.clip(noise_variance(top, model.data)[0] / light**2, *FIRST_GUESS))
    return weight if model.data.noise == "poisson" else 2 * light * weight


def _within(kernel: Array, shape: Shape) -> Array:
    """The middle of a kernel that is larger than the crop. The rest only adds a haze."""
    cuts = [max(k - n - 1, 0) // 2 for k, n in zip(kernel.shape, shape, strict=True)]
    middle = kernel[tuple(slice(c, k - c) for c, k in zip(cuts, kernel.shape, strict=True))]
    return middle / middle.sum() if middle.sum() > kernel.sum() / 2 else kernel


def pilot_weight(kernel: Array, crops: Array, model: Model, correlation_factor: float) -> float:
    """The weight for grey crops, given the rest of the model and the harm of correlated noise."""
    data = richest(crops, ((8,) * kernel.ndim + SIDES[min(kernel.ndim, 3)])[-kernel.ndim :])
    kernel = _within(kernel, data.shape[1:])
    operator = convolution(kernel, data.shape[1:], "free", model.dtype, shared=True)
    weight = first_guess(data, model)
    scene: Array | str = "auto"
    for number, count in enumerate(ROUNDS):
        announce("Choosing the weight", (number + 1) / (len(ROUNDS) + 1))
        method = trial_method(model, operator, 0, count)
        problem = Problem(operator, data, trial_model(model, weight), method, scene).solve()
        if (pilot := measure(problem, kernel, data)) is None:
            break
        change = pilot.change(correlation_factor)
        weight, scene = weight * change, problem.scene()
        if number and abs(math.log(change)) < math.log(SETTLED):
            break
    return weight
