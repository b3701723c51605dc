"""Brings an older recipe to today's version. No other code knows of versions."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.auto.choose_method import FINE_TOLERANCE
from ...core.psf.catalog import ESTIMATE, MEASURED, Blur
from ...core.psf.measured import looks_raw
from ...core.settings.declaration import (
    QUASI_NEWTON,
    Settings,
    count_channels,
    join_channels,
    split_channels,
)
from ..source import Refusal

VERSION = 4
#: The settings that only older versions have.
RETIRED = ("refine_psf",)
#: How version 1 behaved, in the settings that it did not have or did not leave at "auto".
VERSION_1 = {
    **dict.fromkeys(("fill_areas", "dead_lines", "dropped_planes", "flicker"), False),
    **dict.fromkeys(("smeared_clipping", "keep_flux", "refine_psf", "shared_margin"), False),
    "hue": 1.0,
    "tolerance": 5e-4,
}
#: What versions 1 and 2 used for the optics that their records leave out.
UNRECORDED_OPTICS = {"immersion_index": 1.515, "pinhole": 1.0, "z_direction": "away"}
#: Nobody types all of these, so an older recipe that has them is the record of a run.
RECORDED = ("noise", "nonnegative", "weight", "delta", "read_noise", "algorithm", "gy_scale")
#: At this many times its tolerance, memory gradient stops where the retired scaled gradient did. On
#: simulated stacks any factor from 4 to 8 does as well, and this one suits a record of version 1.
LONGER_MOVES = 7


def checked_version(version: Any, path: Path) -> float:
    """Refuse a version that this release cannot read."""
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise ValueError(f"Its version is {version!r}. Set it to {VERSION}, with no quotes.")
    if version > VERSION:
        raise Refusal(
            f"{path.name} is a recipe of version {version}, which is newer than this release "
            f"can read ({VERSION}): upgrade napari-hqrestore."
        )
    return version


def _without_stand_ins(own: Settings) -> Settings:
    """Versions 1 and 2 held the automatic scale as if given, and the largest float for None."""
    share = 0.9 if own.algorithm == "newton-additive" else 1.0
    if own.delta != "auto" and own.gy_scale == share * own.delta:
        own = replace(own, gy_scale="auto")
    return replace(own, saturation=None) if own.saturation == sys.float_info.max else own


def _without_scaled_gradient(own: Settings) -> Settings:
    """Its runs stopped short of the minimiser, about where those of memory gradient then do."""
    tolerance = own.tolerance if own.tolerance == "auto" else LONGER_MOVES * own.tolerance
    return replace(own, tolerance=tolerance, local_weight=False)


def _is_planar(blur: Blur) -> bool | None:
    """Whether a blur acts on planes or in depth too, or None if only the image can tell."""
    given = next((each for each in blur.channels() if each.model != "none"), blur).parameters
    if blur.model == MEASURED:
        return np.ndim(given.get("kernel", ())) < 3
    if blur.is_optical or blur.model == ESTIMATE:
        return len(given["voxel"]) < 3 if np.ndim(given.get("voxel", 0)) else None
    return all(np.size(value) < 3 for value in given.values())


def _with_implied(own: Settings, is_planar: bool | None) -> Settings:
    """Up to version 3, some values decided others by the mere fact of being given."""
    given = {name for name, value in vars(own).items() if not np.array_equal(value, "auto")}
    is_photo = own.robust or own.linear_light or own.penalty == "learned" or "S" in (own.axes or "")
    implied: dict[str, Any] = {"noise": "poisson"} if "gain" in given and not is_photo else {}
    if "delta" in given:
        implied["delta_growth"] = 0.0
    if "weight" in given:
        implied |= {"hue": 1.0, "psf_scale": 1.0, "keep_flux": False}
        implied |= {"floor": None, "stripes": False}
        is_bounded = own.nonnegative is True or "poisson" in (own.noise, implied.get("noise"))
        if is_planar and is_bounded and own.algorithm in ("auto", QUASI_NEWTON):
            implied["tolerance"] = FINE_TOLERANCE
    if own.noise == "gaussian":
        if is_planar:
            implied["nonnegative"] = False
        if "weight" in given:
            implied["hot_pixels"] = False
        if given & {"weight", "nonnegative"} and (is_planar is not True or own.nonnegative is True):
            implied |= {"penalty": "mixed", "delta_growth": 0.0}
        if own.nonnegative is True:
            implied["background"] = 0.0
    return replace(own, **{name: implied[name] for name in implied.keys() - given})


def migrated(
    version: float, blur: Blur, values: dict[str, Any], upright: bool | None
) -> tuple[Blur, Settings, bool]:
    """What an older version implied is written down, so that its recipe keeps its picture."""
    if version == VERSION:
        return blur, Settings(**values), bool(upright)
    if version < 3 and all(values.get(name, "auto") != "auto" for name in RECORDED):
        values = VERSION_1 | {"pass_through": False} | values
        blur = blur.given(**UNRECORDED_OPTICS, excitation=blur.parameters.get("wavelength"))
    elif version < 2 and values.get("tolerance") == VERSION_1["tolerance"]:
        values["tolerance"] = "auto"  # Version 1 wrote out its default.
    # Without refine_psf, a kernel was prepared only if it was plainly raw.
    if values.pop("refine_psf", True) is False and values.get("prepare_psf", "auto") == "auto":
        kernels = (each.parameters.get("kernel") for each in blur.channels() or [blur])
        if not any(kernel is not None and looks_raw(kernel) for kernel in kernels):
            values["prepare_psf"] = False
    if (scaled := np.array(values.get("algorithm")) == "scaled-gradient").any():
        values["algorithm"] = np.where(scaled, "memory-gradient", values["algorithm"]).tolist()
    settings = Settings(**values)
    channels = split_channels(settings, count_channels(settings))
    for number in np.flatnonzero(np.broadcast_to(scaled, len(channels))):
        channels[number] = _without_scaled_gradient(channels[number])
    if version < 3:
        channels = list(map(_without_stand_ins, channels))
    settings = join_channels([_with_implied(own, _is_planar(blur)) for own in channels])
    # Version 1 turned each picture first.
    return blur, settings, version < 2 if upright is None else upright
