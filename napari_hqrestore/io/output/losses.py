"""Hands an image's metadata to its output. All that finds no place there is named."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...core.numerics.notes import Note, info
from ..extras import XMP, Extra, without_position
from ..pictures.exif import MARKER_BYTES, XMP_MARK, exif_for
from .outgoing import Outgoing

#: The relative tolerance within which frame intervals count as equal, since timestamps are rounded.
_RTOL = 1e-3
_NO_GPS = info("gps-left-out", "The GPS position was left out. To keep it, set keep_gps.")


def _is_uneven(times: tuple[float, ...]) -> bool:
    return len(times) > 2 and not np.allclose(np.diff(times), times[1] - times[0], _RTOL, 0)


def _is_ramp(table: object) -> bool:
    """Whether a LUT is a linear ramp from black, so that one colour describes it."""
    values = np.asarray(table, float)
    return np.allclose(values, values[:, -1:] * np.linspace(0, 1, values.shape[1]), atol=1)


def _facts(image: Outgoing) -> list[str]:
    """What the fields of the image's `Metadata` state. After a colon stands the kind, if any."""
    known = image.known
    on_stage = {role for role, position in known.stage.items() if position}
    on_grid = {axis.role for axis in known.dimensions if axis.microns}
    shifted = {axis.role for axis in known.dimensions if axis.origin}
    stepped = {axis.role for axis in known.dimensions if axis.step}
    is_density = known.density() != known.dpi
    downward = {"Z"} if known.descending and image.size("Z") > 1 else set()
    tables = [table for table in known.luts if table is not None]
    present = {
        "pixel size: as a density": is_density,
        "pixel size": stepped - set("TC") - set("YX" if is_density else ""),
        "colour profile": known.profile,
        "print resolution": known.dpi,
        "transparency": image.size("S") in (2, 4),
        "mark that the colours are premultiplied": known.premultiplied,
        "stage position: as an origin": shifted - downward,
        "stage position: along the axes": (on_stage & on_grid) - shifted - downward,
        "stage position": on_stage - on_grid - downward,
        "heights of a stack that runs downward": downward & (on_stage | shifted),
        "direction of the stack": downward - on_stage - shifted,
        "frame times": any(known.times) or "T" in stepped,
        "uneven frame times": _is_uneven(known.times),
        "start time": known.times and known.times[0],
        "date": known.date,
        "image's name": known.name,
        "channel names": any(known.channels),
        "channel colours": tables or set(known.colours) - {None, (255, 255, 255)},
        "LUTs": not all(map(_is_ramp, tables)),
        "optics": known.optics,
        "acquisition settings": known.instrument or (known.ome and known.ome.pixels.planes),
        "EXIF": image.exif,
        "gamma": known.gamma,
    }
    return [fact for fact, is_stated in present.items() if is_stated]


def _fits(extra: Extra, holds: Collection[str]) -> bool:
    if extra.home == XMP and "short XMP" in holds:  # A JPEG has one segment for it.
        return len(XMP_MARK + extra.value.encode()) <= MARKER_BYTES
    return extra.home in holds


def hand_over(image: Outgoing, holds: Collection[str], keep_gps: bool) -> list[Note]:
    """Leave the image only what a format `holds`. Text with no place joins the record."""
    notes: list[Note] = []
    image.exif, uncarried, has_gps = exif_for(image, keep_gps, notes)
    extras = image.known.extras if keep_gps else tuple(map(without_position, image.known.extras))
    if not keep_gps and (has_gps or extras != image.known.extras):
        notes.append(_NO_GPS)
    placed = tuple(extra for extra in extras if _fits(extra, holds))
    others = [*uncarried, *(extra for extra in extras if not _fits(extra, holds))]
    image.known = replace(image.known, extras=placed)
    if texts := {extra.name: extra.value for extra in others if isinstance(extra.value, str)}:
        image.record["source_metadata"] = texts
        words = f"The record of the run holds the input's {', '.join(texts)}."
        notes.append(info("metadata-in-record", words))
    lost = [fact.partition(":")[0] for fact in _facts(image) if fact not in holds]
    lost += [extra.name for extra in others if not isinstance(extra.value, str)]
    if lost:
        *first, last = (f"the {name}" for name in dict.fromkeys(lost))
        words = f"The output has no room for {' or '.join(filter(None, [', '.join(first), last]))}."
        notes.append(info("metadata-lost", words))
    return notes
