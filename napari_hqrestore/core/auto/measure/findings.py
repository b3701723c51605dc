"""What is measured of one channel. Each statistic is computed once, when it is first needed."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...acquisition.acquire import Acquisition
from ...acquisition.artefacts.record import Artefacts
from ...acquisition.artefacts.seams import seam_offsets
from ...acquisition.artefacts.survey import find_artefacts
from ...acquisition.hot_pixels import without_outliers
from ...acquisition.srgb import linear_light_weights, to_light
from ...numerics.arrays import Array, Box, block_means
from ...numerics.interrupt import announce
from ...operators.base import Operator
from ...settings.conflicts import check_magnitudes
from ...settings.declaration import Settings, given_or
from ...settings.model import Model
from . import camera, clipping, colour, levels, sample
from .noise import FLOOR, Noise, bounded, intensity_range, measure_noise, noise_level


@dataclass(frozen=True, eq=False)
class Findings:
    """A sample of a channel's data, and its statistics. No choice is made here."""

    #: The data as the data term sees them, as (crop, colour, *spatial), with NaN where unobserved.
    crops: Array
    #: The PSF. If the data are not an image of the scene, it is None and `operator` is given.
    kernel: Array | None = None
    operator: Operator | None = None
    spacing: tuple[float, ...] | None = None
    #: The number of samples in a plane, and the number by which notes name the channel.
    size: int = 0
    label: int | None = None
    artefacts: Artefacts = field(default_factory=Artefacts)
    #: The level at which the data are clipped, and for a stack the crops with those values kept.
    saturation: float | None = None
    with_clipped: Array | None = None
    #: The level at which dark values are clipped. Those stay in the crops.
    floor: float | None = None
    #: Whether every gap in the crops is a clipped value.
    is_only_clipped: bool = False
    #: For linear light, the value of full white and the mean of the data term's weights.
    white: float = 1.0
    mean_data_weight: float = 1.0
    #: The noise of the findings whose bulk these are.
    shared_noise: Noise | None = None
    #: What trial runs on the crops have shown, by their model.
    trials: dict[Any, Any] = field(default_factory=dict, init=False)

    def crop_operator(self, model: Model) -> Operator:
        """H, for one crop."""
        return self.operator or model.blur(self.crops.shape[2:])

    @property
    def gain(self) -> float:
        """About how much larger the data's values are than the scene's."""
        return self.operator.gain if self.operator else 1.0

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

    def _transfer(self, side: int) -> camera.Transfer | None:
        """The photon-transfer line, in square means with this side."""

        def line_of(crops: Array) -> camera.Transfer | None:
            return camera.photon_transfer(block_means(crops, side) if side > 1 else crops)

        line = line_of(self.crops)
        if self.with_clipped is not None and not (line and line.rises):
            # All the bright blocks may touch a clipped spot, and were hidden with it.
            line = line_of(self.with_clipped)
        if line and self.floor is not None:
            # A floor takes a part of the noise away, so the values above it place the line.
            above = line_of(np.where(self.crops > self.floor, self.crops, np.nan))
            return above and replace(line, gain=above.gain, zero=above.zero)
        return line

    @cached_property
    def noise(self) -> Noise:
        """The one record of the noise."""
        if self.shared_noise:
            return self.shared_noise
        if self.kernel is None:
            return Noise(noise_level(self.crops))
        found = measure_noise(self.crops, self.mean, self.kernel, self._transfer)
        if not (self.is_blurred or self.is_colour):
            found = bounded(found, self.crops, self.mean)
        return replace(found, level=max(found.level, FLOOR * intensity_range(self._bulk_crops)))

    @property
    def is_raw(self) -> bool:
        """Whether each sample has a noise of its own, which no filter has touched."""
        return self.noise.in_pixels == 1 and not self.artefacts.stripes

    @property
    def transfer(self) -> camera.Transfer | None:
        """The record's line. A colour picture has one only if the Poisson model is asked for."""
        return self._transfer(1) if self.is_colour else self.noise.transfer

    @property
    def shot_noise(self) -> camera.Transfer | None:
        """That line, if a constant variance would be a poor model of a grey image's noise."""
        transfer = self.noise.transfer
        return transfer if transfer and transfer.photon_limited else None

    @cached_property
    def may_be_counts(self) -> bool:
        """Whether nothing speaks against shot noise, in data too even or too sparse to show it."""
        # After a filter, the finest detail may hold nothing but the constant noise of rounding.
        crops = self.crops if self.noise.spectrum is None else block_means(self.crops, 2)
        return self.floor is None and camera.may_be_counts(crops)

    @cached_property
    def no_photon(self) -> float | None:
        """The value of a sample without a photon, if photons are counted and most have none."""
        least, median = levels.quantiles(self.crops, 0, 0.5)
        if least != median or self.floor is not None:
            return None
        step = np.min(self.crops, initial=np.inf, where=self.crops > least) - least
        # A step of several photons is coarse rounding, whose lowest value is not the dark.
        line = self.noise.transfer
        return None if line and step > 2 * line.gain else least

    @cached_property
    def span(self) -> float:
        """The spread of the values."""
        return intensity_range(self.crops)

    @cached_property
    def mean(self) -> float:
        """The mean of the observed values."""
        values = self.crops[np.isfinite(self.crops)]
        return float(values.mean()) if values.size else 0.0

    @cached_property
    def brightness(self) -> float:
        """The specimen's contrast, with the noise averaged away."""
        return levels.contrast(block_means(self.crops, camera.BLOCK))

    @cached_property
    def bulk_share(self) -> float:
        """The share of the contrast that is neither noise nor a few bright points."""
        whole = levels.contrast(self.crops)
        return levels.contrast(block_means(self.bulk.crops, 2)) / whole if whole else 1.0

    @cached_property
    def brightness_over_hue(self) -> float:
        """How much more detail a colour picture has in its brightness than in its hue."""
        return colour.brightness_over_hue(self.crops, self.noise.level)

    @cached_property
    def is_signed(self) -> bool:
        """Whether the specimen itself goes below zero, as a difference or a phase does."""
        return levels.is_signed(self.crops, self.noise.level)

    @cached_property
    def is_dark_field(self) -> bool:
        """Whether the specimen is bright on an empty background."""
        noise = self.noise
        # A colour camera's grain is read from its lit parts, and its shadows are smoother.
        level = noise.finest if self.is_colour else noise.level * min(noise.in_pixels, 1)
        return levels.is_dark_field(self.crops, level)

    @property
    def is_micrograph(self) -> bool:
        """Whether the data are grey, and a stack, a dark field or photon counts."""
        if self.is_colour:
            return False
        return bool(
            self.is_stack or self.shot_noise or self.is_dark_field or self.bulk.is_dark_field
        )

    @cached_property
    def _bulk_crops(self) -> Array:
        if self.kernel is None or (bright := levels.bright_points(self.crops)) is None:
            return self.crops
        return np.where(bright, np.nan, self.crops)

    @cached_property
    def _bulk(self) -> "Findings":
        return replace(self, crops=self._bulk_crops, is_only_clipped=False, shared_noise=self.noise)

    @property
    def bulk(self) -> "Findings":
        """The same channel without its few very bright points. If it has none, it is itself."""
        return self if self._bulk_crops is self.crops else self._bulk


