"""One plane's data as the solver sees them, and the way back to the user's units."""

import math
from collections import Counter

import numpy as np
from scipy import ndimage

from .arrays import Array
from .data_terms import DataTerm, LeastSquares, Poisson, Robust
from .highlights import rim_weights
from .hot_pixels import flatten_hot_pixels, without_outliers
from .settings import Settings
from .tone import from_light, to_light, trust

SATURATED = "saturated values were worked out from their surroundings"
HOT = "hot pixels were ignored"
DARK = "values below the camera's zero counted as no photons"
#: In standard deviations of the noise, where the robust data term turns from square to line.
KNEE = 1.3


def fill_gaps(data: Array, valid: Array) -> Array:
    """Give each unobserved pixel the value of the nearest observed one."""
    filled = np.zeros_like(data)
    for out, values, known in zip(filled, data, valid, strict=True):
        if known.any():
            nearest = ndimage.distance_transform_edt(
                ~known, return_distances=False, return_indices=True
            )
            out[...] = values[tuple(nearest)]
    return filled


def zero_level(settings: Settings) -> float:
    """The level at which the variance would vanish. Read noise passes for extra photons."""
    return settings.offset - settings.read_noise**2 / settings.gain


class Observation:
    """The data less the background, over a power of two near their peak. NaN is unobserved.

    The division changes no digit, and keeps the squares of very small or large
    intensities within float32.
    """

    def __init__(self, data: Array, settings: Settings, hidden: Array | None = None) -> None:
        self._settings = settings
        #: How many values were set aside, for each reason.
        self.counts: Counter[str] = Counter()
        self.weights: Array | None = None
        self._shape = data.shape
        if hidden is not None:
            self._ignore(hidden)
        if data.dtype.kind == "f" and not (valid := np.isfinite(data)).all():
            data = fill_gaps(data, valid)
            self._ignore(~valid)
        self._clipped: Array | None = None
        if settings.saturation is not None:
            clipped = data >= np.float64(settings.saturation)
            if count := int(np.count_nonzero(clipped)):
                self.counts[SATURATED] = count
                if settings.noise == "poisson":
                    self._ignore(clipped)
                    data = np.where(clipped, np.float32(settings.saturation), data)
                else:
                    self._clipped = np.ascontiguousarray(clipped)
                    if not settings.robust:  # there, most are specks
                        rims = rim_weights(
                            data.astype(settings.dtype), clipped, settings.saturation
                        )
                        rims = rims.astype(settings.dtype, order="C")
                        self.weights = rims if self.weights is None else self.weights * rims
        self.background = settings.background if settings.nonnegative else 0.0
        peak = max(abs(float(end) - self.background) for end in (data.min(), data.max()))
        limits = np.finfo(settings.dtype)
        if peak and not 1e4 * float(limits.tiny) < peak < float(limits.max) / 1e4:
            raise ValueError(
                f"The image's values reach {peak:g}, which {settings.dtype} cannot work with. "
                'Use dtype="float64", or rescale the image.'
            )
        self.unit = 2.0 ** math.frexp(peak)[1]
        self.values = self.from_user(data)
        if settings.hot_pixels:
            for index in flatten_hot_pixels(self.values, self._noise_margin):
                self._ignore(index)
                self.counts[HOT] += index[0].size

    def _ignore(self, index: Array | tuple[Array, ...]) -> None:
        if self.weights is None:
            self.weights = np.ones(self._shape, self._settings.dtype)
        self.weights[index] = 0

    def _noise_margin(self, level: Array) -> Array:
        settings = self._settings
        if settings.noise != "poisson":
            return np.full_like(level, max(6 * settings.read_noise / self.unit, 1e-3))
        photon = settings.gain / self.unit
        light = np.maximum(level + (self.background - zero_level(settings)) / self.unit, 0)
        return 6 * np.sqrt(photon * light) + 7 * photon  # the tail is long at low counts

    def from_user(self, image: Array) -> Array:
        """An image in the solver's units, as a new array."""
        values = image.astype(self._settings.dtype, order="C")
        if self._settings.linear_light:
            values = to_light(values, self._settings.white)
        values -= self.background
        values /= self.unit
        return values

    def to_user(self, x: Array) -> Array:
        """The inverse of `from_user`."""
        image = x * self.unit
        image += self.background
        return from_light(image, self._settings.white) if self._settings.linear_light else image

    def cleaned(self) -> Array:
        """The values to start from, less any outliers that a robust run would be slow to shed."""
        if not self._settings.robust:
            return self.values
        return without_outliers(self.values, self._settings.read_noise / self.unit)

    def _gaussian_term(self) -> DataTerm:
        settings, weights, clipped = self._settings, self.weights, self._clipped
        if settings.linear_light:
            shares = trust(self.values * self.unit + self.background, settings.white)
            weights = shares if weights is None else shares * weights
        if settings.robust:
            return Robust(
                self.values, weights, max(KNEE * settings.read_noise / self.unit, 1e-4), clipped
            )
        if clipped is None:
            return LeastSquares(self.values, weights)
        # The values are below 1, so only the clipped ones can reach their knee.
        knee = np.where(clipped, 0.02, 1e3).astype(self.values.dtype)
        return Robust(self.values, weights, knee, clipped)

    def term(self) -> DataTerm:
        """The data term, which takes over `values`."""
        if self._settings.noise != "poisson":
            return self._gaussian_term()
        background = (self.background - zero_level(self._settings)) / self.unit
        self.values += background
        self.counts[DARK] = int(np.count_nonzero(self.values < -1e-6))
        return Poisson(np.maximum(self.values, 0, out=self.values), self.weights, background)
