"""The data term that an observation's noise calls for."""

import numpy as np

from ..criterion.data_terms import NO_KNEE, DataTerm, LeastSquares, Poisson, Robust
from .observation import Observation
from .srgb import linear_light_weights

#: The threshold of the robust data term, in standard deviations of the noise. Huber (1964) gives
#: about this for 95% of the efficiency of least squares.
KNEE = 1.3
#: The threshold of Huber's function at a clipped value, as a share of the peak. It is small, so
#: that a very bright light does not pull hard on its surroundings.
CLIPPED_KNEE = 0.02


def _gaussian(seen: Observation) -> DataTerm:
    camera, units, weights = seen.camera, seen.units, seen.weights
    if camera.linear_light:
        shares = linear_light_weights(seen.values * units.unit + units.background, camera.white)
        weights = shares if weights is None else shares * weights
    if camera.robust:
        knee = max(KNEE * camera.read_noise / units.unit, 1e-4)
        return Robust(seen.values, weights, knee, seen.clipped)
    if seen.clipped is None:
        return LeastSquares(seen.values, weights)
    knees = np.full_like(seen.values, NO_KNEE)
    knees[seen.clipped > 0] = CLIPPED_KNEE
    # No residual reaches this either, but it marks the term as more than a square.
    knees[seen.clipped < 0] = NO_KNEE / 2
    return Robust(seen.values, weights, knees, seen.clipped)


def data_term(seen: Observation) -> DataTerm:
    """The data term, which takes over the observation's `values`."""
    if seen.camera.noise != "poisson":
        return _gaussian(seen)
    background = seen.pedestal if seen.stray is None else seen.stray + seen.pedestal
    seen.values += background
    seen.counts["below-zero"] = int(np.count_nonzero(seen.values < -1e-6))
    capped = None if seen.clipped is None else seen.clipped < 0
    return Poisson(np.maximum(seen.values, 0, out=seen.values), seen.weights, background, capped)
