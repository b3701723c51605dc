"""The levels of an image of light: the camera's gain, offset and read noise, and the background."""

import numpy as np

from ..numerics.arrays import block_means
from ..settings.declaration import Settings, given_or
from .measure import camera
from .measure.clipping import unclipped
from .measure.findings import Findings
from .measure.levels import quantiles
from .measure.noise import FLOOR

#: A colour camera smooths the calm tiles that its grain is read from, some nearly flat. So for
#: denoising, the level is drawn toward this share of the range, by this share of the way in its
#: logarithm. Both were set on the tripod photos and clean JPEGs that no benchmark holds out.
USUAL_GRAIN, SHRINKAGE = 0.047, 0.3


def poisson_levels(request: Settings, found: Findings) -> dict[str, float]:
    """The gain, offset, read noise and background of photon counts."""
    if found.has_lobes:
        raise ValueError(
            "noise='poisson' needs a kernel without negative lobes. "
            "Set prepare_psf=True, or noise='gaussian'."
        )
    offset, read_noise, background = request.offset, request.read_noise, request.background
    crops, transfer, dark = found.crops, found.transfer, found.no_photon
    if transfer is None or not transfer.rises:
        # The image is too small or too flat for a fit, so its values are taken as they are.
        level = float(np.abs(np.nan_to_num(crops)).mean()) or 1.0
        transfer = camera.Transfer(found.noise.level**2 / level, 0.0, True, False)
        offset, read_noise = given_or(offset, 0.0), given_or(read_noise, 0.0)
    if dark is not None:
        # With so few photons, the darkest value is both the offset and the background.
        offset, read_noise = given_or(offset, dark), given_or(read_noise, 0.0)
        background = given_or(background, offset)
    # Averaged or denoised data show next to no noise, but are no more exact for that.
    gain = given_or(request.gain, max(transfer.gain, FLOOR**2 * found.bulk.span))
    if not found.is_raw:  # A filter has taken the skewness of the photons away.
        offset = given_or(offset, transfer.zero)
    offset = given_or(
        offset, lambda: camera.offset_from_skewness(crops, transfer.gain, transfer.zero)
    )
    read_noise = given_or(read_noise, (gain * max(offset - transfer.zero, 0)) ** 0.5)
    zero = offset - read_noise**2 / gain
    if background == "auto":
        if found.floor is not None:
            crops = unclipped(crops, found.floor, (gain * max(found.floor - zero, 0)) ** 0.5)
        darkest = camera.darkest(crops, lambda level: gain * (level - zero), zero, found.is_raw)
        # Positive data must not give a negative result.
        background = float(max(darkest, min(float(np.nanmin(crops, initial=0)), 0.0)))
    if background < zero - 1e-6 * abs(zero):
        raise ValueError(
            f"background={background:g} is below the camera's zero, {zero:g}. "
            "Give it with the offset included, or set offset too."
        )
    return {"gain": gain, "offset": offset, "read_noise": read_noise, "background": background}


def _deviation(found: Findings) -> float:
    level = found.noise.level
    if found.is_blurred or not found.is_colour or found.is_raw:
        return level
    return float(level * (USUAL_GRAIN * found.bulk.span / level) ** SHRINKAGE)


def gaussian_levels(request: Settings, found: Findings, of_light: bool) -> dict[str, float]:
    """The same levels, under noise that does not depend on the light."""

    def background() -> float:
        crops = unclipped(found.crops, found.floor, found.noise.level)
        means = block_means(crops, camera.BLOCK, 2)
        # The background may be negative only if the empty parts of the image are.
        lowest = min(quantiles(means, 0.05)[0], 0.0)
        return camera.darkest(crops, lambda _: found.noise.level**2, lowest, found.is_raw)

    return {
        "gain": given_or(request.gain, 1.0),
        "offset": given_or(request.offset, 0.0),
        "read_noise": given_or(request.read_noise, lambda: _deviation(found)),
        "background": given_or(request.background, background if of_light else 0.0),
    }
