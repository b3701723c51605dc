"""The solver's units, and the way back to the user's."""

import math

import numpy as np

from ..numerics.arrays import Array
from ..settings.declaration import Settings
from .srgb import from_light, to_light

#: The room that squares and sums need, between the data and the limits of the working type.
HEADROOM = 1e4


def zero_level(settings: Settings) -> float:
    """The level at which the variance would vanish. Read noise passes for extra photons."""
    return settings.offset - settings.read_noise**2 / settings.gain


class Units:
    """The data less the background, over a power of two near their peak.

    The division changes no digit, and keeps the squares of very small or large
    intensities within float32.
    """

    def __init__(self, data: Array, settings: Settings) -> None:
        self._settings = settings
        self.background: float = settings.background if settings.nonnegative else 0.0
        peak = max(abs(float(end) - self.background) for end in (data.min(), data.max()))
        limits = np.finfo(settings.dtype)
        if peak and not HEADROOM * float(limits.tiny) < peak < float(limits.max) / HEADROOM:
            raise ValueError(
                f"The image's values reach {peak:g}, which {settings.dtype} cannot work with. "
                'Use dtype="float64", or rescale the image.'
            )
        self.unit = 2.0 ** math.frexp(peak)[1]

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
