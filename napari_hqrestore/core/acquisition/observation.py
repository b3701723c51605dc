"""One plane's data as a solver sees them: corrected, weighted, and in its units."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array, block_means, rms
from ..settings.model import DataModel, Model
from .gaps import fill_gaps
from .highlights import rim_weights
from .hot_pixels import flatten_hot_pixels, without_outliers
from .units import Units

#: By the code of its note, what is said after the number of values that were set aside.
COUNTED = {
    "gaps": "NaN or infinite value{s} {were} filled in",
    "saturated": "saturated value{s} {were} worked out from {their} surroundings",
    "floor": "value{s} clipped at the dark end {were} worked out from {their} surroundings",
    "hot-pixels": "hot pixel{s} {were} ignored",
    "below-zero": "value{s} below the camera's zero counted as no photons",
    "below-background": "frame{s} darker than the background {were} restored without it",
}
SINGULAR = {"s": "", "were": "was", "their": "its"}
PLURAL = {"s": "s", "were": "were", "their": "their"}
#: In standard deviations, a rise that noise gives about once in a billion samples.
BEYOND_NOISE = 6
#: The photons that are added to that rise, for the long tail of small Poisson counts.
POISSON_TAIL = 7


def _is_below_background(data: Array, camera: DataModel) -> bool:
    """Whether blocks of the data fall short of the background by more than their noise explains."""
    if camera.background <= camera.offset:
        return False
    means = block_means(data[None].astype(np.float32), 8, 2)
    error = math.sqrt(camera.variance(np.array([camera.background]))[0] * means.size / data.size)
    # An empty field of noise falls short by 0.7 of its error.
    return (
        rms((camera.background - means.astype(float)).clip(0)) > (1 + 2 / means.size**0.5) * error
    )


class Observation:
    """NaN in the data is unobserved, and so is `hidden`. `stray` light is not the scene's."""

    def __init__(
        self, data: Array, model: Model, hidden: Array | None = None, stray: Array | None = None
    ) -> None:
        self.camera, self._dtype, self._shape = model.data, model.dtype, data.shape
        #: How many values were set aside, by the codes of `COUNTED`.
        self.counts: Counter[str] = Counter()
        #: How much each value counts, unless all count alike.
        self.weights: Array | None = None
        #: 1 where the values are only lower bounds and -1 where upper ones, if any are either.
        self.clipped: Array | None = None
        if hidden is not None:
            self._ignore(hidden)
        data = self._without_saturated(self._without_gaps(data))
        self._mark_floor(data)
        if model.nonnegative and _is_below_background(data, self.camera):
            # Positive data must not give a negative result.
            floor = max(self.camera.offset, min(float(data.min()), 0.0))
            self.counts["below-background"] = int(floor < self.camera.background)
            self.camera = replace(self.camera, background=min(floor, self.camera.background))
        self.units = Units(data, replace(model, data=self.camera))
        #: What the Poisson term adds to the values, so that they are their own variance.
        self.pedestal = 0.0
        if self.camera.noise == "poisson":
            self.pedestal = (self.units.background - self.camera.zero_level) / self.units.unit
        self.values = self.units.from_user(data)
        self.stray = None if stray is None else (stray / self.units.unit).astype(model.dtype)
        if self.camera.hot_pixels:
            for index in flatten_hot_pixels(self.values, self._noise_margin):
                self._ignore(index)
                self.counts["hot-pixels"] += index[0].size
        if self.stray is not None:
            self.values -= self.stray

    def _ignore(self, index: Array | tuple[Array, ...]) -> None:
        if self.weights is None:
            self.weights = np.ones(self._shape, self._dtype)
        self.weights[index] = 0

    def _without_gaps(self, data: Array) -> Array:
        if data.dtype.kind != "f" or (valid := np.isfinite(data)).all():
            return data
        self._ignore(~valid)
        return fill_gaps(data)

    def _without_saturated(self, data: Array) -> Array:
        camera = self.camera
        if camera.saturation is None:
            return data
        clipped = data >= np.float64(camera.saturation)
        if not (count := int(np.count_nonzero(clipped))):
            return data
        self.counts["saturated"] = count
        if camera.noise == "poisson":
            self._ignore(clipped)
            return np.where(clipped, np.float32(camera.saturation), data)
        self.clipped = np.ascontiguousarray(clipped, np.int8)
        if not camera.robust:  # In a robust run, most clipped values are specks with no rim.
            rims = rim_weights(data.astype(self._dtype), clipped, camera.saturation)
            rims = rims.astype(self._dtype, copy=False)
            self.weights = rims if self.weights is None else self.weights * rims
        return data

    def _mark_floor(self, data: Array) -> None:
        if self.camera.floor is not None and (low := data <= np.float64(self.camera.floor)).any():
            self.counts["floor"] = int(np.count_nonzero(low))
            high = np.int8(0) if self.clipped is None else self.clipped
            self.clipped = np.ascontiguousarray(high - low)

    def _noise_margin(self, level: Array) -> Array:
        camera, unit = self.camera, self.units.unit
        if camera.noise != "poisson":
            return np.full_like(level, max(BEYOND_NOISE * camera.read_noise / unit, 1e-3))
        photon = camera.gain / unit
        light = np.maximum(level + self.pedestal, 0)
        return BEYOND_NOISE * np.sqrt(photon * light) + POISSON_TAIL * photon

    def cleaned(self) -> Array:
        """The values to start from, less any outliers that a robust run would be slow to shed."""
        if not self.camera.robust:
            return self.values
        return without_outliers(self.values, self.camera.read_noise / self.units.unit)
