"""Leica LIF, through liffile."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...core.numerics.arrays import Array
from ...core.numerics.notes import info, warning
from ..channels import NAMED_COLOURS, Channel
from ..optics import TRANSMITTED, Optics, exciting, immersion_index, kind_of
from ..source import Source, damaged
from .common import (
    Fetch,
    all_indices,
    library,
    make_metadata,
    make_source,
    number,
    unique_names,
    unsupported,
)

_AXIS_WORDS = {"M": "position", "A": "rotation", "L": "loop"}
_HARDWARE = "Data/Image/Attachment[@Name='HardwareSetting']"
#: The wavelength, in nm, for which Leica gives a pinhole in Airy units unless it names another.
_AIRY_WAVELENGTH = 580.0
_NO_Y_AXIS = info(
    "axes-changed",
    "The scan has no Y axis, so it is read as one row, as thick as a pixel is wide. "
    "A blur acts along Z only if it has three dimensions.",
)


def _walk(parent: Element, folder: str = "") -> Iterator[tuple[str, Element]]:
    """Each image's name and element. `LifFile.images` would drop those with duplicate names."""
    for node in parent.iterfind("Children/Element"):
        name = folder + node.get("Name", "")
        kinds = ("Data/Image", "Data/SingleMoleculeDetection[@IsImage='true']")
        if any(node.find(kind) is not None for kind in kinds):
            yield name, node
        yield from _walk(node, f"{name} ")


def _entries(file: Any) -> list[tuple[str, Element]]:
    return [entry for top in file.xml_element.iterfind("Element") for entry in _walk(top)]


def _spectral(sizes: Mapping[str, int]) -> dict[str, int]:
    """The axes that together make the channels."""
    return {axis: n for axis, n in sizes.items() if axis[0] in "CλΛ"}


def _frame_axes(own: Any) -> dict[str, int]:
    """The axes along which frames are counted."""
    return {axis: n for axis, n in own.sizes.items() if axis not in own.frames.frame_dims}


@contextmanager
def _opened(path: Path, entry: int, fixed: Mapping[str, int]) -> Iterator[Fetch]:
    liffile = library("liffile", path)
    with liffile.LifFile(path) as file:
        name, node = _entries(file)[entry]
        own = liffile.LifImage(file, node, name)
        channels = list(all_indices(_spectral(own.sizes)))
        # The library cannot memory-map colour images, whose samples it has to reorder.
        mapped = None if "S" in own.sizes else own.asarray(out="memmap")

        def fetch(place: Mapping[str, Any]) -> Array:
            place = {**place, **fixed, **channels[place.get("C", 0)]}
            if mapped is not None:
                return mapped[tuple(place[axis] for axis in own.dims)]
            frame = own.frame(**{axis: place[axis] for axis in _frame_axes(own)})
            return frame[tuple(place[axis] for axis in own.frames.frame_dims)]

        yield fetch


def _in_use(setting: Element, tag: str) -> Iterator[Element]:
    """The elements with this tag, without the copies that are kept from before a spectral sweep."""
    for child in setting:
        if child.tag == tag:
            yield child
        elif not child.tag.startswith("PreLambda"):
            yield from _in_use(child, tag)


def _detected(setting: Element, main: Element) -> Iterator[Channel]:
    """A confocal scan's channels, which are its active detectors."""
    bands = {n.get("Channel"): n for each in (main, setting) for n in _in_use(each, "MultiBand")}
    lasers = _in_use(setting, "LaserLineSetting")
    lines = [number(n.get("LaserLine")) for n in lasers if number(n.get("IntensityDev")) > 0]
    scan = main.attrib | setting.attrib
    for detector in _in_use(setting, "Detector"):
        if detector.get("IsActive") == "1":
            band = bands.get(detector.get("Channel"), Element(""))
            centre = (number(band.get("LeftWorld")) + number(band.get("RightWorld"))) / 2
            laser = exciting(lines, centre)
            kind = "two-photon" if laser > centre > 0 else "confocal"
            kind = "STED" if scan.get("IsSTEDActive") == "1" else kind
            if detector.get("ScanType") == "TLD":
                kind = TRANSMITTED
            reference = number(scan.get("EmissionWavelengthForPinholeAiryCalculation"))
            airy = number(scan.get("PinholeAiry")) * (reference or _AIRY_WAVELENGTH)
            optics = Optics(kind, wavelength=round(centre, 1), excitation=laser)
            optics = replace(optics, pinhole=round(airy / centre, 3) if centre else None)
            name = band.get("DyeName", "").removeprefix("Leica/") or detector.get("Name", "")
            yield Channel(name, None, optics)