def as_seen(found: Findings, request: Settings, full_scale: float | None = None) -> Findings:
    """The findings on the data as the data term will see them, given the findings on the raw data.

    `full_scale` is the largest value of an 8-bit or 16-bit type.
    """
    crops, with_clipped, mean_weight = found.crops, None, 1.0
    check_magnitudes(request, crops)
    saturation = given_or(request.saturation, found.saturation)
    if saturation is not None and (clipped := crops >= np.float64(saturation)).any():
        # In a 2-D picture, the rims of clipped lights would pass for shot noise.
        crops, with_clipped = np.where(clipped, np.nan, crops), crops if found.is_stack else None
    floor = given_or(request.floor, lambda: clipping.floor(crops) if found.is_blurred else None)
    if floor is not None and np.isfinite(crops).any() and floor > np.nanmax(crops):
        raise ValueError(
            f"floor={floor:g} is above the image's values, so all would count as clipped. "
            "Give the level at which the dark values were cut off, or leave it at 'auto'."
        )
    top = float(np.nanmax(crops, initial=0))
    white = full_scale or next((w for w in (1.0, 255.0, 65535.0) if top < 1.5 * w), top)
    white = given_or(request.white, white if request.linear_light else 1.0)
    if request.robust:
        level = noise_level(crops)
        crops = np.array([without_outliers(crop, level) for crop in sample.filled(crops)])
    if request.linear_light:
        crops = to_light(crops, white)
        mean_weight = float(linear_light_weights(sample.filled(crops), white).mean())
    seen = replace(
        found, crops=crops, saturation=saturation, with_clipped=with_clipped, floor=floor
    )
    is_whole = not np.isnan(found.crops).any()
    return replace(seen, is_only_clipped=is_whole, white=white, mean_data_weight=mean_weight)


def measure(acquisition: Acquisition, channel: int, request: Settings) -> Findings:
    """Search one channel for artefacts, then sample its corrected data."""
    announce("Measuring the noise")
    layout, dtype = acquisition.layout, np.dtype(acquisition.image.dtype)
    kernel, indices = acquisition.kernels[channel], list(layout.indices(channel))
    artefacts = find_artefacts(acquisition, channel, request)

    def read(number: int, window: Box) -> Array:
        return acquisition.read(layout.within(indices[number], window), artefacts)

    crops = sample.crops(read, len(indices), layout.plane_shape, kernel.shape)
    if crops.shape[1] == 1 and kernel.ndim > 1 and (seams := seam_offsets(crops)) is not None:
        crops[seams != 0] = np.nan
    full_scale = float(np.iinfo(dtype).max) if dtype.kind == "u" and dtype.itemsize <= 2 else None
    saturation = None
    # With no blur, the neighbours of a clipped value say nothing about it.
    if request.saturation == "auto" and kernel.size > 1:
        # Clipped values may lie outside the crops, and are then at the top of the type's range.
        sees_all = sample.sees_all(len(indices), layout.plane_shape)
        saturation = clipping.ceiling(crops) or (None if sees_all else full_scale)
    size, label = math.prod(layout.plane_shape), acquisition.label(channel)
    raw = Findings(crops, kernel, None, acquisition.spacing, size, label, artefacts, saturation)
    return as_seen(raw, request, full_scale)
