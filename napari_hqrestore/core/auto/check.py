"""A finished plane checks itself: a few diagnostics are measured on a crop, then judged.

The thresholds lie just above the values of clean runs, on simulated photos, text, stars and
stacks and on real shaken captures. So a mild fault may pass, and a false alarm is rare.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array, rms
from ..numerics.notes import warning
from ..solvers.problem import Problem
from .measure.levels import contrast
from .measure.sample import boxes, richest_of

#: The largest crop that is checked, by the number of axes.
SIDES = {2: (384, 384), 3: (32, 96, 96)}
#: Fewer samples than this along either of the last two axes say too little.
LEAST_SIDE = 32
#: Above either `overshoot` or `broad_overshoot`, the picture rings. A real fence or small print
#: comes close to both.
OVERSHOOT, BROAD_OVERSHOOT = 0.24, 0.105
#: The lesser overshoot must be this share of the greater. Stars and ink overshoot to one side only.
BALANCE = 0.3
#: Above both this `misfit` and this `structure`, the residual is not noise.
MISFIT, STRUCTURE = 0.06, 2.5
#: The `misfit` allowed in a stack, whose PSF is never exact. Good results of real beads left half.
STACK_MISFIT = 0.25
#: Above both this `speckle_fraction` and this `crowding`, the picture has broken into speckle.
#: Beads and stars stand alone, so they are not crowded.
SPECKLE_FRACTION, CROWDING = 0.3, 0.35
#: A speck is a pixel that is this many times brighter than each of its neighbours.
SPECK_RATIO = 1.5
#: A light that the result puts at this many times the saturation level is known by its wings alone.
#: The penalty then leaves some of it in a ring, which noise breaks into specks.
OVEREXPOSED = 2

RINGS = warning(
    "ringing",
    "the picture rings, with ripples or grain that are probably not in the scene. "
    "The blur is likely too large or at the wrong angle, or the weight too low: try a smaller "
    "blur, estimate it, or raise the strength.",
)
SPECKLE = warning(
    "speckle",
    "the picture has broken into speckle, with dots closer together than this blur can resolve. "
    "The weight is likely too low, or the PSF too wide: raise the strength, or check the PSF.",
)
UNEXPLAINED = warning(
    "residual",
    "the residual is not noise, so the result does not explain the image. The blur "
    "likely has the wrong size, shape or angle, or the weight is too high: check or estimate "
    "the blur, or lower the strength.",
)
SATURATED = warning(
    "overexposed",
    "a light is so heavily saturated that its brightness is unknown, and rings or specks around it "
    "are probably not in the scene. Use a shorter exposure, or disregard its surroundings.",
)
WARNINGS = {note.code: note for note in (RINGS, SPECKLE, UNEXPLAINED, SATURATED)}


@dataclass(frozen=True)
class Diagnostics:
    """What a result shows. The contrast is the standard deviation of the blurred result."""

    #: The lesser of the overshoots above and below the data nearby, over the contrast.
    overshoot: float
    #: The overshoot once the finest detail, which may well be the scene's, is smoothed away.
    broad_overshoot: float
    #: The smoothed residual, over the contrast.
    misfit: float
    #: The smoothed residual, over what white noise would leave.
    structure: float
    #: The share of the result's energy that lies in single bright pixels.
    speckle_fraction: float
    #: The share of those that give less than two thirds of the blurred light at their place.
    crowding: float

    def faults(self, most_misfit: float) -> tuple[str, ...]:
        """The warnings' codes."""
        found = {
            RINGS: self.overshoot > OVERSHOOT or self.broad_overshoot > BROAD_OVERSHOOT,
            SPECKLE: self.speckle_fraction > SPECKLE_FRACTION and self.crowding > CROWDING,
            UNEXPLAINED: self.misfit > most_misfit and self.structure > STRUCTURE,
        }
        return tuple(note.code for note, holds in found.items() if holds)


@dataclass(frozen=True)
class Verdict:
    """A plane's faults. Empty planes mislead, so the one with most contrast decides."""

    contrast: float = 0.0
    faults: tuple[str, ...] = ()


def _ratio(above: float, below: float) -> float:
    return above / below if below else 0.0


def _overshoot(scene: Array, low: Array, high: Array) -> float:
    lesser, greater = sorted(rms(side.clip(min=0)) for side in (scene - high, low - scene))
    return lesser if lesser > BALANCE * greater else 0.0


