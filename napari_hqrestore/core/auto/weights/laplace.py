"""The Gaussian that approximates the posterior around a restoration (MacKay 1992).

Each sample is treated as if the penalty's curvature and the noise there held everywhere. The
Hessian is then circulant, and its trace and determinant are means over the frequencies.
"""

from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Array, block_means
from ...numerics.transforms import Fourier
from ...operators.convolution import fast_grid
from ...settings.model import DataModel, Model
from ...solvers.problem import Problem
from ..measure.levels import quantiles
from ..measure.noise import Noise

#: The photons that even an empty sample is allowed, unless the whole has fewer. Real confocal
#: stacks have about this many dark counts.
STRAY_PHOTONS = 0.1
#: The values of the stiffness between which the means are interpolated.
STIFFNESS = np.geomspace(1e-9, 1e6, 31)
#: The most that one update changes the weight by.
LARGEST_CHANGE = 30.0
#: The range of the first guess. Nearly every stack that was tried ends within one update of it.
FIRST_GUESS = (3e-4, 3.0)


def noise_variance(level: Array, camera: DataModel) -> Array:
    """The variance that the data term expects at these levels."""
    if camera.noise != "poisson":
        return np.full_like(level, camera.read_noise**2)
    photons = (level - camera.zero_level) / camera.gain
    # Where next to nothing is expected, one stray count would be a wild outlier.
    least = min(max(float(photons.mean()), 1e-3), STRAY_PHOTONS)
    return camera.gain**2 * np.maximum(photons, least)


def first_guess(crops: Array, model: Model) -> float:
    """A weight of about one over the photons in the bright parts."""
    top = np.array(quantiles(block_means(crops, 2), 0.999))
    light = max(float(top[0]) - model.data.background, model.prior.delta)
    weight = float(np.clip(noise_variance(top, model.data)[0] / light**2, *FIRST_GUESS))
    return weight if model.data.noise == "poisson" else 2 * light * weight


def likelihood_scale(camera: DataModel) -> float:
    """Divided by this, the criterion is a negative log-likelihood."""
    return camera.gain if camera.noise == "poisson" else 2 * camera.read_noise**2


class Passband:
    """Means over the frequencies, as functions of the penalty's curvature over the data term's."""

    def __init__(self, problem: Problem, kernel: Array) -> None:
        side = 32 if kernel.ndim > 2 else 128
        transform = Fourier(fast_grid(tuple(max(n, side) for n in kernel.shape)))
        transfer = np.abs(transform.forward(kernel[None].astype(np.float32))[0]) ** 2
        self._ratios = transfer / (problem.penalty_spectrum(transform.frequencies()) + 1e-12)

    def mean(self, function: Callable[[Array], Array], stiffness: Array) -> Array:
        """For each stiffness, the mean of a function of |ĥ|² / (stiffness · |v̂|²)."""
        ratios = self._ratios
        # The half spectrum holds each frequency once, except along its first column.
        counts = np.broadcast_to(np.minimum(np.arange(ratios.shape[-1]) + 1, 2), ratios.shape)
        means = [np.average(function(ratios / each), weights=counts) for each in STIFFNESS]
        return np.exp(np.interp(np.log(stiffness + 1e-30), np.log(STIFFNESS), np.log(means)))

    def freedom(self, stiffness: Array) -> Array:
        """The effective degrees of freedom of a sample with each stiffness."""
        return self.mean(lambda ratio: ratio / (1 + ratio), stiffness)


class Laplace:
    """A solved grey problem. The arrays have the data's shape, and sums run over what is `seen`."""

    def __init__(self, problem: Problem, data: Array, kernel: Array) -> None:
        camera = problem.model.data
        self.scale = likelihood_scale(camera)
        #: The data that the scene predicts, their variance, and where they were fitted.
        self.mean = problem.prediction()[0].astype(float)
        self.variance = noise_variance(self.mean, camera)
        self.seen = np.isfinite(problem.observed()[0])
        #: The residual, in standard deviations of the noise.
        self.residual = (data[0] - self.mean) / np.sqrt(self.variance)
        #: The terms λ t φ'(t) of λ·⟨x, ∇R(x)⟩.
        nats = problem.scale / self.scale
        weights, self.products = (nats * each.astype(float) for each in problem.roughness())
        self._stiffness = (weights * self.variance / problem.units.unit**2)[self.seen]
        self._passband = Passband(problem, kernel)
        #: The effective degrees of freedom.
        self.freedom = max(float(self._passband.freedom(self._stiffness).sum()), 1.0)

    def log_determinant(self) -> float:
        """log det(HᵀWH + λVᵀBV) − log det(λVᵀBV)."""
        return float(self._passband.mean(np.log1p, self._stiffness).sum())

    def update(self, target: float) -> float:
        """MacKay's factor on λ, which brings λ·⟨x, ∇R⟩ to `target` for each degree of freedom."""
        balance = float(self.products[self.seen].sum()) / self.freedom
        return min(max(target / (balance or 1), 1 / LARGEST_CHANGE), LARGEST_CHANGE)

    def correlation(self, noise: Noise) -> float:
        """The residual's largest correlation between neighbours, beyond that of the noise."""
        found, residual = [0.0], np.where(self.seen, self.residual, 0)
        power = float(np.mean(residual[self.seen] ** 2)) or 1.0
        share = min(noise.in_pixels / power, 1)
        for axis, own in zip(range(residual.ndim)[::-1], noise.correlations[::-1], strict=False):
            rows, known = np.moveaxis(residual, axis, 0), np.moveaxis(self.seen, axis, 0)
            if pairs := np.count_nonzero(known[1:] & known[:-1]):
                found.append(float(np.sum(rows[1:] * rows[:-1])) / pairs / power - share * own)
        return min(max(found), 1.0)
