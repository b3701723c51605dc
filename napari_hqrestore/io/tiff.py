"""TIFF in: plain, ImageJ and OME."""

import logging
import math
import re
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
import zarr

from ..core.numerics.arrays import Array
from .metadata import LENGTHS, Axis, Metadata, role_of, unit_name
from .pictures import from_cmyk
from .source import (
    MOST_AT_ONCE,
    MOST_SAMPLES,
    OnDisk,
    Refusal,
    Source,
    check_claim,
    damaged,
    reading,
)

#: A larger image stays on disk, and is read a part at a time.
IN_MEMORY_BYTES = 2**28
_DAMAGE = re.compile("invalid.*offset|corrupt|missing|failed to read|incorrect.*count", re.I)
IMMERSIONS = {"Oil": 1.515, "Water": 1.33, "WaterDipping": 1.33, "Air": 1.0, "Glycerol": 1.47}
_KIND = tifffile.PHOTOMETRIC


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """tifffile only logs that a file ends early, and goes on with the pages that it has."""
    complaints: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        complaints.append(re.sub(r"<tifffile[^>]*> *", "", record.getMessage()))
        return False

    logging.getLogger("tifffile").addFilter(collect)
    try:
        with reading(path), tifffile.TiffFile(path) as file:
            yield file
    finally:
        logging.getLogger("tifffile").removeFilter(collect)
    for complaint in filter(_DAMAGE.search, complaints):
        raise damaged(path, complaint)


def _check(path: Path, series: Any) -> None:
    page = series.keyframe
    ratio = 8 if page.compression == 1 else 100_000
    held = math.inf if series.is_multifile else ratio * path.stat().st_size
    check_claim(path, series.shape, min(MOST_SAMPLES, held))
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > path.stat().st_size:
            raise damaged(path, "it ends before its last pixel")
        return
    check_claim(path, page.chunks, MOST_AT_ONCE)
    for part in series:
        ends = [] if part is None else np.add(part.dataoffsets, part.databytecounts)
        if len(ends) < math.prod(page.chunked) or max(ends) > part.parent.filehandle.size:
            raise damaged(path, "it ends before its last pixel")


def _ome(xml: str) -> tuple[dict[str, Axis], dict[str, Any]]:
    root = ElementTree.fromstring(xml)

    def attributes(tag: str) -> dict[str, str]:
        return next((node.attrib for node in root.iterfind(f".//{{*}}{tag}")), {})

    def quantity(values: dict[str, str], key: str, role: str, unit: str) -> Axis:
        return Axis.stated(role, float(values.get(key, 0)), values.get(f"{key}Unit", unit))

    pixels, lens = attributes("Pixels"), attributes("Objective")
    axes = {role: quantity(pixels, f"PhysicalSize{role}", role, "µm") for role in "ZYX"}
    axes["T"] = quantity(pixels, "TimeIncrement", "T", "s")
    channels = root.findall("{*}Image[1]/{*}Pixels/{*}Channel")

    def nanometres(values: dict[str, str], key: str) -> float:
        return round(1000 * (quantity(values, key, "C", "nm").microns or 0), 6)

    def laser(channel: ElementTree.Element) -> float:
        """ExcitationWavelength may be the dye's peak, which is far from a two-photon laser."""
        used = next((node.attrib for node in channel.iterfind("{*}LightSourceSettings")), {})
        own = (n.attrib for n in root.iterfind(".//{*}Laser") if n.get("ID") == used.get("ID"))
        source = nanometres(used, "Wavelength") or nanometres(next(own, {}), "Wavelength")
        stated = nanometres(channel.attrib, "ExcitationWavelength")
        multiphoton = "MultiPhoton" in channel.get("AcquisitionMode", "")
        return (source or stated) if multiphoton else (stated or source)

    optics: dict[str, Any] = {
        "na": float(lens.get("LensNA", 0)),
        "immersion_index": IMMERSIONS.get(lens.get("Immersion", "")),
        "sample_index": float(attributes("ObjectiveSettings").get("RefractiveIndex", 0)),
    }
    emitted = [nanometres(channel.attrib, "EmissionWavelength") for channel in channels]
    for name, light in (("wavelength", emitted), ("excitation", list(map(laser, channels)))):
        if light and all(light):
            optics[name] = tuple(light) if len(light) > 1 else light[0]
    names = tuple(channel.get("Name", "") for channel in channels)
    return axes, {
        "optics": {name: value for name, value in optics.items() if value},
        "channels": names if any(names) else (),
    }


