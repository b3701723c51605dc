"""The settings of an image of light: the camera's gain and zero, and the background."""

import numpy as np

from ..settings.declaration import Settings, fill
from .measure import camera
from .measure.facts import Facts
from .measure.levels import quantiles
from .measure.noise import FLOOR


def _lowest(facts: Facts) -> float:
    """The least background. Positive data must not give a negative result."""
    return min(float(np.nanmin(facts.crops, initial=0)), 0.0)


def with_camera(settings: Settings, facts: Facts) -> Settings:
    """Choose the gain, offset, read noise and background of photon counts."""
    if facts.has_lobes:
        raise ValueError(
            "noise='poisson' needs a kernel without negative lobes. "
            "Set prepare_psf=True, or noise='gaussian'."
        )
    crops, transfer = facts.crops, facts.transfer
    if transfer is None or not transfer.rises:  # too small or too flat: take the values as they are
        level = float(np.abs(np.nan_to_num(crops)).mean()) or 1.0
        transfer = camera.Transfer(facts.noise**2 / level, 0.0, True, False)
        settings = fill(settings, offset=0.0, read_noise=0.0)
        settings = fill(settings, background=settings.offset)
    if (dark := facts.no_photon) is not None:
        # There are too few photons to measure the zero or the background, and the zero is plain.
        settings = fill(settings, offset=dark, read_noise=0.0)
        settings = fill(settings, background=settings.offset)
    # Averaged or denoised data show next to no noise, but are no more exact for that.
    settings = fill(settings, gain=max(transfer.gain, FLOOR**2 * facts.bulk.span))
    if settings.read_noise == "auto":
        settings = fill(
            settings, offset=lambda: camera.dark_signal(crops, transfer.gain, transfer.zero)
        )
        variance = settings.gain * max(settings.offset - transfer.zero, 0)
        settings = fill(settings, read_noise=variance**0.5)
    shift = settings.read_noise**2 / settings.gain
    settings = fill(settings, offset=transfer.zero + shift)
    gain, zero = settings.gain, settings.offset - shift

    def background() -> float:
        return max(camera.darkest(crops, lambda level: gain * (level - zero), zero), _lowest(facts))

    settings = fill(settings, background=background)
    if settings.background < zero - 1e-6 * abs(zero):
        raise ValueError(
            f"background={settings.background:g} is below the camera's zero, {zero:g}. "
            "Give it with the offset included, or set offset too."
        )
    return settings


def gaussian_background(facts: Facts) -> float:
    """The background under noise that does not depend on the light."""
    means = camera.block_means(facts.crops, camera.BLOCK, 2)
    # Only a ground that is itself below zero may put the background there.
    lowest = min(quantiles(means, 0.05)[0], 0.0)
    return camera.darkest(facts.crops, lambda _: facts.noise**2, lowest)
