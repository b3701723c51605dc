"""The Gaussian that approximates the posterior around a restoration (MacKay 1992).

Each sample is treated as if the penalty's curvature and the noise there held everywhere. The
Hessian is then circulant, and its trace and determinant are means over the frequencies.
"""

from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Array, block_means
from ...numerics.transforms import Fourier
from ...operators.convolution import fast_grid
from ...settings.model import Model
from ...solvers.problem import Problem
from ..measure.levels import quantiles

#: The values of the stiffness between which the means are interpolated.
STIFFNESS = np.geomspace(1e-9, 1e6, 31)
#: The most that one of MacKay's updates changes the weight by.
LARGEST_CHANGE = 30.0
#: The range of the first guess. Nearly every stack that was tried ends within one update of it.
FIRST_GUESS = (3e-4, 3.0)

Map = Callable[[Array], Array]


def first_guess(crops: Array, model: Model) -> float:
    """A weight of about one over the photons in the bright parts."""
    top = np.array(quantiles(block_means(crops, 2), 0.999))
    light = max(float(top[0]) - model.data.background, model.prior.delta)
    weight = float(np.clip(model.data.variance(top)[0] / light**2, *FIRST_GUESS))
    return weight if model.data.noise == "poisson" else 2 * light * weight


def passband(problem: Problem, kernel: Array, term: Map = lambda r: r / (1 + r)) -> Map:
    """For any stiffness s, the mean of a `term` of |ĥ|²/(s|v̂|²). The usual gives the freedom."""
    side = 32 if kernel.ndim > 2 else 128
    transform = Fourier(fast_grid(tuple(max(n, side) for n in kernel.shape)))
    transfer = np.abs(transform.forward(kernel[None].astype(np.float32))[0]) ** 2
    ratios = transfer / (problem.penalty_spectrum(transform.frequencies()) + 1e-12)
    # The half spectrum holds each frequency once, except along its first column.
    counts = np.broadcast_to(np.minimum(np.arange(ratios.shape[-1]) + 1, 2), ratios.shape)
    means = np.log([np.average(term(ratios / each), weights=counts) for each in STIFFNESS])
    return lambda stiffness: np.exp(np.interp(np.log(stiffness + 1e-30), np.log(STIFFNESS), means))


class Laplace:
    """A grey problem at its current estimate. Each array holds the means that `of` takes."""

    def __init__(self, problem: Problem, freedom: Map, of: Map = lambda a: a.astype(float)) -> None:
        camera, (mean, residual) = problem.model.data, problem.misfit()
        seen, unit = np.isfinite(residual), problem.units.unit
        #: The share of the data that are fitted, what the scene predicts for them, and their noise.
        self.seen, self.mean = of(seen.astype(np.float32)), of(mean)
        self.variance = camera.variance(self.mean)
        #: The residual, in standard deviations of one sample's noise.
        self.residual = unit * of(np.where(seen, residual, 0)) / np.sqrt(self.variance)
        del mean, residual  # The solver's arrays are alive too, so this is a run's peak of memory.
        (weights, products), nats = problem.roughness(), problem.scale / camera.one_nat
        #: The penalty's curvature over the data term's. The data see the summed variances.
        self.stiffness = nats * self.variance / unit**2 / of(1 / (weights + 1e-30))
        #: The effective degrees of freedom, and the terms λ t φ'(t), which lie where detail does.
        self.freedom = self.seen * freedom(self.stiffness)
        self.detail = nats * of(products * seen) + 1e-12
