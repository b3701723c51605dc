"""The weight under x ≥ 0, from a short run on a part of the data.

A weight is in balance when the penalty's tension, λ Σ t φ'(t), is about the noise's variance for
each sample that the data determine (MacKay 1992). A pilot run gives both sides. The noise is read
from its residual, so whatever the model cannot explain counts as noise and raises the weight.
That is why this weight cannot collapse, where a search for the best prediction would.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...acquisition.units import zero_level
from ...numerics.arrays import Array, Shape
from ...numerics.interrupt import announce
from ...numerics.transforms import Fourier
from ...operators.convolution import convolution, fast_grid
from ...settings.declaration import Settings
from ...solvers.problem import Problem
from ..measure.camera import block_means
from ..measure.levels import bright_spots, quantiles
from ..measure.sample import richest
from .search import trial_settings

#: The best balance is FACTOR · occupancy**SPARSE · snr**BRIGHT / focus**FOCUSED. Fitted on 64
#: simulated stacks of nine kinds of specimen, the benchmark's among them. A sparse specimen needs
#: less, because the constraint does part of the penalty's work.
FACTOR, SPARSE, BRIGHT, FOCUSED = 0.74, 0.62, 0.02, 1.45
#: The share of that which suits a flat picture. Set on five dark fields at two exposures.
FLAT = 0.7
#: The range of focus on those stacks, beyond which the fit says nothing.
FOCUS = (0.3, 0.9)
#: How far off the model is taken to be, as a share of the light, when the residual is not noise at
#: all. It gave the best pictures from noiseless data under a PSF that is a tenth too wide.
MODEL_ERROR = 0.06
#: The correlation that is left in the residual of an exact model, because the run is short.
UNFINISHED = 0.2
#: A smaller misfit than this comes from fitting the noise, or from counts that are nearly all 0.
LEAST_MISFIT = 0.8
#: The most that the residual's correlation may multiply the weight by.
MOST_COLOUR = 4.0
#: The photons that even an empty sample is allowed, unless the whole has fewer. Real confocal
#: stacks have about this many dark counts.
STRAY_PHOTONS = 0.1
#: The least occupancy that is believed, which is that of the sparsest stacks of the fit. A sparser
#: result may only be what too little weight has made.
LEAST_OCCUPANCY = 0.007
#: The iterations of each round. The last round is left out if the one before changed little.
ROUNDS = (12, 8, 8)
SETTLED, LARGEST_CHANGE = 2.0, 30.0
#: The range of the first guess. Nearly every stack that was tried ends within 30 times of it.
FIRST_GUESS = (3e-4, 3.0)
#: The sides of the part, by the number of axes. It is about a fifteenth of a usual stack.
SIDES = {1: (2**14,), 2: (256, 256), 3: (32, 80, 80)}


@dataclass(frozen=True)
class Pilot:
    """What a short run shows of the bulk of the specimen. Variances are over the expected one."""

    #: The penalty's tension, over the number of samples that the data determine.
    balance: float
    #: The residual's variance, and its largest correlation between neighbours.
    misfit: float
    correlation: float
    #: The share of the volume that the light would fill if it were even.
    occupancy: float
    #: The squared light over the expected variance, where the light is.
    snr: float
    #: The brightness where the tension is, over that where the light is. Noise makes it small.
    focus: float

    def change(self, ndim: int) -> float:
        """The factor on the weight that would bring it into balance."""
        doubt = max(self.correlation - UNFINISHED, 0) / (1 - UNFINISHED)
        noise = self.misfit / max(1 - doubt, 1 / MOST_COLOUR)
        noise += (MODEL_ERROR * doubt) ** 2 * self.snr
        occupancy = max(self.occupancy, LEAST_OCCUPANCY)
        target = FACTOR * occupancy**SPARSE * (self.snr / noise) ** BRIGHT * noise
        target /= min(max(self.focus, FOCUS[0]), FOCUS[1]) ** FOCUSED
        target *= FLAT if ndim < 3 else 1
        return min(max(target / self.balance, 1 / LARGEST_CHANGE), LARGEST_CHANGE)


def _variance(level: Array, settings: Settings) -> Array:
    """The variance that the data term expects at these levels."""
    if settings.noise != "poisson":
        return np.full_like(level, settings.read_noise**2)
    photons = (level - zero_level(settings)) / settings.gain
    # Where next to nothing is expected, one stray count would be a wild outlier.
    least = min(max(float(photons.mean()), 1e-3), STRAY_PHOTONS)
    return settings.gain**2 * np.maximum(photons, least)


def _determined(problem: Problem, kernel: Array, stiffness: Array) -> Array:
    """The share of each sample that the data fix, if the penalty were this stiff all around it."""
    side = 32 if kernel.ndim > 2 else 128
    transform = Fourier(fast_grid(tuple(max(n, side) for n in kernel.shape)))
    transfer = np.abs(transform.forward(kernel[None].astype(np.float32))[0]) ** 2
    spectra = problem.criterion.penalty.spectra(transform.frequencies())
    terms = problem.criterion.penalty.terms
    rough = sum(term.factor * part for term, part in zip(terms, spectra, strict=True))
    ratios = transfer / (rough / terms[0].factor + 1e-12)
    # The half spectrum holds each frequency once, except along its first column.
    counts = np.broadcast_to(np.minimum(np.arange(ratios.shape[-1]) + 1, 2), ratios.shape)
    bins, edges = np.histogram(np.log(ratios + 1e-30), 200, weights=counts / counts.sum())
    middles, table = np.exp((edges[1:] + edges[:-1]) / 2), np.geomspace(1e-9, 1e6, 31)
    shares = (bins * middles / (middles + table[:, None])).sum(axis=1)
    return np.exp(np.interp(np.log(stiffness + 1e-30), np.log(table), np.log(shares)))


def _correlation(residual: Array, seen: Array) -> float:
    found = [0.0]
    for axis in range(residual.ndim):
        rows, known = np.moveaxis(residual, axis, 0), np.moveaxis(seen, axis, 0)
        if pairs := np.count_nonzero(known[1:] & known[:-1]):
            found.append(float(np.sum(rows[1:] * rows[:-1])) / pairs)
    return float(min(max(found) / (np.mean(residual[seen] ** 2) or 1), 1.0))


def measure(problem: Problem, kernel: Array, data: Array) -> Pilot | None:
    """Read a pilot run. None if it found no specimen."""
    settings, penalty = problem.settings, problem.criterion.penalty
    scene = problem.observation.units.from_user(problem.scene()).clip(0)
    window, factor = problem.operator.window, penalty.terms[0].factor
    squares = np.zeros_like(scene[0])

    def add_squares(t: Array, rows: slice) -> float:
        squares[rows] = np.sum(t[penalty.terms[0].components] ** 2, axis=(0, 1))
        return 0.0

    penalty.sweep(scene, add_squares, np.zeros_like(scene))
    weights = penalty.linearise(scene, np.zeros_like(scene))[1][0][window].astype(float) / factor
    tension = weights * squares[window] * problem.unit * sum(t.factor for t in penalty.terms)
    x, mean = scene[0][window] * problem.unit, problem.prediction()[0].astype(float)
    variance = _variance(mean, settings)
    # Over this, the criterion is a negative log-likelihood.
    scale = settings.gain if settings.noise == "poisson" else 2 * settings.read_noise**2
    weight = settings.weight / scale

    seen = np.isfinite(data[0]) & ~bright_spots(x, np.sqrt(variance))
    if (heeded := problem.observation.weights) is not None:
        seen &= heeded[0] > 0
    x, light = x[seen].astype(float), (mean - settings.background).clip(0)[seen]
    if not (light.any() and x.any() and tension[seen].any()):
        return None
    residual = np.where(seen, data[0] - mean, 0) / np.sqrt(variance)
    determined = _determined(problem, kernel, (weight * weights / problem.unit * variance)[seen])
    return Pilot(
        balance=weight * float(tension[seen].sum() / factor / determined.sum()),
        misfit=max(float(np.mean(residual[seen] ** 2)), LEAST_MISFIT),
        correlation=_correlation(residual, seen),
        focus=float(np.average(x, weights=tension[seen]) / np.average(x, weights=x)),
        occupancy=float(x.mean() ** 2 / np.mean(x**2)),
        snr=float(np.average(light**2 / variance[seen], weights=light)),
    )


def _first_guess(data: Array, settings: Settings) -> float:
    """About one over the photons in the bright parts."""
    top = np.array(quantiles(block_means(data[None], 2), 0.999))
    light = max(float(top[0]) - settings.background, settings.delta)
    weight = float(np.clip(_variance(top, settings)[0] / light**2, *FIRST_GUESS))
    return weight if settings.noise == "poisson" else 2 * light * weight


def _within(kernel: Array, shape: Shape) -> Array:
    """The middle of a kernel that is larger than the part. The rest only adds a haze."""
    cuts = [max(k - n - 1, 0) // 2 for k, n in zip(kernel.shape, shape, strict=True)]
    middle = kernel[tuple(slice(c, k - c) for c, k in zip(cuts, kernel.shape, strict=True))]
    return middle / middle.sum() if middle.sum() > kernel.sum() / 2 else kernel


def pilot_weight(kernel: Array, crops: Array, settings: Settings) -> float:
    """The weight for grey crops, given all the other settings."""
    data = richest(crops, ((8,) * kernel.ndim + SIDES[min(kernel.ndim, 3)])[-kernel.ndim :])
    kernel = _within(kernel, data.shape[1:])
    operator = convolution(kernel, data.shape[1:], "free", settings.dtype, shared=True)
    weight, scene = _first_guess(data, settings), None
    for number, count in enumerate(ROUNDS):
        announce("Choosing the weight", (number + 1) / (len(ROUNDS) + 1))
        trial = replace(trial_settings(settings, operator), tolerance=0, max_iterations=count)
        problem = Problem(operator, data, replace(trial, weight=weight), scene).solve()
        if (pilot := measure(problem, kernel, data)) is None:
            break
        change = pilot.change(kernel.ndim)
        weight, scene = weight * change, problem.scene()
        if number and abs(math.log(change)) < math.log(SETTLED):
            break
    return weight
