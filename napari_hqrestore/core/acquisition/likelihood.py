"""The data term that an observation's noise calls for."""

import numpy as np

from ..criterion.data_terms import DataTerm, LeastSquares, Poisson, Robust
from .observation import Observation
from .srgb import trust
from .units import zero_level

DARK = "values below the camera's zero counted as no photons"
#: In standard deviations of the noise, where the robust data term turns from square to line.
#: Huber (1964) gives about this for 95% of the efficiency of least squares.
KNEE = 1.3
#: The same for a clipped value, as a share of the peak. It is small, so that a very bright light
#: does not pull hard on its surroundings.
CLIPPED_KNEE = 0.02


def _gaussian(seen: Observation) -> DataTerm:
    settings, units, weights = seen.settings, seen.units, seen.weights
    if settings.linear_light:
        shares = trust(seen.values * units.unit + units.background, settings.white)
        weights = shares if weights is None else shares * weights
    if settings.robust:
        knee = max(KNEE * settings.read_noise / units.unit, 1e-4)
        return Robust(seen.values, weights, knee, seen.clipped)
    if seen.clipped is None:
        return LeastSquares(seen.values, weights)
    # The values are below 1, so only the clipped ones can reach their knee.
    knees = np.where(seen.clipped, CLIPPED_KNEE, 1e3).astype(seen.values.dtype)
    return Robust(seen.values, weights, knees, seen.clipped)


def data_term(seen: Observation) -> DataTerm:
    """The data term, which takes over the observation's `values`."""
    if seen.settings.noise != "poisson":
        return _gaussian(seen)
    background = (seen.units.background - zero_level(seen.settings)) / seen.units.unit
    seen.values += background
    seen.counts[DARK] = int(np.count_nonzero(seen.values < -1e-6))
    return Poisson(np.maximum(seen.values, 0, out=seen.values), seen.weights, background)