def _speckle(scene: Array, blurred: Array, kernel: Array) -> tuple[float, float]:
    light = (scene - np.quantile(scene.ravel()[::7], 0.1)).clip(min=0)
    rows, columns = light.shape[-2:]
    inner = light[..., 1:-1, 1:-1]
    around = np.zeros_like(inner)
    for row, column in set(product(range(3), repeat=2)) - {(1, 1)}:
        around = np.maximum(around, light[..., row : rows - 2 + row, column : columns - 2 + column])
    found = inner > SPECK_RATIO * around
    energy = np.square(inner[found])
    share = _ratio(float(energy.sum()), float(np.square(inner).sum()))
    if share <= SPECKLE_FRACTION:
        return share, 0.0
    # Stars may lie on a glow, and one between pixels spreads over its neighbours.
    floor = ndimage.minimum_filter(scene, 5, axes=(-2, -1))
    own = ndimage.uniform_filter(scene - floor, 3) * 3**scene.ndim * kernel.max()
    crowded = (1.5 * own < blurred - floor)[..., 1:-1, 1:-1][found]
    return share, float(np.average(crowded, weights=energy))


def measure(
    scene: Array, blurred: Array, residual: Array, kernel: Array, noise: float
) -> Diagnostics:
    """The diagnostics of a crop, from the result, its blurred image, the residual and the noise."""
    spread = float(blurred.std())
    reach = [2 * n for n in kernel.shape]
    low, high = ndimage.minimum_filter(blurred, reach), ndimage.maximum_filter(blurred, reach)
    broad = ndimage.gaussian_filter(scene, 1.0, axes=(-2, -1))
    smooth = float(ndimage.uniform_filter(residual, 3, axes=(-2, -1)).std())
    # White noise is √6 times larger in second differences, and 3 times smaller in means of nine.
    white = min(rms(np.diff(residual, 2, axis)) for axis in (-2, -1)) / math.sqrt(6) / 3
    white = max(white, noise / 3)  # Noise that neighbours share hardly shows in differences.
    return Diagnostics(
        _ratio(_overshoot(scene, low, high), spread),
        _ratio(_overshoot(broad, low, high), spread),
        _ratio(smooth, spread),
        _ratio(smooth, white),
        *_speckle(scene, blurred, kernel),
    )


def check(problem: Problem, earlier: Verdict) -> Verdict:
    """The verdict on a solved plane, unless an `earlier` plane had about as much contrast."""
    shape, kernel, unit = problem.shape, problem.model.kernel, problem.units.unit
    assert kernel is not None
    if kernel.size == 1 or len(shape) not in SIDES or min(shape[-2:]) < LEAST_SIDE:
        return earlier
    first = problem.observed((slice(0, 1),))
    places = boxes(shape, SIDES[len(shape)], lambda n, side: min(math.ceil(n / side), 4))
    box = (slice(None), *richest_of(first[None], places)[1])
    spread = contrast(first[box])
    # The second bound is rounding, in a flat plane.
    if spread <= max(1.2 * earlier.contrast / unit, 1e-5):
        return earlier
    scene, blurred = problem.fit(box)
    residual = problem.observed(box) - blurred
    weighted = np.isfinite(residual)
    is_overexposed = False
    if (ceiling := problem.model.data.saturation) is not None:
        height = problem.units.from_user(np.array([ceiling]))[0]
        weighted &= blurred < height
        is_overexposed = problem.model.nonnegative and blurred.max() > OVEREXPOSED * height
    if not weighted.any():
        return earlier
    residual = np.where(weighted, residual - residual[weighted].mean(), 0)
    if problem.model.data.robust:  # The outliers are meant to be left unexplained.
        residual[np.abs(residual) > 5 * np.median(np.abs(residual[weighted]))] = 0
    variance = problem.model.data.variance(problem.units.to_user(blurred.astype(float)))
    noise = math.sqrt(variance.mean() / len(scene)) / unit
    found = measure(scene.mean(axis=0), blurred.mean(axis=0), residual.mean(axis=0), kernel, noise)
    most_misfit = STACK_MISFIT if len(shape) > 2 else MISFIT
    # A run that was cut short has its own message, and has not had time to fit the data.
    faults = found.faults(most_misfit if problem.stop.converged else math.inf)
    return Verdict(spread * unit, (*faults, SATURATED.code) if is_overexposed else faults)
