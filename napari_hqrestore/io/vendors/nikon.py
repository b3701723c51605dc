"""Nikon ND2, through nd2."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.numerics.arrays import Array
from ...core.numerics.notes import warning
from ...core.psf.optics import AWAY, TOWARDS
from ..channels import Channel
from ..optics import Optics, airy_units, exciting, kind_of
from ..source import Source, check_planes
from .common import Fetch, all_indices, library, make_metadata, make_source, number, unique_names

#: On these upright stands, it is not known whether Z counts the objective's height or the stage's.
_UPRIGHT = re.compile(r"Microscope: *(Ni|FN1|Ci|[89]0i|LV)")
#: The distance between the pinholes of Yokogawa's disks, in µm.
_PITCH = {"CSU-W1": 500.0, "CSU-X1": 250.0}
#: The Julian day on which the year 2000 begins.
_DAY_2000 = 2451544.5


def _loops(file: Any) -> dict[str, int]:
    """The axes along which frames are counted. A frame holds all the channels."""
    return {axis: n for axis, n in file.sizes.items() if axis not in "CYXS"}


def _frame_index(file: Any, place: Mapping[str, Any]) -> int:
    loops = _loops(file)
    return int(np.ravel_multi_index([place.get(axis, 0) for axis in loops], tuple(loops.values())))


@contextmanager
def _opened(path: Path, fixed: Mapping[str, int]) -> Iterator[Fetch]:
    with library("nd2", path).ND2File(path) as file:
        height, width, count, samples = (file.sizes.get(axis, 1) for axis in "YXCS")

        def fetch(place: Mapping[str, Any]) -> Array:
            frame = file.read_frame(_frame_index(file, {**fixed, **place}))
            # All components are taken for channels.
            if samples == 1 and file.components_per_channel > 1:
                frame = frame.reshape(-1, height, width, file.components_per_channel)
                frame = np.moveaxis(frame, -1, 1)
            frame = frame.reshape(count, height, width, samples)
            if not file.is_legacy:  # The library leaves colour as it is stored, blue first.
                frame = frame[..., ::-1]
            # A copy, since the frame is memory-mapped only while the file is open.
            return frame[place.get("C", 0), place["Y"], place["X"], place.get("S", 0)].copy()

        yield fetch


def _optics(own: Any, text: str) -> Optics:
    """A channel's optics. Only its part of the file's description tells which laser was on."""
    lens, emitted = own.microscope, number(own.channel.emissionLambdaNm)
    na, hole = number(lens.objectiveNumericalAperture), number(lens.pinholeDiameterUm)
    # A prism or a phase ring may stay in the path of a fluorescence channel.
    flags = set(lens.modalityFlags) - ({"diContrast", "phaseContrast"} if emitted else set())
    if flags == {"fluorescence", "camera"}:
        flags.add("widefield")
    if re.search("CSU.*Observation Mode: Confocal", text):
        flags.add("spinningDiskConfocal")
    lasers = map(number, re.findall(r"ExW: *([\d.]+);[^\n]*; *(?:On|Active)", text))
    laser = exciting(lasers, emitted) or number(own.channel.excitationLambdaNm)
    optics = Optics(kind_of(flags), na, number(lens.immersionRefractiveIndex), emitted, laser)
    if optics.kind != "spinning-disk":
        # Airy units would need the scan head's magnification, which the file does not state.
        return replace(optics, physical_pinhole=hole)
    if stated := re.search(r"Disk Position: *(\d+) *.m", text):
        hole = hole or number(stated[1])
    magnification = number(lens.objectiveMagnification) * (number(lens.zoomMagnification) or 1)
    pitch = next((size for unit, size in _PITCH.items() if unit in text and hole == 50), 0)
    # SoRa's own lenses change the pinhole's effect.
    pinhole = None if "sora" in flags else airy_units(hole, magnification, emitted, na)
    spacing = pitch / hole if hole else None
    return replace(optics, pinhole=pinhole, pinhole_spacing=spacing, physical_pinhole=hole)


def _channels(channels: list[Any], description: str) -> Iterator[Channel]:
    parts = re.split(r"Plane #\d+:", description)[1:]
    if len(parts) != len(channels):
        parts = [description if len(channels) == 1 else ""] * len(channels)
    for own, text in zip(channels, parts, strict=True):
        colour = own.channel.color.r, own.channel.color.g, own.channel.color.b
        yield Channel(own.channel.name or "", colour if any(colour) else None, _optics(own, text))


def _date(julian_day: float) -> datetime | None:
    with suppress(OverflowError, ValueError):  # The file has no date.
        return datetime(2000, 1, 1) + timedelta(seconds=round((julian_day - _DAY_2000) * 86400))
    return None


def _recorded(table: Mapping[str, Any], frame: int) -> dict[str, float]:
    """Where the file's table of frames puts the stage. The library's own Z is only worked out."""
    drive = next((table[title] for title in table if title.endswith("ZDrive [µm]")), ())
    columns = {role: table.get(f"{role} Coord [µm]", ()) for role in "XY"}
    columns["Z"] = table.get("Z Coord [µm]", drive)
    place = {role: number(each[frame]) for role, each in columns.items() if frame < len(each)}
    return place if any(place.values()) else {}  # A crop that NIS-Elements made has zeros.


def _image(path: Path, file: Any, fixed: dict[str, int], table: Mapping[str, Any]) -> Source:
    sizes = {"Y": 1, "X": 1, **file.sizes}
    channels = file.metadata.channels or []
    loops = {loop.type: loop.parameters for loop in file.experiment}
    # The library gives 1 µm for what is not calibrated.
    microns = {"Z": abs(number(getattr(loops.get("ZStackLoop"), "stepUm", 0)))}
    for k, role in enumerate("XYZ"):
        if channels and channels[0].volume.axesCalibrated[k]:
            microns[role] = number(file.voxel_size()[k])
    recorded = file.attributes.sequenceCount
    frames = [_frame_index(file, fixed | {"T": t}) for t in range(sizes.get("T", 1))]
    stamps = []
    if channels and not file.is_legacy:
        stamps = [file.frame_metadata(n).channels[0] for n in frames if n < recorded]
    place = stamps[0].position.stagePositionUm if stamps else ()
    words = [f"{'position' if axis == 'P' else 'loop'} {i + 1}" for axis, i in fixed.items()]
    points = getattr(loops.get("XYPosLoop"), "points", [])
    if fixed.get("P", len(points)) < len(points):
        point, at = points[fixed["P"]], list(fixed).index("P")
        place, words[at] = place or point.stagePositionUm, point.name or words[at]
    stage = dict(zip("XYZ", map(number, place), strict=False))
    description = file.text_info.get("description", "")
    descending = "ZStackLoop" in loops and not loops["ZStackLoop"].bottomToTop
    if descending and "Z" in stage:  # The library gives the height of the lowest plane.
        stage["Z"] += (sizes.get("Z", 1) - 1) * microns["Z"]
    stage |= _recorded(table, frames[0])
    # On an inverted stand, the objective rises into the sample.
    has_direction = "ZStackLoop" in loops and not _UPRIGHT.search(description)
    notes = []
    if (planned := math.prod(_loops(file).values())) > recorded:
        message = f"{recorded} of {planned} frames were recorded. The rest are zeros."
        notes.append(warning("missing-planes", message))
    known = make_metadata(
        sizes,
        microns,
        list(_channels(channels, description)),
        lens=Optics(),
        times=[number(stamp.time.relativeTimeMs, 1e-3) for stamp in stamps],
        interval=0 if stamps else number(getattr(loops.get("TimeLoop"), "periodMs", 0), 1e-3),
        stage=stage,
        descending=descending,
        z_direction=(TOWARDS if descending else AWAY) if has_direction else None,
        date=_date(stamps[0].time.absoluteJulianDayNumber) if stamps else None,
    )
    opener = partial(_opened, path, fixed)
    return make_source(path, sizes, file.dtype, opener, known, " ".join(words)).with_notes(*notes)


def open_nd2(path: Path) -> list[Source]:
    """An image for each stage position, and for each iteration of a custom loop."""
    with library("nd2", path).ND2File(path) as file:
        check_planes(path, _loops(file).items())
        separate = {axis: n for axis, n in _loops(file).items() if axis not in "TZ"}
        table = {} if file.is_legacy else file.events(orient="list")
        return unique_names([_image(path, file, fixed, table) for fixed in all_indices(separate)])
