"""Reads and writes ImageJ's calibration, labels and LUTs."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.numerics.arrays import Array
from ..extras import Extra
from ..metadata import Axis
from ..output.outgoing import Outgoing
from ..units import symbol, unit_name

_RAMP = np.arange(256)
INVERTED = np.tile(_RAMP[::-1], (3, 1)).astype(np.uint8)
#: The spread of frame intervals, relative to their mean, up to which they are stored as ImageJ's
#: single interval. A camera's timestamps jitter a little.
_JITTER = 0.05
#: ImageJ stores signed 16 bits with this added, and states the way back as a straight line.
_SIGNED_ZERO = 32768
_LINE = {"cf": 0, "c0": -_SIGNED_ZERO, "c1": 1}
#: The entries that give the layout, the calibration or the display of the input's own values.
_READ = {
    *("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "order", "mode", "loop"),
    *("finterval", "unit", "tunit", "min", "max", "Ranges", "LUTs"),
}
_WITH_A_UNIT = {"spacing", "yunit", "zunit", "xorigin", "yorigin", "zorigin"}


def _listed(value: Any) -> list[Any]:
    """The value as a list, since tifffile unwraps a list of one item."""
    return value if isinstance(value, list) else [] if value is None else [value]


def stored_zero(page: Any) -> int:
    """The stored value that stands for zero."""
    entries = page.parent.imagej_metadata or {}
    return _SIGNED_ZERO if page.dtype == np.uint16 and _LINE.items() <= entries.items() else 0


def extras_of(page: Any, has_channel_names: bool) -> Iterator[Extra]:
    """The entries that `describe` does not read."""
    entries = page.parent.imagej_metadata or {}
    skipped = _READ | ({*_LINE, "vunit"} if stored_zero(page) else set())
    skipped |= _WITH_A_UNIT if unit_name(entries.get("unit")) else set()
    for key, value in entries.items():
        if key not in skipped and not (key == "Labels" and has_channel_names):
            is_binary = any(isinstance(part, bytes) for part in _listed(value))
            text = None if is_binary else value if isinstance(value, str) else json.dumps(value)
            yield Extra(f"ImageJ {key}", text)


def describe(
    entries: dict[str, Any], density: list[float], channels: int
) -> tuple[dict[str, Axis], dict[str, Any]]:
    """The axes by role, and other fields of `Metadata`.

    `density` is the number of pixels per unit along Y and X.
    """
    axes = {}
    if unit_name(entries.get("unit")):
        # ImageJ leaves out a spacing of 1, but also one that nobody has set.
        steps = [entries.get("spacing"), *(1 / d if d else 0 for d in density)]
        for role, step in zip("zyx", steps, strict=True):
            step = abs(step) if isinstance(step, int | float) else 0
            zero = entries.get(f"{role}origin", 0)
            origin = -zero * step if zero and isinstance(zero, int | float) else 0.0
            unit = entries.get(f"{role}unit", entries["unit"])
            axes[role.upper()] = Axis.stated(role.upper(), step, unit, origin)
    if "finterval" in entries:
        axes["T"] = Axis.stated("T", entries["finterval"], entries.get("tunit", "second"))
    # A stack that was taken downwards has a negative spacing. ImageJ ignores the sign.
    spacing = entries.get("spacing")
    fields: dict[str, Any] = {"descending": isinstance(spacing, int | float) and spacing < 0}
    labels, luts = _listed(entries.get("Labels")), _listed(entries.get("LUTs"))
    # Labels belong to planes. They name channels only if they repeat with them.
    if channels > 1 and labels and labels == labels[:channels] * (len(labels) // channels):
        fields["channels"] = tuple(labels[:channels])
    if len(luts) == channels and all(np.shape(lut) == (3, 256) for lut in luts):
        fields["luts"] = tuple(luts)
    return axes, fields


def _unit(unit: str | None) -> str:
    own = {None: "pixel", "micrometer": "um", "microsecond": "us", "second": "sec"}
    text = own.get(unit) or str(unit if unit in ("inch", "angstrom") else symbol(str(unit)))
    return "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in text)


def _luts(image: Outgoing) -> list[Array]:
    unset = (None,) * image.size("C")
    luts, colours = image.known.luts or unset, image.known.colours or unset
    if not any(colours) and all(lut is None for lut in luts):
        return []
    ramps = (np.outer(colour or (255, 255, 255), _RAMP) // 255 for colour in colours)
    pairs = zip(luts, ramps, strict=True)
    return [np.asarray(ramp if lut is None else lut, np.uint8) for lut, ramp in pairs]


def options(image: Outgoing) -> dict[str, Any]:
    """What tifffile needs to write an image for ImageJ."""
    known = image.known
    axes = {axis.role: axis for axis in known.dimensions if axis.step}
    entries: dict[str, Any] = {"axes": known.axes, "Info": json.dumps(image.record)}
    found: dict[str, Any] = {"imagej": True, "metadata": entries}
    if "T" not in axes and len(known.times) > 1:
        gaps = np.diff(known.times)
        if np.ptp(gaps) < _JITTER * gaps.mean():
            axes["T"] = Axis("T", float(gaps.mean()), "second")
    for role, key in (("X", "unit"), ("Y", "yunit"), ("Z", "zunit"), ("T", "tunit")):
        if role in axes and (role == "X" or axes[role].unit != getattr(axes.get("X"), "unit", 0)):
            entries[key] = _unit(axes[role].unit)
    if "X" in axes and "Z" in known.axes and "Z" not in axes:
        entries["zunit"] = "pixel"  # Otherwise ImageJ would show a step of 1 in the unit of X.
    for role, key in (("Z", "spacing"), ("T", "finterval")):
        if role in axes:
            entries[key] = axes[role].step
    for role in "XYZ":
        if role in axes and axes[role].origin and not (role == "Z" and known.descending):
            entries[f"{role.lower()}origin"] = -axes[role].origin / (axes[role].step or 1)
    if "X" in axes and "Y" in axes:
        resolution = tuple(1 / (axes[role].step or 1) for role in "XY")
        found |= {"resolution": resolution, "resolutionunit": "none"}
    if image.size("C") > 1:
        entries["mode"] = "composite"
    if known.channels:
        entries["Labels"] = list(known.channels) * math.prod(map(image.size, "ZT"))
    if luts := _luts(image):
        entries["LUTs"] = luts
    if len(luts) == 1:  # ImageJ looks for a single channel's table in the page's own tags
        if np.array_equal(luts[0], INVERTED):
            found["photometric"] = "miniswhite"
        else:
            found["colormap"] = luts[0].astype(np.uint16) * 257
            found["photometric"] = "palette" if image.dtype == np.uint8 else "minisblack"
    return found
