"""What there is to know of one channel. Each fact is measured once, when it is first asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, Shape
from ...operators.base import Operator
from . import camera, colour, levels, noise


@dataclass(frozen=True, eq=False)
class Facts:
    """A channel's data and operator. No choice is made here, and nothing is changed."""

    read: Callable[[], Array]
    #: The operator for data of a given shape.
    operator_for: Callable[[Shape], Operator]
    #: The blur, or None if the data are no image of the scene.
    kernel: Array | None = None
    #: The largest value that the data's type can hold, if it is 8 or 16 bits.
    full_scale: float | None = None
    #: Whether the crops leave some of the data unseen.
    sampled: bool = False
    #: The number of samples in a plane.
    size: int = 0
    #: The facts from before clipped values were hidden, if they may still tell the gain.
    unhidden: "Facts | None" = None

    def about(self, crops: Array) -> "Facts":
        """The same channel, seen in these crops."""
        return replace(self, read=lambda: crops)

    def without_clipped(self, saturation: float | None) -> "Facts":
        """The same channel, with the values from `saturation` up unobserved."""
        if saturation is None or not (clipped := self.crops >= np.float64(saturation)).any():
            return self
        # In a flat picture, the rims of clipped lights would pass for shot noise.
        unhidden = self if self.is_stack else None
        return replace(self.about(np.where(clipped, np.nan, self.crops)), unhidden=unhidden)

    @cached_property
    def crops(self) -> Array:
        """The data, as (crop, colour, *spatial), with NaN where they are unobserved."""
        return self.read()

    @cached_property
    def operator(self) -> Operator:
        """What made one crop."""
        return self.operator_for(self.crops.shape[2:])

    @property
    def gain(self) -> float:
        """About how much larger the data's values are than the scene's."""
        return self.operator.gain if self.kernel is None else 1.0

    @property
    def is_stack(self) -> bool:
        """Whether the blur acts in depth too."""
        return self.kernel is not None and self.kernel.ndim > 2

    @property
    def is_colour(self) -> bool:
        """Whether the data are a colour picture."""
        return bool(self.crops.shape[1] > 1)

    @property
    def is_blurred(self) -> bool:
        """Whether there is more to undo than noise."""
        return self.kernel is None or self.kernel.size > 1

    @property
    def has_lobes(self) -> bool:
        """Whether the kernel could predict negative light."""
        return self.kernel is not None and self.kernel.clip(max=0).sum() < -0.05

    @cached_property
    def transfer(self) -> camera.Transfer | None:
        """How the variance rises with the level."""
        found = None if self.kernel is None else camera.photon_transfer(self.crops)
        if self.unhidden is None or (found and found.rises):
            return found
        # All the bright blocks may touch a clipped spot, and were hidden with it.
        return self.unhidden.transfer

    @property
    def is_photon_limited(self) -> bool:
        """Whether a constant variance would be a poor model of the noise."""
        return bool(self.transfer and self.transfer.photon_limited)

    @cached_property
    def no_photon(self) -> float | None:
        """The value of a sample without a photon, if photons are counted and most have none."""
        least, median = levels.quantiles(self.crops, 0, 0.5)
        if least != median:
            return None
        step = np.min(self.crops, initial=np.inf, where=self.crops > least) - least
        # A step of several photons is coarse rounding, whose lowest value is not the dark.
        return None if self.transfer and step > 2 * self.transfer.gain else least

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the noise, taken as constant."""
        return (noise.noise_level if self.is_blurred else noise.grain_level)(self.bulk.crops)

    @cached_property
    def span(self) -> float:
        """The spread of the values."""
        return noise.intensity_range(self.crops)

    @cached_property
    def mean(self) -> float:
        """The mean of the observed values."""
        values = self.crops[np.isfinite(self.crops)]
        return float(values.mean()) if values.size else 0.0

    @cached_property
    def bulk_share(self) -> float:
        """The share of the contrast that is neither noise nor a few bright points."""
        whole = levels.contrast(self.crops)
        return levels.contrast(camera.block_means(self.bulk.crops, 2)) / whole if whole else 1.0

    @cached_property
    def brightness_over_hue(self) -> float:
        """How much more detail a colour picture has in its brightness than in its hue."""
        return colour.brightness_over_hue(self.crops, self.noise)

    @cached_property
    def is_signed(self) -> bool:
        """Whether the specimen itself goes below zero, as a difference or a phase does."""
        return levels.is_signed(self.crops, self.noise)

    @cached_property
    def is_dark_field(self) -> bool:
        """Whether the specimen shines on an empty ground."""
        return levels.is_dark_field(self.crops, self.noise)

    @cached_property
    def bulk(self) -> "Facts":
        """The same channel without its few very bright points. If it has none, it is itself."""
        if self.kernel is None or (bright := levels.bright_points(self.crops)) is None:
            return self
        return self.about(np.where(bright, np.nan, self.crops))
