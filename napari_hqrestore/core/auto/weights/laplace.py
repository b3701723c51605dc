"""The Gaussian that approximates the posterior around a restoration (MacKay 1992).

Each sample is treated as if the penalty's curvature and the noise there held everywhere. The
Hessian is then circulant, and its trace and determinant are means over the frequencies.
"""

from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Array
from ...numerics.transforms import Fourier
from ...operators.convolution import fast_grid
from ...settings.model import DataModel
from ...solvers.problem import Problem

#: The photons that even an empty sample is allowed, unless the whole has fewer. Real confocal
#: stacks have about this many dark counts.
STRAY_PHOTONS = 0.1
#: The values of the stiffness between which the means are interpolated.
STIFFNESS = np.geomspace(1e-9, 1e6, 31)


def noise_variance(level: Array, camera: DataModel) -> Array:
    """The variance that the data term expects at these levels."""
    if camera.noise != "poisson":
        return np.full_like(level, camera.read_noise**2)
    photons = (level - camera.zero_level) / camera.gain
    # Where next to nothing is expected, one stray count would be a wild outlier.
    least = min(max(float(photons.mean()), 1e-3), STRAY_PHOTONS)
    return camera.gain**2 * np.maximum(photons, least)


class Laplace:
    """A solved grey problem, sample by sample. The arrays have the shape of the data."""

    def __init__(self, problem: Problem) -> None:
        camera, window = problem.model.data, problem.operator.window
        self._penalty = penalty = problem.criterion.penalty
        scene = problem.observation.units.from_user(problem.scene()).clip(0)
        first, squares = penalty.terms[0], np.zeros_like(scene[0])

        def add_squares(t: Array, rows: slice) -> float:
            squares[rows] = np.sum(t[first.components] ** 2, axis=(0, 1))
            return 0.0

        penalty.sweep(scene, add_squares, np.zeros_like(scene))
        weights = penalty.linearise(scene, np.zeros_like(scene))[1][0][window].astype(float)
        #: Divided by this, the criterion is a negative log-likelihood.
        self.scale = camera.gain if camera.noise == "poisson" else 2 * camera.read_noise**2
        weights *= problem.model.weight / self.scale / first.factor
        #: The scene above the background, the data that it predicts, and their variance.
        self.scene, self.mean = (
            scene[0][window] * problem.unit,
            problem.prediction()[0].astype(float),
        )
        self.variance = noise_variance(self.mean, camera)
        #: The terms λ t φ'(t) of λ·⟨x, ∇R(x)⟩.
        self.products = weights * squares[window] * problem.unit
        self.products *= sum(term.factor for term in penalty.terms) / first.factor
        #: The penalty's curvature, over the data term's.
        self._stiffness = weights / problem.unit * self.variance

    def _mean(self, function: Callable[[Array], Array], kernel: Array) -> Array:
        """For each sample, the mean over frequencies of a function of |ĥ|² / (stiffness · |v̂|²)."""
        side = 32 if kernel.ndim > 2 else 128
        transform = Fourier(fast_grid(tuple(max(n, side) for n in kernel.shape)))
        transfer = np.abs(transform.forward(kernel[None].astype(np.float32))[0]) ** 2
        shares = [term.factor / self._penalty.terms[0].factor for term in self._penalty.terms]
        ratios = transfer / (self._penalty.spectrum(shares, transform.frequencies()) + 1e-12)
        # The half spectrum holds each frequency once, except along its first column.
        counts = np.broadcast_to(np.minimum(np.arange(ratios.shape[-1]) + 1, 2), ratios.shape)
        means = [np.average(function(ratios / each), weights=counts) for each in STIFFNESS]
        return np.exp(np.interp(np.log(self._stiffness + 1e-30), np.log(STIFFNESS), np.log(means)))

    def freedom(self, kernel: Array) -> Array:
        """Each sample's effective degrees of freedom."""
        return self._mean(lambda ratio: ratio / (1 + ratio), kernel)

    def log_determinant(self, kernel: Array) -> Array:
        """Each sample's part in log det(HᵀWH + λVᵀBV) − log det(λVᵀBV)."""
        return self._mean(np.log1p, kernel)
