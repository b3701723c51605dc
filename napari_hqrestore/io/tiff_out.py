"""OME-TIFF and ImageJ TIFF out."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import tifffile

from .metadata import UNITS, Axis
from .outgoing import Outgoing
from .tiff import IMMERSIONS

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_CLASSIC_BYTES = 2**32 - 2**26


def _is_large(image: Outgoing) -> bool:
    return math.prod(image.shape) * image.dtype.itemsize > _CLASSIC_BYTES


def _write(path: Path, image: Outgoing, **options: Any) -> None:
    """tifffile lays out the file, and the pixels follow in blocks."""
    samples = image.size("S")
    if dpi := image.known.density():
        options = {"resolution": dpi[::-1], "resolutionunit": "inch"} | options
    if samples > 1:
        extra = samples - (3 if samples in (3, 4) else 1)
        options["planarconfig"] = "contig"
        options["extrasamples"] = ["unassalpha" if samples < 5 else "unspecified"] * extra or None
    place = tifffile.imwrite(
        path,
        shape=image.shape[:-1] if samples == 1 and "S" in image.known.axes else image.shape,
        dtype=image.dtype,
        photometric="rgb" if samples in (3, 4) else "minisblack",
        iccprofile=image.known.profile,
        software="napari-hqrestore",
        returnoffset=True,
        **options,
    )
    assert place is not None
    with path.open("r+b") as stream:
        stream.seek(place[0])
        image.pour(stream)


def _symbol(axis: Axis) -> str:
    return str(UNITS[axis.unit][1]) if axis.unit in UNITS else "pixel"


def _node(parent: Element, tag: str, **values: Any) -> Element:
    texts = {key: _NOT_XML.sub("\ufffd", str(value)) for key, value in values.items() if value}
    return SubElement(parent, tag, texts)


def _ome_xml(image: Outgoing) -> str:
    """Not by tifffile, which would let a quote in a channel's name end the attribute."""
    known, optics = image.known, image.known.optics
    root = Element("OME", xmlns=_SCHEMA, Creator="napari-hqrestore")
    medium = next((k for k, n in IMMERSIONS.items() if n == optics.get("immersion_index")), None)
    lens = _node(root, "Instrument", ID="Instrument:0")
    _node(lens, "Objective", ID="Objective:0", LensNA=optics.get("na"), Immersion=medium)
    entry = _node(root, "Image", ID="Image:0")
    _node(entry, "Description").text = image.record
    _node(entry, "InstrumentRef", ID="Instrument:0")
    _node(entry, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=optics.get("sample_index"))
    samples, order = image.size("S"), known.axes.replace("S", "")[::-1]
    values: dict[str, Any] = {f"Size{role}": image.size(role) for role in "XYZCT"}
    values["SizeC"] *= samples
    for axis in known.dimensions:
        if axis.step and axis.role in "TZYX" and (axis.role != "T" or axis.unit in UNITS):
            key = "TimeIncrement" if axis.role == "T" else f"PhysicalSize{axis.role}"
            values |= {key: axis.step, f"{key}Unit": _symbol(axis)}
    pixels = _node(
        entry,
        "Pixels",
        ID="Pixels:0",
        DimensionOrder=order + "".join(role for role in "CZT" if role not in order),
        Type={"float32": "float", "float64": "double"}.get(image.dtype.name, image.dtype.name),
        Interleaved="true" if samples > 1 else None,
        **values,
    )
    for number in range(image.size("C")):
        own: dict[str, Any] = {
            "Name": known.channels,
            "EmissionWavelength": np.ravel(optics.get("wavelength", ())),
            "ExcitationWavelength": np.ravel(optics.get("excitation", ())),
        }
        values = {key: each[number] for key, each in own.items() if len(each) == image.size("C")}
        _node(pixels, "Channel", ID=f"Channel:0:{number}", SamplesPerPixel=samples, **values)
    _node(pixels, "TiffData", IFD="0", PlaneCount=math.prod(map(image.size, "ZCT")))
    return '<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "us-ascii").decode()


def write_ome_tiff(path: Path, image: Outgoing) -> None:
    """The record is the image's Description."""
    _write(path, image, description=_ome_xml(image), metadata=None, bigtiff=_is_large(image))


def write_imagej(path: Path, image: Outgoing) -> None:
    """The record is the text of Image > Show Info."""
    known, options = image.known, {}
    axes = {axis.role: axis for axis in known.dimensions if axis.step}
    entries: dict[str, Any] = {"axes": known.axes, "Info": image.record}
    for role, key in (("X", "unit"), ("Y", "yunit"), ("Z", "zunit"), ("T", "tunit")):
        if role in axes and (role == "X" or axes[role].unit != getattr(axes.get("X"), "unit", 0)):
            symbol = _symbol(axes[role]).replace("µ", "u").replace("Å", "angstrom")
            entries[key] = {"in": "inch", "s": "sec"}.get(symbol, symbol)
    for role, key in (("Z", "spacing"), ("T", "finterval")):
        if role in axes:
            entries[key] = axes[role].step
    if "X" in axes and "Y" in axes:
        resolution = tuple(1 / (axes[role].step or 1) for role in "XY")
        options = {"resolution": resolution, "resolutionunit": "none"}
    if image.size("C") > 1:
        entries["mode"] = "composite"
    if len(known.channels) == image.size("C"):
        entries["Labels"] = list(known.channels) * image.size("Z") * image.size("T")
    _write(path, image, imagej=True, metadata=entries, truncate=_is_large(image), **options)
