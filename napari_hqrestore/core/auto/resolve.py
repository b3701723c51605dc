"""Turns each "auto" into a value, once."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Shape
from ..combinations import BLOCK_PRECONDITIONERS, check_method, check_noise, check_scale
from ..hot_pixels import can_tell, without_outliers
from ..operators.base import Operator
from ..settings import CONSTRAINED, Settings, as_recorded, fill
from ..tone import to_light, trust
from . import camera
from .noise import grain_level, intensity_range, noise_level
from .sample import filled
from .weight import choose_weight, tamed_weight

GROWTH = 3.0
OVERSTATED = (
    "The image is sharper than this blur allows, so the weight was raised: "
    "try a smaller blur, or estimate it."
)


class Evidence:
    """One channel's data and operator, read and measured only when a setting needs them."""

    def __init__(
        self,
        read: Callable[[], Array],
        operator_for: Callable[[Shape], Operator],
        kernel: Array | None = None,
        full_scale: float | None = None,
        sampled: bool = False,
    ) -> None:
        self._read, self._operator_for = read, operator_for
        #: The blur, or None if the data are no image of the scene.
        self.kernel = kernel
        #: The largest value that the data's type can hold, if it is 8 or 16 bits.
        self.full_scale = full_scale
        #: Whether the crops leave some of the data unseen.
        self.sampled = sampled
        #: What the user should know of the choices.
        self.notes: list[str] = []
        self._with_clipped: Array | None = None

    @cached_property
    def crops(self) -> Array:
        """The data, as (crop, colour, *spatial), with NaN where they are unobserved."""
        return self._read()

    @cached_property
    def operator(self) -> Operator:
        """What made one crop."""
        return self._operator_for(self.crops.shape[2:])

    @cached_property
    def transfer(self) -> camera.Transfer | None:
        """How the variance rises with the level."""
        found = None if self.kernel is None else camera.photon_transfer(self.crops)
        if self._with_clipped is None or (found and found.rises):
            return found
        # The blocks around clipped spots may be the only bright ones.
        return camera.photon_transfer(self._with_clipped)

    def hide_clipped(self, saturation: float) -> None:
        """Mark the values from this one up as unobserved."""
        if (clipped := self.crops >= np.float64(saturation)).any():
            # In a flat picture, the rims of clipped lights would pass for shot noise.
            deep = self.kernel is not None and self.kernel.ndim > 2
            self._with_clipped = self.crops if deep else None
            self.crops = np.where(clipped, np.nan, self.crops)

    @property
    def is_blurred(self) -> bool:
        """Whether there is more to undo than noise."""
        return self.kernel is None or self.kernel.size > 1

    @property
    def has_lobes(self) -> bool:
        """Whether the kernel could predict negative light."""
        return self.kernel is not None and self.kernel.clip(max=0).sum() < -0.05


def _camera(settings: Settings, evidence: Evidence) -> Settings:
    if evidence.has_lobes:
        raise ValueError(
            "noise='poisson' needs a kernel without negative lobes. "
            "Set prepare_psf=True, or noise='gaussian'."
        )
    crops, transfer = evidence.crops, evidence.transfer
    if transfer is None or not transfer.rises:  # too small or too flat: take the values as they are
        level = float(np.abs(np.nan_to_num(crops)).mean()) or 1.0
        transfer = camera.Transfer(noise_level(crops) ** 2 / level, 0.0, True, False)
        settings = fill(settings, offset=0.0, read_noise=0.0)
        settings = fill(settings, background=settings.offset)
    settings = fill(settings, gain=transfer.gain, nonnegative=True)
    if settings.read_noise == "auto":
        settings = fill(
            settings, offset=lambda: camera.dark_signal(crops, transfer.gain, transfer.zero)
        )
        variance = settings.gain * max(settings.offset - transfer.zero, 0)
        settings = fill(settings, read_noise=variance**0.5)
    shift = settings.read_noise**2 / settings.gain
    settings = fill(settings, offset=transfer.zero + shift)
    zero = settings.offset - shift
    # The fitted zero is uncertain, and must not let positive data give a negative result.
    least = min(float(np.nanmin(crops, initial=0)), 0.0)
    settings = fill(
        settings, background=lambda: max(camera.darkest(crops, settings.gain, zero), least)
    )
    if settings.background < zero - 1e-6 * abs(zero):
        raise ValueError(
            f"background={settings.background:g} is below the camera's zero, {zero:g}. "
            "Give it with the offset included, or set offset too."
        )
    return settings