def _camera(node: Element) -> Channel:
    kind = kind_of([node.get("ContrastingMethodName"), "widefield"])
    light = number(node.get("EmissionWavelength"))
    return Channel(node.get("UserDefName", ""), None, Optics(kind, wavelength=light))


def _swept(channel: Channel, key: str, light: float) -> Channel:
    """One step of a sweep of the `key` wavelength, which is given in metres or nanometres."""
    light, optics = round(light * 1e9 if light < 1 else light, 1), channel.optics
    changes: dict[str, Any] = {key: light}
    if key == "wavelength" and optics.pinhole and optics.wavelength and light:
        changes["pinhole"] = round(optics.pinhole * optics.wavelength / light, 3)
    name = f"{channel.name} {light:g} nm".strip() if light else channel.name
    return replace(channel, name=name, optics=replace(optics, **changes))


def _channels(own: Any, main: Element) -> list[Channel]:
    node = own.xml_element
    stored = node.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    stored.sort(key=lambda each: number(each.get("BytesInc")))
    sequences = node.findall(f"{_HARDWARE}//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    camera = list(map(_camera, main.iter("WideFieldChannelInfo")))
    guesses = [c for each in sequences for c in _detected(each, main)], list(_detected(main, main))
    found = next((each for each in (*guesses, camera) if len(each) == len(stored)), None)
    spectral, channels = _spectral(own.sizes), []
    plain = {axis: n for axis, n in spectral.items() if axis[0] == "C"}
    for place in all_indices(spectral):
        index = np.ravel_multi_index([place[axis] for axis in plain], tuple(plain.values()))
        colour = NAMED_COLOURS.get(stored[index].get("LUTName", "").lower())
        channel = replace(found[index] if found else Channel(), colour=colour)
        for axis, key in (("λ", "wavelength"), ("Λ", "excitation")):
            if axis in place:
                light = number(own.coords[axis][place[axis]]) if axis in own.coords else 0.0
                channel = _swept(channel, key, light)
        channels.append(channel)
    return [] if "S" in own.sizes else channels


def _times(own: Any, fixed: Mapping[str, int]) -> list[float]:
    """The time points in seconds. The file has a timestamp for each frame, in storage order."""
    outer, stamps = _frame_axes(own), own.timestamps
    if "T" not in outer or stamps is None or len(stamps) != math.prod(outer.values()):
        return []
    seconds = ((stamps - stamps[0]) / np.timedelta64(1, "s")).reshape(tuple(outer.values()))
    return list(seconds[tuple(slice(None) if a == "T" else fixed.get(a, 0) for a in outer)])


def _stage(own: Any, main: Element, tile: int, count: int) -> dict[str, float]:
    """The stage's position in µm, with its axes swapped and then flipped to match the image's."""
    scan = own.tilescan
    metres = {r: main.get(f"StagePos{r}") for r in "XY" if main.get(f"StagePos{r}")}
    if scan is not None and len(scan) == count:
        metres = {r: scan.tiles[tile][f"pos_{r.lower()}"] for r in "XYZ"}
    listed = own.xml_element.find("Data/Image/Attachment[@Name='TileScanInfo']")
    flags = ({} if listed is None else listed.attrib) | main.attrib
    if flags.get("SwapXY") == "1":
        metres = {{"X": "Y", "Y": "X"}.get(role, role): at for role, at in metres.items()}
    signs = {role: -1 if flags.get(f"Flip{role}") == "1" else 1 for role in metres}
    return {role: number(at, signs[role] * 1e6) for role, at in metres.items()}


def _images(path: Path, entry: int, own: Any, name: str) -> Iterator[Source]:
    node, spectral = own.xml_element, _spectral(own.sizes)
    settings = (n for n in node.iterfind(f"{_HARDWARE}/*") if n.tag.endswith("SettingDefinition"))
    main = next(settings, Element(""))
    # LAS AF, before LAS X, keeps a flat list of records.
    records = {
        n.get("Attribute"): n.get("Variant") for n in node.iterfind("Data//FilterSettingRecord")
    }
    lens = records | main.attrib
    immersion = number(lens.get("RefractionIndex")) or immersion_index(lens.get("Immersion"))
    # In newer versions of the library, the coordinates of channels and colours are their names.
    places = {axis: own.coords.get(axis, ()) for axis in "TZYX"}
    steps = {axis: abs(at[1] - at[0]) for axis, at in places.items() if len(at) > 1}
    units = {n.get("DimID"): n.get("Unit") for n in node.iterfind("Data//DimensionDescription")}
    lengths = [role for role, key in zip("XYZ", "123", strict=True) if units.get(key) == "m"]
    microns = {role: number(steps.get(role), 1e6) for role in lengths}
    sizes, notes = {"Y": 1, **own.sizes, "C": math.prod(spectral.values())}, []
    if "Y" not in own.sizes:
        microns["Y"] = microns.get("X", 0.0)
        notes.append(_NO_Y_AXIS)
    separate = {a: n for a, n in own.sizes.items() if a not in spectral and a not in tuple("TZYXS")}
    channels, stamps = _channels(own, main), own.timestamps
    has_date = stamps is not None and len(stamps)
    for fixed in all_indices(separate):
        known = make_metadata(
            sizes,
            microns,
            channels,
            lens=Optics(None, number(lens.get("NumericalAperture")), immersion),
            times=_times(own, fixed),
            interval=number(steps.get("T")),
            stage=_stage(own, main, fixed.get("M", 0), separate.get("M", 1)),
            descending="Z" in steps and bool(places["Z"][1] < places["Z"][0]),
            date=stamps[0].astype("datetime64[ms]").item() if has_date else None,
        )
        words = [name, *(f"{_AXIS_WORDS.get(axis, 'part')} {i + 1}" for axis, i in fixed.items())]
        opener = partial(_opened, path, entry, fixed)
        yield make_source(path, sizes, own.dtype, opener, known, " ".join(words)).with_notes(*notes)


def _unsupported_content(own: Any) -> str | None:
    """What a valid image holds that cannot be read, or None if it can be read."""
    if own.xml_element.find("Data/Image") is None:
        return "photon arrival times (FLIM)"
    try:
        size = own.nbytes
    except (ValueError, AssertionError):
        return "channels of mixed types or layouts"
    if size > own.memory_block.size:
        return "an unfinished scan"
    return None if "X" in own.sizes else "a point measurement"


def open_lif(path: Path) -> list[Source]:
    """Every image and stage position. A tile scan's tiles are positions."""
    liffile = library("liffile", path)
    sources: list[Source] = []
    omitted: list[tuple[str, str]] = []
    with liffile.LifFile(path) as file:
        ends = {key: block.offset + block.size for key, block in file.memory_blocks.items()}
        for entry, (name, node) in enumerate(_entries(file)):
            for memory in node.iterfind("Memory"):
                end = ends.get(memory.get("MemoryBlockID"), math.inf)
                if number(memory.get("Size")) and end > path.stat().st_size:
                    raise damaged(path, "it ends before its last pixel")
            own = liffile.LifImage(file, node, name)
            if content := _unsupported_content(own):
                omitted.append((name, content))
            else:
                sources += _images(path, entry, own, name)
    if not sources:
        raise unsupported(path, omitted[0][1] if omitted else "a project with no image")
    notes = (warning("left-out", f"{n} was left out, since it holds {why}.") for n, why in omitted)
    return unique_names([sources[0].with_notes(*notes), *sources[1:]])