def _metadata(file: Any) -> Metadata:
    series = file.series[0]
    page, imagej = series.keyframe, file.imagej_metadata or {}
    tags = (page.tags.valueof(name, (0, 1)) for name in ("YResolution", "XResolution"))
    density = [count / length if length else 0.0 for count, length in tags]
    unit = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}.get(page.resolutionunit)
    axes: dict[str, Axis] = {}
    extra: dict[str, Any] = {}
    if file.is_ome:
        axes, extra = _ome(file.ome_metadata)
    elif unit_name(imagej.get("unit")):
        steps = [imagej.get("spacing", 1.0), *(1 / d if d else 0 for d in density)]
        for role, step in zip("ZYX", steps, strict=True):
            own = imagej.get(f"{role.lower()}unit", imagej["unit"])
            axes[role] = Axis.stated(role, step, own)
    if "finterval" in imagej:
        axes["T"] = Axis.stated("T", imagej["finterval"], imagej.get("tunit", "s"))
    roles = [role_of(letter) for letter in series.axes]
    dimensions = tuple(axes.get(role, Axis(role)) for role in roles)
    known = Metadata(dimensions, profile=page.iccprofile, **extra)
    if unit and not axes.get("X", Axis("X")).step:
        down, across = (d * 25400 / float(LENGTHS[unit][0]) for d in density)
        return known.with_density(down, across)
    return known


def _palette(file: Any) -> Array | None:
    """The colours that the values stand for. ImageJ's and OME's tables are only for display."""
    page = file.series[0].keyframe
    if page.photometric != _KIND.PALETTE or file.is_imagej or file.is_ome:
        return None
    table = page.colormap.T
    return (table >> 8 if table.max() > 255 else table).astype(np.uint8)


def _load(path: Path) -> Any:
    with _opened(path) as file:
        series, palette = file.series[0], _palette(file)
        page = series.keyframe
        inks = page.photometric == _KIND.SEPARATED
        if series.nbytes <= IN_MEMORY_BYTES or palette is not None or inks:
            pixels = series.asarray()
        elif series.dataoffset is not None:
            dtype = file.byteorder + series.dtype.char
            pixels = np.memmap(path, dtype, "r", series.dataoffset, series.shape)
        else:
            pixels = zarr.open_array(series.aszarr(level=0), mode="r")
        if palette is not None:
            pixels = palette[pixels]
        if inks:
            pixels = from_cmyk(pixels, page.iccprofile)
        if page.photometric == _KIND.MINISWHITE and series.dtype.kind in "bu":
            pixels = 2**page.bitspersample - 1 - np.asarray(pixels)
        if isinstance(pixels, np.ndarray):
            return pixels
        lazy = OnDisk(path, pixels)
        weakref.finalize(lazy, file.close)  # reading opens it again
        return lazy


def open_tiff(path: Path) -> Source:
    """The first series, at full resolution."""
    with _opened(path) as file:
        if not file.series:
            raise damaged(path, "it holds no image")
        series, metadata, notes = file.series[0], _metadata(file), []
        page, shape, dimensions = series.keyframe, list(series.shape), list(metadata.dimensions)
        _check(path, series)
        if len(file.series) > 1:
            notes.append(f"Only the first of the file's {len(file.series)} images was read.")
        if _palette(file) is not None:
            shape, dimensions = [*shape, 3], [*dimensions, Axis("S")]
        if page.photometric == _KIND.MINISWHITE and series.dtype.kind in "bu":
            notes.append("The file stores white as zero, so its values were inverted.")
        if page.photometric == _KIND.SEPARATED:
            if (series.axes, shape[-1], series.dtype) != ("YXS", 4, np.uint8):
                raise Refusal(f"{path.name} holds inks other than 8-bit CMYK: save it as RGB.")
            shape[-1], metadata = 3, replace(metadata, profile=None)
            notes.append("CMYK was converted to sRGB.")
        orientation = int(page.tags.valueof("Orientation", 1))
    metadata = replace(metadata, dimensions=tuple(dimensions), orientation=orientation)
    return Source(tuple(shape), metadata, partial(_load, path), tuple(notes))