def _method(settings: Settings, usual: str) -> Settings:
    algorithm = "quasi-newton" if settings.nonnegative else "memory-gradient"
    settings = fill(settings, algorithm=algorithm, tolerance=3e-3 if settings.nonnegative else 5e-4)
    own = BLOCK_PRECONDITIONERS | dict.fromkeys(CONSTRAINED, "none")
    settings = fill(settings, preconditioner=own.get(settings.algorithm, usual))
    check_method(settings)
    return settings


def _saturation(settings: Settings, evidence: Evidence) -> Settings:
    # With no blur, nothing of a clipped value is to be found in its neighbours.
    blurred = evidence.kernel is not None and evidence.is_blurred
    unseen = evidence.full_scale if evidence.sampled else None
    settings = fill(
        settings, saturation=lambda: (camera.ceiling(evidence.crops) or unseen) if blurred else None
    )
    if settings.saturation is not None:
        evidence.hide_clipped(settings.saturation)
    return settings


def _white(evidence: Evidence) -> float:
    top = float(np.nanmax(evidence.crops, initial=0))
    return evidence.full_scale or next((w for w in (1, 255, 65535) if top < 1.5 * w), top)


def _as_solved(settings: Settings, evidence: Evidence) -> float:
    """Put the crops in the form that the data term heeds, and return its mean weight."""
    crops = evidence.crops
    if settings.robust:
        crops = np.array([without_outliers(crop, noise_level(crops)) for crop in filled(crops)])
    if settings.linear_light:
        crops = to_light(crops, settings.white)
    evidence.crops = crops
    return float(trust(filled(crops), settings.white).mean()) if settings.linear_light else 1.0


def _counts_photons(settings: Settings, evidence: Evidence) -> bool:
    # Colour pictures have been through a tone curve.
    if settings.robust or settings.linear_light:
        return False
    if evidence.kernel is None or evidence.crops.shape[1] > 1 or evidence.has_lobes:
        return False
    return settings.gain != "auto" or bool(evidence.transfer and evidence.transfer.photon_limited)


def resolve(channels: list[Settings], evidence: list[Evidence]) -> list[Settings]:
    """Settle the settings of each channel. All share one noise model and one method."""
    channels = list(map(_saturation, map(as_recorded, channels), evidence))
    noise = channels[0].noise
    if noise == "auto":
        noise = "poisson" if any(map(_counts_photons, channels, evidence)) else "gaussian"
    # A colour camera has mended its hot pixels, so lone bright ones are the scene's.
    hot = noise == "poisson" or (channels[0].weight == "auto" and evidence[0].crops.shape[1] == 1)
    hot = hot and all(each.kernel is not None and can_tell(each.kernel) for each in evidence)
    channels = [fill(settings, noise=noise, hot_pixels=hot, shared_margin=evidence[0].crops.ndim > 4) for settings in channels]
    return list(map(_resolve_channel, channels, evidence))


def _weight(settings: Settings, evidence: Evidence) -> float:
    kernel, crops = evidence.kernel, evidence.crops
    weight = choose_weight(evidence.operator, kernel, crops, settings)
    if kernel is None or kernel.ndim != 2 or kernel.size == 1 or settings.nonnegative:
        return weight
    if (tamed := tamed_weight(kernel, crops, settings, weight)) > weight:
        evidence.notes.append(OVERSTATED)
    return tamed


def _resolve_channel(settings: Settings, evidence: Evidence) -> Settings:
    check_noise(settings)
    settings = fill(settings, white=lambda: _white(evidence) if settings.linear_light else 1.0)
    share = _as_solved(settings, evidence) if settings.robust or settings.linear_light else 1.0
    if settings.noise == "poisson":
        growth = GROWTH if settings.delta == "auto" else 0.0
        settings = fill(_camera(settings, evidence), penalty="hessian", delta_growth=growth)
    settings = fill(
        settings, delta_growth=0.0, gain=1.0, offset=0.0, background=0.0, nonnegative=False
    )
    settings = fill(
        _method(settings, evidence.operator.preconditioner),
        penalty="mixed",
        read_noise=lambda: (noise_level if evidence.is_blurred else grain_level)(evidence.crops),
        delta=lambda: intensity_range(evidence.crops) / evidence.operator.gain / 100,
    )
    settings = fill(settings, weight=lambda: share * _weight(settings, evidence))
    # The additive form needs a < δ strictly.
    additive = settings.algorithm == "newton-additive"
    settings = fill(settings, gy_scale=(0.9 if additive else 1.0) * settings.delta)
    settings = replace(settings, weight=settings.weight * settings.strength, strength=1.0)
    check_scale(settings)
    return as_recorded(settings)
