"""Reads and writes OME-XML through ome-types, which is imported late because that is slow."""

import html
import json
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from typing import Any
from xml.etree.ElementTree import Element, tostring
from xml.sax.saxutils import escape

from ..channels import Channel, channel_fields
from ..extras import Extra
from ..metadata import Axis, Metadata
from ..optics import IMMERSIONS, Optics, shared
from ..output.outgoing import Outgoing
from ..units import UNITS, convert, unit_name
from .extras import ANNOTATIONS, extras_of, tag_of
from .optics import channel_attributes, lens_of, quantity, read_optics

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
#: The fields of an OME image that restoration does not change, and that are copied to the output.
_KEPT = ("imaging_environment", "stage_label")
#: The elements that are removed before ome-types parses a document. It does not need them, and
#: they can outnumber all others a hundred to one.
_UNUSED = ("StructuredAnnotations", "ROI", "ROIRef", "TiffData", "BinData")


@dataclass(frozen=True)
class Document:
    """What an OME-XML document says."""

    #: The ome-types model of each image, or None for one that could not be parsed.
    images: list[Any] = field(default_factory=list)
    extras: list[tuple[Extra, ...]] = field(default_factory=list)
    instruments: list[Any] = field(default_factory=list)
    #: The well of each image of a plate, such as "B3", by the image's ID.
    wells: dict[str, str] = field(default_factory=dict)


def _lenient(kind: Any, values: dict[str, Any]) -> Any:
    """Build an element without the values that the schema forbids, such as a wavelength of 0."""
    values = {
        key: [part for part in value if part is not None] if isinstance(value, list) else value
        for key, value in values.items()
        if value is not None and not (isinstance(value, float) and not math.isfinite(value))
    }
    for key, value in list(values.items()):
        # Units are often misspelt, as in "um".
        if key.endswith("_unit") and isinstance(value, str):
            units = type(kind.model_fields[key].default)
            values[key] = getattr(units, str(unit_name(value)).upper(), value)
    while True:
        try:
            return kind(**values)
        except ValueError as error:
            faults: list[Any] = getattr(error, "errors", list)()
            wrong = {str(fault["loc"][0]) for fault in faults if fault["loc"]} & set(values)
            if not wrong:
                return None
            # Without its unit, a number would be taken to be in the default one.
            wrong |= {key.removesuffix("_unit") for key in wrong}
            values = {key: value for key, value in values.items() if key not in wrong}


def _model(xml: str) -> Any:
    """Parse OME-XML leniently, since few microscopes write a wholly valid document."""
    from ome_types import from_xml
    from xsdata.formats.dataclass.parsers.config import ParserConfig

    factory: Any = _lenient
    options: Any = {"config": ParserConfig(class_factory=factory, fail_on_unknown_properties=False)}
    with warnings.catch_warnings(action="ignore"):
        with suppress(Exception):
            return from_xml(xml.encode(), parser_kwargs=options)
        # Upgrading an older schema needs lxml. Nearly all the elements that we use have kept their
        # names, so it is enough to change the namespace.
        xml = re.sub(r"(?i)Schemas/OME/20\d\d-\d\d", "Schemas/OME/2016-06", xml)
        return from_xml(xml.encode(), parser_kwargs=options)


def parse(root: Element) -> Document:
    """Read a document, which is changed on the way."""
    found = Document([None] * len(root.findall("{*}Image")), list(extras_of(root)))
    for parent in list(root.iter()):
        parent[:] = [node for node in parent if tag_of(node) not in _UNUSED]
    for number, node in enumerate(root.iterfind("{*}Image")):
        for pixels in node.iterfind("{*}Pixels"):  # These identify the images if some are dropped.
            pixels.set("ID", f"Pixels:{number}")
    with suppress(Exception):  # The pixels are still readable, and the reader notes the loss.
        model = _model(tostring(root, "unicode"))
        for image in model.images:
            found.images[int(image.pixels.id.rpartition(":")[2])] = image
        found.instruments.extend(model.instruments)
        found.wells.update(_wells(model))
    return found


def _colour(channel: Any) -> Any:
    stated = "color" in channel.model_fields_set
    return tuple(channel.color.as_rgb_tuple()[:3]) if stated else None


