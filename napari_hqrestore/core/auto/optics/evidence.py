"""How well a PSF explains a crop, whatever the specimen in it.

The cost is the negative log of the marginal likelihood, in Laplace's approximation: the criterion
at its minimum, plus half a log-determinant. The criterion alone would favour too narrow a PSF.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Array, Shape, block_means
from ...operators.convolution import convolution
from ...solvers.problem import Problem
from ..choose_method import trial_method
from ..choose_model import usual_model
from ..measure.findings import Findings
from ..measure.levels import contrast
from ..measure.noise import Noise
from ..measure.sample import busiest, richest
from ..weights.laplace import LARGEST_CHANGE, Laplace, first_guess, passband
from ..weights.search import trial_model


@dataclass(frozen=True)
class Effort:
    """The size of a trial. Too few iterations favour a narrow kernel, which converges sooner."""

    #: The crop's sides, and how far a kernel reaches from its middle.
    sides: Shape
    reach: Shape
    iterations: int
    #: The factor on those for a verdict.
    patience: int = 2


#: For a plane, a stack, and a stack whose PSF has a cone. The last two take about as long.
PLANE = Effort((256, 256), (22, 22), 50)
STACK = Effort((24, 48, 48), (12, 11, 11), 40)
CONE = Effort((32, 48, 48), (16, 16, 16), 25)
#: The weight, as a share of the most probable one (MacKay 1992). On simulated specimens with exact
#: PSFs, a share of 1 favoured narrower kernels and one of 0.1 wider ones.
BALANCE = 0.4
#: Voxels are binned for as long as this many span the PSF's width, by the number of axes.
#: Nyquist's limit is about 2.
SAMPLES = {2: 4.0, 3: 2.5}
#: The crops that the noise is read from. More would only make a large image slower.
MOST_CROPS = 4
#: The least noise that is believed, as a share of the contrast. A short run leaves about this much
#: unexplained in noiseless data, and would leave less with too narrow a kernel.
LEAST_NOISE = 0.03
#: A smaller misfit than this comes from fitting the noise, or from counts that are nearly all 0.
LEAST_MISFIT = 0.8
#: The degrees of freedom that are added to the data's own, for the noise in a cost.
CHANCE = 300
#: The most trials that are spent on the weight at a time, and the change at which it has settled.
SETTLING, SETTLED = 3, 2.0


@dataclass(frozen=True)
class Probe:
    """What a run with one kernel shows."""

    #: The criterion and half the log-determinant, in nats.
    criterion: float
    half_log_determinant: float
    #: The effective degrees of freedom.
    freedom: float
    #: The noise's variance over the expected one, by the residual.
    noise: float
    #: The factor that the weight calls for, and the residual's correlation between neighbours.
    change: float
    correlation: float


def bins_for(widths: Array) -> Shape:
    """How many voxels along each axis can be merged, under a PSF that is so many voxels wide."""
    counts = np.append(widths[:-2], [widths[-2:].min()] * 2) / SAMPLES[len(widths)]
    return tuple(max(int(count), 1) for count in counts)


def _correlation(laplace: Laplace, noise: Noise) -> float:
    """The residual's largest correlation between neighbours, beyond that of the noise."""
    found, residual = [0.0], laplace.residual
    power = float(np.sum(residual**2) / max(laplace.seen.sum(), 1)) or 1.0
    share = min(noise.in_pixels / power, 1)
    for axis, own in zip(range(residual.ndim)[::-1], noise.correlations[::-1], strict=False):
        rows, known = np.moveaxis(residual, axis, 0), np.moveaxis(laplace.seen, axis, 0)
        if pairs := np.count_nonzero(known[1:] * known[:-1]):
            found.append(float(np.sum(rows[1:] * rows[:-1])) / pairs / power - share * own)
    return min(max(found), 1.0)


class Evidence:
    """A crop, with a noise model and a weight that are the same for every kernel.

    The crop is binned, and kernels must be on its voxels. That of `found` is typical of them.
    """

    def __init__(self, found: Findings, bins: Shape, effort: Effort) -> None:
        grey = busiest(found.crops, MOST_CROPS).mean(axis=1, keepdims=True)
        crops, spacing = block_means(grey, bins[-1], bins[0]), found.spacing or np.ones(len(bins))
        spacing = tuple((np.minimum(bins, grey.shape[2:]) * spacing).tolist())
        found = replace(found, crops=crops, with_clipped=None, spacing=spacing)
        self._data, self._iterations = richest(found.crops, effort.sides), effort.iterations
        self._model, self._noise = usual_model(found, of_light=True), found.noise
        self._weight, self._change = first_guess(self._data[None], self._model), 1.0

    def trial(self, kernel: Array, patience: int = 1) -> Probe:
        """Restore the crop, with `patience` times the usual iterations.

        Kernels that are compared must have one shape, so that their scenes have one margin.
        """
        operator = convolution(kernel, self._data.shape[1:], "free", self._model.dtype)
        method = trial_method(self._model, operator, 0, patience * self._iterations)
        problem = Problem(operator, self._data, trial_model(self._model, self._weight), method)
        criterion = min((record.criterion for record in problem.steps() if record), default=0.0)
        laplace = Laplace(problem, passband(problem, kernel))
        freedom = max(float(laplace.freedom.sum()), 1.0)
        noise = float(np.sum(laplace.residual**2) / max(laplace.seen.sum() - freedom, 1))
        least = (LEAST_NOISE * contrast(self._data)) ** 2 / float(laplace.variance.mean())
        noise = max(noise, LEAST_MISFIT, least)
        # This is log det(HᵀWH + λVᵀBV) − log det(λVᵀBV).
        determinant = np.sum(laplace.seen * passband(problem, kernel, np.log1p)(laplace.stiffness))
        change = BALANCE * noise * freedom / laplace.detail.sum()
        return Probe(
            criterion=criterion / self._model.data.one_nat,
            half_log_determinant=float(determinant) / 2,
            freedom=freedom,
            noise=noise,
            change=float(np.clip(change, 1 / LARGEST_CHANGE, LARGEST_CHANGE)),
            correlation=_correlation(laplace, self._noise),
        )

    def settle(self, kernel: Array) -> Probe:
        """Bring the weight into balance for a kernel, and return its trial."""
        for _ in range(SETTLING):
            self._weight *= self._change
            trial = self.trial(kernel)
            self._change = trial.change
            if abs(math.log(self._change)) < math.log(SETTLED):
                break
        return trial


def cost(trial: Probe, reference: Probe) -> float:
    """In nats, with the noise that the `reference` shows."""
    return trial.criterion / reference.noise + trial.half_log_determinant
