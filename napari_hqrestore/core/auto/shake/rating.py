"""The check of a picture's blur: the chance that the picture is better with it removed.

A shake, a defocus and a streak are all judged alike. The network compares two restorations, with
the kernel and with none, for ringing and for edges that the data lack. The spectrum shows whether
the kernel's zeros are there. Both look at three scales, since a kernel for a part of a long path
leaves the rest at the coarse ones.
"""

import math

import numpy as np
from scipy import special

from ...numerics.arrays import Array
from ..simple_blur import BlurFitter
from . import path
from .pyramid import SIDE, Guess, improved
from .regions import Crop, Region
from .step import TINY

#: In a level's pixels, the most that the kernel spans, and the least side of the picture.
EXTENT, LEAST_SIDE = 48, 48
#: An orientation that no search uses, so that the network does not confirm its own errors.
TURN = 6
#: In pixels, the lags of the cepstrum that belong to the scene's own smooth spectrum.
SCENE_LAGS = 3.5
#: The directions in which the scene's own straight lines may each add power.
DIRECTIONS = 90
#: The coefficients for `measures`, and then the intercept. training/shake.py fits them.
COEFFICIENTS = (4.71, -3.59, 7.65, -10.0, -1.86)


def _ripple_match(crop: Crop, kernel: Array, is_smooth: bool) -> float:
    """The correlation of the ripples in the spectrum with those that the kernel predicts."""
    fitter = BlurFitter(crop.grey[None, None].astype(float))
    scene, fit = (fitter.gaussian if is_smooth else fitter.sharp).fit, fitter.fit(kernel)
    turns = np.arctan2(*fitter.spectrum.frequencies) / np.pi % 1
    rays, weights = (turns * DIRECTIONS).astype(int) % DIRECTIONS, fitter.model.weights

    def cepstrum(power: Array) -> Array:
        ripples = np.log(power / (scene.signal + scene.noise))
        # A straight line raises a whole ray of the spectrum, which is no sign of a blur along it.
        ripples -= np.bincount(rays, ripples * weights)[rays] / np.bincount(rays, weights)[rays]
        lags = fitter.spectrum.cepstrum(ripples * np.sqrt(weights))
        radii = np.hypot(*np.meshgrid(*(np.arange(n) - n // 2 for n in lags.shape), indexing="ij"))
        return lags[radii > SCENE_LAGS]

    seen, predicted = cepstrum(fitter.model.power), cepstrum(fit.signal + fit.noise)
    return float(seen @ predicted / (np.linalg.norm(seen) * np.linalg.norm(predicted) + TINY))


def _levels(region: Region, kernel: Array) -> list[int]:
    finest = max(math.ceil(2 * math.log2(max(kernel.shape) / EXTENT)), 0)
    return [min(finest + n, region.level_for(LEAST_SIDE)) for n in (0, 2, 4)]


def ripple_match(region: Region, kernel: Array, is_smooth: bool = False) -> float:
    """From -1 to 1. A scene that `is_smooth` is credited with all that a Gaussian would explain."""
    matches = [
        _ripple_match(region.best_crop(number, 2 * SIDE), Guess(kernel).at(number), is_smooth)
        for number in _levels(region, kernel)
    ]
    return float(np.mean(matches))


def measures(region: Region, kernel: Array) -> Array:
    """What the kernel saves of the predicted error, and how much more its reverse would save; the
    match of the ripples; and the share of the picture that it spans.

    The reverse has the same magnitude, so only the phase tells the two apart. A kernel that is
    long for its picture can be fitted to a few features, whatever blurred them.
    """
    rows = []
    for number in _levels(region, kernel):
        guesses = Guess(kernel), Guess(np.flip(kernel)), Guess(path.point(), number)
        crop = region.best_crop(number, SIDE)
        rows.append([improved(each, crop, number, 1, TURN).error for each in guesses])
    error, reverse, unblurred = np.array(rows).mean(axis=0)
    span = max(kernel.shape) / min(region.shape)
    return np.array(
        [unblurred - error, max(error - reverse, 0), ripple_match(region, kernel), span]
    )


def chance_of_success(region: Region, kernel: Array) -> float:
    """The chance that the kernel beats denoising alone, with each outcome weighted by its dB."""
    return float(special.expit(np.append(measures(region, kernel), 1) @ COEFFICIENTS))