def describe(document: Document, number: int) -> tuple[dict[str, Axis], dict[str, Any]]:
    """An image's axes by role, and its other fields of `Metadata`."""
    image = document.images[number]
    pixels, (instrument, lens) = image.pixels, lens_of(image, document.instruments)
    keys = {role: f"physical_size_{role.lower()}" for role in "ZYX"} | {"T": "time_increment"}
    axes = {
        role: Axis.stated(role, getattr(pixels, key), getattr(pixels, f"{key}_unit").name.lower())
        for role, key in keys.items()
    }
    planes = sorted(pixels.planes, key=lambda plane: (plane.the_t, plane.the_z, plane.the_c))
    stage, times = {}, {}
    for role in "zyx":
        places = [quantity(plane, f"position_{role}", "micrometer") for plane in planes[:1]]
        places.append(quantity(image.stage_label, role, "micrometer"))
        if found := [place for place in places if place is not None]:
            stage[role.upper()] = found[0]
    for plane in reversed(planes):
        if (time := quantity(plane, "delta_t", "second")) is not None:
            times[plane.the_t] = time
    channels = [
        Channel(own.name or "", _colour(own), read_optics(own, image, instrument, lens))
        for own in pixels.channels
    ]
    first = [plane for plane in planes if plane.the_t == plane.the_c == 0]
    heights = [z for plane in first if (z := quantity(plane, "position_z", "meter")) is not None]
    return axes, {
        **channel_fields(channels, Optics(na=lens.lens_na if lens else None)),
        "descending": bool(heights) and heights[-1] < heights[0],
        "name": image.name or "",
        "stage": stage,
        "times": tuple(times[t] for t in sorted(times)) if len(times) == pixels.size_t else (),
        "date": image.acquisition_date,
        "extras": document.extras[number],
        "ome": image,
        "instrument": instrument,
    }


def _wells(document: Any) -> dict[str, str]:
    return {
        sample.image_ref.id: f"{'A' * (well.row // 26)}{chr(65 + well.row % 26)}{well.column + 1}"
        for plate in document.plates
        for well in plate.wells
        for sample in well.well_samples
        if sample.image_ref
    }


def _fields(node: Any, parts: set[str]) -> dict[str, Any]:
    """Copy the fields that an element sets, without references to IDs that are not in `parts`."""
    from ome_types import model

    def copy(value: Any) -> Any:
        if isinstance(value, list):
            return [new for new in map(copy, value) if new is not None]
        if isinstance(value, model.Reference) and getattr(value, "id", None) not in parts:
            return None
        return type(value)(**_fields(value, parts)) if hasattr(value, "model_fields_set") else value

    stated = {key: copy(getattr(node, key)) for key in getattr(node, "model_fields_set", ())}
    return {key: value for key, value in stated.items() if value is not None}


def _instrument(
    known: Metadata, annotations: set[str]
) -> tuple[dict[str, Any], dict[str, Any], set[str]]:
    """The instrument, the settings of its objective, and the IDs that may be referred to."""
    groups = [group for _, group in known.instrument or () if isinstance(group, list)]
    parts = {part.id for group in groups for part in group if not part.id.startswith("Annot")}
    parts |= annotations
    instrument = _fields(known.instrument, parts) | {"id": "Instrument:0"}
    own = lens_of(known.ome, [known.instrument])[1] if known.instrument else None
    lens = _fields(own, parts) | {"id": "Objective:0"}
    settings = _fields(getattr(known.ome, "objective_settings", None), parts)
    optics = shared(known.optics)
    if optics.na:
        lens["lens_na"] = optics.na
    if index := optics.immersion_index:
        settings["refractive_index"] = index
        lens.setdefault("immersion", next((k for k, n in IMMERSIONS.items() if n == index), None))
    return instrument | {"objectives": [lens]}, settings | {"id": lens["id"]}, parts


def _channels(image: Outgoing, parts: set[str]) -> Iterator[dict[str, Any]]:
    known, count = image.known, image.size("C")

    def each(values: Any) -> Any:
        return values if len(values) == count else [None] * count

    originals = each(known.ome.pixels.channels if known.ome else ())
    optics = known.optics_of(count)
    rows = zip(originals, each(known.channels), each(known.colours), optics, strict=True)
    for number, (old, name, colour, own) in enumerate(rows):
        values = channel_attributes(own) if old is None else _fields(old, parts)
        if name:
            values["name"] = _NOT_XML.sub("\ufffd", name)
        if colour and (old is None or colour != _colour(old)):
            values["color"] = tuple(map(int, colour))
        yield values | {"id": f"Channel:0:{number}", "samples_per_pixel": image.size("S")}


