"""One plane's data as a solver sees them: mended, weighted, and in its units."""

from collections import Counter

import numpy as np

from ..numerics.arrays import Array
from ..settings.declaration import Settings
from .gaps import fill_gaps
from .highlights import rim_weights
from .hot_pixels import flatten_hot_pixels, without_outliers
from .units import Units, zero_level

SATURATED = "saturated values were worked out from their surroundings"
HOT = "hot pixels were ignored"
#: In standard deviations, a rise that noise gives about once in a billion samples.
BEYOND_NOISE = 6
#: In photons, what is added to that for the long tail of small counts.
POISSON_TAIL = 7


class Observation:
    """NaN in the data is unobserved, and so is `hidden`."""

    def __init__(self, data: Array, settings: Settings, hidden: Array | None = None) -> None:
        self.settings, self._shape = settings, data.shape
        #: How many values were set aside, for each reason.
        self.counts: Counter[str] = Counter()
        #: How much each value counts, unless all count alike.
        self.weights: Array | None = None
        #: Where the values are only lower bounds, if anywhere.
        self.clipped: Array | None = None
        if hidden is not None:
            self._ignore(hidden)
        data = self._without_saturated(self._without_gaps(data))
        self.units = Units(data, settings)
        self.values = self.units.from_user(data)
        if settings.hot_pixels:
            for index in flatten_hot_pixels(self.values, self._noise_margin):
                self._ignore(index)
                self.counts[HOT] += index[0].size

    def _ignore(self, index: Array | tuple[Array, ...]) -> None:
        if self.weights is None:
            self.weights = np.ones(self._shape, self.settings.dtype)
        self.weights[index] = 0

    def _without_gaps(self, data: Array) -> Array:
        if data.dtype.kind != "f" or (valid := np.isfinite(data)).all():
            return data
        self._ignore(~valid)
        return fill_gaps(data, valid)

    def _without_saturated(self, data: Array) -> Array:
        settings = self.settings
        if settings.saturation is None:
            return data
        clipped = data >= np.float64(settings.saturation)
        if not (count := int(np.count_nonzero(clipped))):
            return data
        self.counts[SATURATED] = count
        if settings.noise == "poisson":
            self._ignore(clipped)
            return np.where(clipped, np.float32(settings.saturation), data)
        self.clipped = np.ascontiguousarray(clipped)
        if not settings.robust:  # in a robust run, most clipped values are specks with no rim
            rims = rim_weights(data.astype(settings.dtype), clipped, settings.saturation)
            rims = rims.astype(settings.dtype, order="C")
            self.weights = rims if self.weights is None else self.weights * rims
        return data

    def _noise_margin(self, level: Array) -> Array:
        settings, unit = self.settings, self.units.unit
        if settings.noise != "poisson":
            return np.full_like(level, max(BEYOND_NOISE * settings.read_noise / unit, 1e-3))
        photon = settings.gain / unit
        light = np.maximum(level + (self.units.background - zero_level(settings)) / unit, 0)
        return BEYOND_NOISE * np.sqrt(photon * light) + POISSON_TAIL * photon

    def cleaned(self) -> Array:
        """The values to start from, less any outliers that a robust run would be slow to shed."""
        if not self.settings.robust:
            return self.values
        return without_outliers(self.values, self.settings.read_noise / self.units.unit)
