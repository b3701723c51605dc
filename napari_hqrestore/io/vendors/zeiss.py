"""Zeiss CZI, through pylibCZIrw."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from ...core.numerics.arrays import Array
from ...core.numerics.notes import info, warning
from ...core.psf.optics import AWAY, TOWARDS
from ..channels import Channel
from ..metadata import Metadata
from ..optics import Optics, exciting, immersion_index, kind_of
from ..source import Source, check_planes
from .common import (
    Fetch,
    library,
    make_metadata,
    make_source,
    number,
    unique_names,
    unsupported,
)

_TYPES = {
    **dict.fromkeys(("Gray8", "Bgr24"), "u1"),
    **dict.fromkeys(("Gray16", "Bgr48"), "u2"),
    **dict.fromkeys(("Gray32Float", "Bgr96Float"), "f4"),
}
_CODECS = ("UnCompressed", "JpgXr", "Zstd0", "Zstd1")
#: The axes along which each index is a separate image, with the word that names it.
_IMAGE_AXES = {"S": "scene", "B": "block", "V": "view", "I": "light", "R": "rotation", "H": "phase"}
_IMAGE = "Metadata/Information/Image"
_Z_AXIS = {"FromObjectiveToSpecimen": 1, "FromSpecimenToObjective": -1}


def _optics(channel: Element) -> Optics:
    emitted = number(channel.findtext("EmissionWavelength"))
    band = re.fullmatch(r"([\d.]+)-([\d.]+)", channel.findtext("DetectionWavelength/Ranges") or "")
    # The channels of a spectral scan state only a detection band, so its centre is used.
    if band and not emitted:
        emitted = (number(band[1]) + number(band[2])) / 2
    lasers = (number(n.text) for n in channel.iterfind("LightSourcesSettings/*/Wavelength"))
    words = ("ChannelType", "AcquisitionMode", "ContrastMethod", "IlluminationType")
    return Optics(
        kind_of(map(channel.findtext, words)),
        wavelength=emitted,
        # ExcitationWavelength comes last, since it may be the dye's peak.
        excitation=exciting(lasers, emitted)
        or number(channel.findtext("IlluminationWavelength/SinglePeak"))
        or number(channel.findtext("ExcitationWavelength")),
        pinhole=number(channel.findtext("PinholeSizeAiry")),
    )


def _channel(root: Element, index: int) -> Channel:
    own = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel")
    node, display = (n[index] if 0 <= index < len(n) else Element("") for n in (own, shown))
    code = re.search(r"[0-9a-fA-F]{6}$", display.findtext("Color") or node.findtext("Color") or "")
    red, green, blue = bytes.fromhex(code[0] if code else "000000")
    name = node.get("Name") or display.get("Name", "")
    # An Airyscan's channel has a companion, named with a # after it, that states no optics.
    node = next((each for each in own if name == f"{each.get('Name')}#"), node)
    return Channel(name, (red, green, blue) if code else None, _optics(node))


def _z_run(root: Element) -> float:
    """A number with the sign of the change in Z from plane to plane."""
    places = f"{_IMAGE}/Dimensions/Z/Positions"
    offsets = [number(text) for text in root.findtext(f"{places}/List/Offsets", "").split()]
    step = number(root.findtext(f"{places}/Interval/Increment"))
    return offsets[-1] - offsets[0] if offsets else step


def _z_direction(root: Element) -> str | None:
    """Where the Z axis points, as libCZI documents it, and whether the planes follow it."""
    sign = _Z_AXIS.get(root.findtext(f"{_IMAGE}/Dimensions/Z/ZAxisDirection", ""), 0)
    step = sign * _z_run(root)
    return AWAY if step > 0 else TOWARDS if step < 0 else None


def _stage(
    scene: Element, sizes: Mapping[str, int], microns: Mapping[str, float]
) -> dict[str, float]:
    """The position of the first pixel. The file states the middle, and scenes differ in size."""
    listed = scene.find("Positions/Position")  # An LSM has this in place of CenterPosition.
    stated = {} if listed is None else dict(listed.attrib)
    stated |= zip("XY", filter(None, scene.findtext("CenterPosition", "").split(",")), strict=False)
    half = {role: (sizes[role] - 1) / 2 * microns[role] for role in "XY"}
    return {r: number(number(stated[r]) - half.get(r, 0)) for r in "XYZ" if r in stated}


def _date(root: Element) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(root.findtext(f"{_IMAGE}/AcquisitionDateAndTime", ""))
    return None


def _metadata(
    root: Element, sizes: Mapping[str, int], indices: Mapping[str, Sequence[int]], scene: Element
) -> Metadata:
    lenses = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = [n.get("Id") for n in root.iterfind(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")]
    lenses = [n for n in lenses if n.get("Id") in used] or lenses
    lens = lenses[0] if len(lenses) == 1 else Element("")
    clock = f"{_IMAGE}/Dimensions/T/Positions"
    offsets = [number(text) for text in root.findtext(f"{clock}/List/Offsets", "").split()]
    scale = "Metadata/Scaling/Items/Distance[@Id='{}']/Value"
    microns = {role: number(root.findtext(scale.format(role)), 1e6) for role in "ZYX"}
    immersion = (
        number(lens.findtext("ImmersionRefractiveIndex"))
        or number(root.findtext(f"{_IMAGE}/ObjectiveSettings/RefractiveIndex"))
        or immersion_index(lens.findtext("Immersion"))
    )
    return make_metadata(
        sizes,
        microns,
        [_channel(root, index) for index in indices["C"]],
        lens=Optics(None, number(lens.findtext("LensNA")), immersion),
        z_direction=_z_direction(root),
        times=[offsets[t] for t in indices["T"] if 0 <= t < len(offsets)],
        interval=number(root.findtext(f"{clock}/Interval/Increment")),
        stage=_stage(scene, sizes, microns),
        descending=_z_run(root) < 0,
        date=_date(root),
    )


@contextmanager
def _opened(
    path: Path,
    fixed: Mapping[str, int],
    indices: Mapping[str, Sequence[int]],
    kinds: Mapping[int, str],
    corner: tuple[int, int],
) -> Iterator[Fetch]:
    with library("pylibCZIrw.czi", path).open_czi(str(path)) as file:

        def fetch(place: Mapping[str, Any]) -> Array:
            y, x = place["Y"], place["X"]
            plane = {role: own[place.get(role, 0)] for role, own in indices.items()}
            pixels = file.read(
                roi=(corner[0] + x.start, corner[1] + y.start, x.stop - x.start, y.stop - y.start),
                plane={**fixed, **plane},
                scene=fixed.get("S"),
                pixel_type=kinds[plane["C"]],
            )
            return pixels[..., ::-1][..., place.get("S", 0)]  # Colour is stored blue first.

        yield fetch


def _image(
    path: Path, root: Element, fixed: dict[str, int], blocks: list[Any], name: str
) -> Source:
    planes = [{"T": 0, "C": 0, "Z": 0} | block.coordinate.to_dict() for block in blocks]
    kinds = {plane["C"]: block.pixelType.name for plane, block in zip(planes, blocks, strict=True)}
    colour = {kind.startswith("Bgr") for kind in kinds.values()}
    if len(colour) > 1 or not set(kinds.values()) <= set(_TYPES):
        raise unsupported(path, f"pixels of type {' and '.join(sorted(set(kinds.values())))}")
    if any(block.get_compression_mode().name not in _CODECS for block in blocks):
        raise unsupported(path, "a compression other than JPEG XR or Zstandard")
    indices: dict[str, Sequence[int]] = {
        role: sorted({plane[role] for plane in planes}) for role in "TCZ"
    }
    # A Z plane that was skipped keeps its place, so that the spacing stays right.
    indices["Z"] = range(indices["Z"][0], indices["Z"][-1] + 1)
    sizes = {role: len(own) for role, own in indices.items()}
    check_planes(path, sizes.items())
    notes = []
    if missing := math.prod(sizes.values()) - len({(s["T"], s["C"], s["Z"]) for s in planes}):
        message = f"{missing} planes were never recorded, and are read as zeros."
        notes.append(warning("missing-planes", message))
    tiles = {(r.x, r.y, r.x + r.w, r.y + r.h) for r in (block.logicalRect for block in blocks)}
    left, top, right, bottom = zip(*tiles, strict=True)
    sizes |= {"Y": max(bottom) - min(top), "X": max(right) - min(left), "S": 3 * colour.pop()}
    if len(tiles) > 1:
        message = f"{len(tiles)} tiles were composed as the file places them. Any gap is zero."
        notes.append(info("mosaic", message))
    scene = root.find(f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index='{fixed.get('S', 0)}']")
    scene = Element("") if scene is None else scene
    if name:
        words = [*(n.get("Name") for n in scene.iterfind("Shape")), scene.get("Name")]
        own = " ".join(dict.fromkeys(filter(None, words)))
        name = re.sub(r"^scene \d+", lambda match: own or match[0], name)
    dtype = np.result_type(*(_TYPES[kind] for kind in kinds.values()))
    opener = partial(_opened, path, fixed, indices, kinds, (min(left), min(top)))
    # The trail is XML within the XML, with an element for each step of processing.
    steps = root.findtext("Metadata/CustomAttributes/AuditTrail", "")
    known = replace(_metadata(root, sizes, indices, scene), is_deconvolved="<Deconvol" in steps)
    return make_source(path, sizes, dtype, opener, known, name).with_notes(*notes)


def open_czi(path: Path) -> list[Source]:
    """Each scene at full resolution. Scenes may differ in size, so their subblocks give it."""
    groups: dict[tuple[tuple[str, int], ...], list[Any]] = defaultdict(list)

    def collect(_: int, block: Any) -> bool:
        plane = block.coordinate.to_dict()
        groups[tuple((axis, plane[axis]) for axis in _IMAGE_AXES if axis in plane)].append(block)
        return True

    with library("pylibCZIrw.czi", path).open_czi(str(path)) as file:
        root = fromstring(file.raw_metadata)
        file.enumerate_subblocks_subset(collect, only_layer0=True)
    if not groups:
        raise unsupported(path, "no image at full resolution")
    varied = {axis for key in groups for axis, _ in set(key) - set(min(groups))}
    sources = []
    for key, blocks in sorted(groups.items()):
        name = " ".join(f"{_IMAGE_AXES[axis]} {index + 1}" for axis, index in key if axis in varied)
        sources.append(_image(path, root, dict(key), blocks, name))
    return unique_names(sources)