def _planes(image: Outgoing, parts: set[str]) -> list[dict[str, Any]]:
    """The Plane elements, with times and positions. The source's are kept if the sizes match."""
    known, sizes = image.known, tuple(map(image.size, "TCZ"))
    old = known.ome and known.ome.pixels
    if old and old.planes and (old.size_t, len(old.channels) or old.size_c, old.size_z) == sizes:
        return [_fields(plane, parts) for plane in old.planes]
    axes = {axis.role: axis for axis in known.dimensions if axis.role in "ZYX"}
    origins = {r: convert(a.origin, a.unit, "micrometer") for r, a in axes.items() if a.origin}
    stage = {r: at for r, at in {**origins, **known.stage}.items() if at is not None}
    z_step = (axes["Z"].microns or 0.0) if "Z" in axes else 0.0
    z_step, times = -z_step if known.descending else z_step, known.times
    planes = []
    for t, c, z in product(*map(range, sizes)) if stage or times else ():
        plane: dict[str, Any] = {"the_t": t, "the_c": c, "the_z": z}
        for role in stage.keys() & set("ZYX"):
            key = f"position_{role.lower()}"
            plane |= {key: stage[role] + (z * z_step if role == "Z" else 0), f"{key}_unit": "µm"}
        planes.append(plane | ({"delta_t": times[t], "delta_t_unit": "s"} if times else {}))
    return planes


def _calibration(known: Metadata) -> dict[str, Any]:
    from ome_types.model import UnitsLength, UnitsTime

    values: dict[str, Any] = {}
    for axis in known.dimensions:
        if not axis.step or axis.role not in "TZYX":
            continue
        units: Any = UnitsTime if axis.role == "T" else UnitsLength
        base = "second" if axis.role == "T" else "micrometer"
        key = "time_increment" if axis.role == "T" else f"physical_size_{axis.role.lower()}"
        if axis.unit in UNITS and hasattr(units, axis.unit.upper()):
            values |= {key: axis.step, f"{key}_unit": units[axis.unit.upper()]}
        elif step := convert(axis.step, axis.unit, base):
            values |= {key: step, f"{key}_unit": units[base.upper()]}
        elif axis.role != "T":
            unit = units.REFERENCEFRAME if axis.unit else units.PIXEL
            values |= {key: axis.step, f"{key}_unit": unit}
    return values


def to_xml(image: Outgoing) -> bytes:
    """The OME-XML for the ImageDescription tag of a TIFF that holds this image, in UTF-8."""
    from ome_types import OME

    known, order = image.known, image.known.axes.replace("S", "")[::-1]
    groups = (group for extra in image.of_kind(ANNOTATIONS) for group in extra.value)
    annotations = {key: text for group in groups for key, text in group.items()}
    instrument, settings, parts = _instrument(known, set(annotations))
    pixels = {
        "id": "Pixels:0",
        "dimension_order": order + "".join(role for role in "CZT" if role not in order),
        "type": {"float32": "float", "float64": "double"}.get(image.dtype.name, image.dtype.name),
        "interleaved": image.size("S") > 1,
        **{f"size_{role.lower()}": image.size(role) for role in "XYZT"},
        "size_c": image.size("C") * image.size("S"),
        **_calibration(known),
        "channels": list(_channels(image, parts)),
        "tiff_data_blocks": [{"ifd": 0, "plane_count": math.prod(map(image.size, "ZCT"))}],
        "planes": _planes(image, parts),
    }
    links = getattr(known.ome, "annotation_refs", ())
    entry = {key: value for key in _KEPT if (value := getattr(known.ome, key, None))} | {
        "id": "Image:0",
        "name": _NOT_XML.sub("\ufffd", known.name) or None,
        "acquisition_date": known.date,
        "description": json.dumps(image.record),
        "annotation_refs": [{"id": link.id} for link in links if link.id in parts],
        "instrument_ref": {"id": instrument["id"]},
        "objective_settings": settings,
        "pixels": pixels,
    }
    document: Any = OME(creator="napari-hqrestore")
    # Given at once, their links to the annotations would be looked up, and not found.
    document.instruments, document.images = [instrument], [entry]
    head, end, _ = document.to_xml(indent=0).strip().rpartition("</OME>")
    if annotations:
        head += f"<StructuredAnnotations>{''.join(annotations.values())}</StructuredAnnotations>"
    # Bio-Formats blanks the & of a numeric reference, and then drops the whole document.
    xml = re.sub(r"&#\w+;", lambda found: escape(html.unescape(found[0])), head + end)
    declaration = "" if xml.startswith("<?xml") else '<?xml version="1.0" encoding="UTF-8"?>'
    return (declaration + xml).encode()
