"""The chance that a kernel succeeds: a logistic model on two independent tests of it.

The network judges a restoration, and so the kernel's phase. The spectrum tests its magnitude. Both
look at three scales, since a kernel for a part of a long path leaves the rest at the coarse ones.
"""

import math

import numpy as np
from scipy import special

from ...numerics.arrays import Array
from ..simple_blur import BlurFitter
from .pyramid import SIDE, Guess, improved
from .regions import Crop, Region
from .step import TINY

#: In a level's pixels, the most that the kernel spans, and the least side of the picture.
EXTENT, LEAST_SIDE = 48, 48
#: An orientation that no search uses, so that the network does not confirm its own errors.
TURN = 6
#: In pixels, the lags of the cepstrum that belong to the scene's own smooth spectrum.
SCENE_LAGS = 3.5
#: The coefficients for `measures`, and then the intercept. training/shake.py fits them.
COEFFICIENTS = (-1.47, -4.73, 4.04, -0.508)


def _ripple_match(crop: Crop, kernel: Array) -> float:
    """The correlation of the ripples in the spectrum with those that the kernel predicts."""
    fitter = BlurFitter(crop.grey[None, None].astype(float))
    sharp, fit = fitter.sharp.fit, fitter.fit(kernel)

    def cepstrum(power: Array) -> Array:
        ripples = np.log(power / (sharp.signal + sharp.noise)) * np.sqrt(fitter.model.weights)
        lags = fitter.spectrum.cepstrum(ripples)
        radii = np.hypot(*np.meshgrid(*(np.arange(n) - n // 2 for n in lags.shape), indexing="ij"))
        return lags[radii > SCENE_LAGS]

    seen, predicted = cepstrum(fitter.model.power), cepstrum(fit.signal + fit.noise)
    return float(seen @ predicted / (np.linalg.norm(seen) * np.linalg.norm(predicted) + TINY))


def measures(region: Region, kernel: Array) -> Array:
    """The predicted error, its excess over the reversed kernel's, and the match of the ripples.

    The reverse has the same magnitude, so only the phase tells the two apart.
    """
    pair, rows = (Guess(kernel), Guess(np.flip(kernel))), []
    finest = max(math.ceil(2 * math.log2(max(kernel.shape) / EXTENT)), 0)
    for number in (min(finest + n, region.level_for(LEAST_SIDE)) for n in (0, 2, 4)):
        crop, wide = (region.best_crop(number, side) for side in (SIDE, 2 * SIDE))
        errors = [improved(each, crop, number, 1, TURN).error for each in pair]
        rows.append([*errors, _ripple_match(wide, pair[0].at(number))])
    error, reverse, match = np.array(rows).mean(axis=0)
    return np.array([error, max(error - reverse, 0), match])


def chance_of_success(region: Region, kernel: Array) -> float:
    """The chance that a restoration gains at least half of what it would with the true kernel."""
    return float(special.expit(np.append(measures(region, kernel), 1) @ COEFFICIENTS))
