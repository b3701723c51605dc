"""Finds every image of a Zarr store: in a plate, a well, a collection or any other group.

The attributes are not validated. A validator would refuse much that other programs write,
such as a channel with no window.
"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...core.numerics.notes import Note, info, warning
from ..channels import Channel, channel_fields
from ..extras import Extra
from ..metadata import Axis, Metadata
from ..source import MAX_DECODED, OnDisk, Refusal, Source, check_planes, check_size, split_along
from .axes import POSITION, roles
from .chunks import as_stored
from .companion import with_companion

#: The names of the groups that hold no images to restore.
_NO_IMAGES = ("labels", "tables", "OME")
_UNSUPPORTED = re.compile("codec|compressor|data.?type|chunk.grid|transformer|extension", re.I)
_ATTRIBUTES_READ = ("ome", "multiscales", "omero", "_ARRAY_DIMENSIONS")
_LABELS_LEFT_OUT = info("left-out", "Its labels were left out.")


def is_zarr(folder: Path) -> bool:
    """Whether a folder is a Zarr group or array, whatever its name."""
    return any((folder / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _node(root: Path, folder: Path) -> Any:
    try:
        return zarr.open(folder, mode="r")
    except (ValueError, KeyError, TypeError) as error:
        if is_zarr(folder) and _UNSUPPORTED.search(str(error)):
            raise Refusal(
                f"{root.name} uses a part of Zarr that is not supported ({str(error)[:120]}): "
                "save it again with a standard codec and type."
            ) from error
        raise


def _ome(node: Any) -> Mapping[str, Any]:
    """A node's NGFF attributes, which are under "ome" in 0.5 and at the top level in 0.4."""
    attributes = node.attrs.asdict()
    return attributes.get("ome", attributes)


def _with_extras(known: Metadata, node: Any) -> Metadata:
    others = {k: v for k, v in node.attrs.asdict().items() if k not in _ATTRIBUTES_READ}
    extras = (Extra(f"attribute {key}", json.dumps(value)) for key, value in others.items())
    return replace(known, extras=tuple(extras))


def _colour(channel: Mapping[str, Any]) -> tuple[int, int, int] | None:
    digits = re.fullmatch("#?([0-9a-f]{6})([0-9a-f]{2})?", str(channel.get("color")), re.I)
    if not digits:
        return None
    red, green, blue = bytes.fromhex(digits[1])
    return red, green, blue


def _with_stage_and_times(known: Metadata, shape: tuple[int, ...]) -> Metadata:
    """Derive the stage position and the frame times from the axes' origins and steps."""
    stage, times = {}, known.times
    for axis, count in zip(known.dimensions, shape, strict=True):
        if axis.role in "ZYX" and axis.step and axis.microns:
            stage[axis.role] = axis.origin * (axis.microns / axis.step)
        elif axis.role == "T" and axis.step and (interval := axis.seconds):
            start = axis.origin * (interval / axis.step)
            times = tuple(start + frame * interval for frame in range(count))
    return replace(known, stage=stage if any(stage.values()) else {}, times=times)


def _multiscale(root: Path, array: Any, pyramid: Mapping[str, Any], omero: Any) -> Metadata:
    if "coordinateSystems" in pyramid:
        raise Refusal(f"{root.name} is of an OME-Zarr version above 0.5: save it as 0.4 or 0.5.")
    # Up to 0.2 the axes were fixed, and 0.3 has only their names.
    listed = pyramid.get("axes") or "tczyx"[-array.ndim :]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in listed]
    steps, origins = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (pyramid["datasets"][0], pyramid):
        for transform in owner.get("coordinateTransformations") or ():
            if transform["type"] != "identity" and not {"scale", "translation"} & set(transform):
                raise Refusal(
                    f"{root.name} has a {transform['type']} transformation in a form that is not "
                    "supported: save it with its scale and translation as lists of numbers."
                )
            factor = transform.get("scale", 1.0)
            steps, origins = steps * factor, origins * factor + transform.get("translation", 0.0)
    letters = roles(array.shape, [a["name"] for a in axes], [a.get("type") for a in axes])
    sides = zip(letters, steps.tolist(), axes, origins.tolist(), strict=True)
    dimensions = (Axis.stated(role, abs(step), a.get("unit"), at) for role, step, a, at in sides)
    channels = omero.get("channels") or []
    if len(channels) != (array.shape[letters.index("C")] if "C" in letters else 1):
        channels = []
    fields = channel_fields([Channel(str(c.get("label") or ""), _colour(c)) for c in channels])
    if len(channels) > 1 and set(fields["colours"]) == {(255, 255, 255)}:
        fields["colours"] = ()  # White is what is written for a channel with no colour.
    name = str(pyramid.get("name") or omero.get("name") or "").strip("/")
    descending = "Z" in letters and bool(steps[letters.index("Z")] < 0)
    return Metadata(tuple(dimensions), name=name, descending=descending, **fields)


def _plain(root: Path, folder: Path, array: Any) -> Metadata:
    """The metadata of an array that is not OME-Zarr.

    xarray keeps the coordinates along an axis in an array of that name, beside the image.
    """
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    names = names if names and len(names) == array.ndim else [None] * array.ndim
    dimensions, channels = [], ()
    for role, name, count in zip(roles(array.shape, names), names, array.shape, strict=True):
        axis = Axis(role)
        beside = name and folder != root and is_zarr(folder.parent / name)
        line = _node(root, folder.parent / name) if beside else None
        if isinstance(line, zarr.Array) and line.shape == (count,):
            values: Any = line[...]
            if role == "C" and values.dtype.kind in "UTO":
                channels = tuple(values.tolist())
            elif role in "TZYX" and values.dtype.kind in "iuf" and count > 1:
                step = (float(values[-1]) - float(values[0])) / (count - 1)
                if np.allclose(np.diff(values.astype(float)), step, rtol=1e-2, atol=0):
                    unit = str(line.attrs.get("units", "")).split(" since ")[0]
                    axis = Axis.stated(role, abs(step), unit, float(values[0]))
        dimensions.append(axis)
    return Metadata(tuple(dimensions), channels)


def _sources(
    root: Path, array: Any, known: Metadata, name: tuple[str, ...], notes: tuple[Note, ...]
) -> Iterator[Source]:
    """One source for an array, or one for each of its positions."""
    check_size(root, array.shape)
    check_size(root, array.chunks, MAX_DECODED)
    sizes = zip(known.axes, array.shape, strict=True)
    check_planes(root, ((role, n) for role, n in sizes if role != POSITION))
    position_axes = [n for n, role in enumerate(known.axes) if role == POSITION]
    array, on_chunks = as_stored(array)
    whole = Source(array.shape, known, partial(OnDisk, root, array), (*notes, *on_chunks))
    for position, part in split_along(root, whole, position_axes):
        known = _with_stage_and_times(part.metadata, part.shape)
        yield replace(part, metadata=known, name="_".join([*name, *map(str, position)]))


def _series(root: Path, folder: Path) -> list[str]:
    listed = _ome(_node(root, folder / "OME")) if is_zarr(folder / "OME") else {}
    return list(listed.get("series") or ())


def _children(root: Path, folder: Path, ome: Mapping[str, Any]) -> list[str]:
    """The paths that a group lists. A plate's list comes before that of bioformats2raw."""
    if "plate" in ome:
        return [well["path"] for well in ome["plate"]["wells"]]
    if "well" in ome:
        return [field["path"] for field in ome["well"]["images"]]
    if series := _series(root, folder):
        return series
    # Symbolic links are not followed, since they may form a loop.
    names = (p.name for p in folder.iterdir() if is_zarr(p) and not p.is_symlink())
    return sorted(
        (name for name in names if name not in _NO_IMAGES),
        key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name),
    )


def _walk(root: Path, parts: tuple[str, ...], absent: list[str]) -> Iterator[Source]:
    folder = root.joinpath(*parts)
    node = _node(root, folder)
    if isinstance(node, zarr.Array):
        if not parts or (node.ndim > 1 and node.dtype.kind in "buif"):
            keys = sorted({"scale_factor", "add_offset"} & set(node.attrs))
            notes = tuple(
                info("not-unpacked", f"The array's {key} was not applied.") for key in keys
            )
            known = _with_extras(_plain(root, folder, node), node)
            yield from _sources(root, node, known, parts, notes)
        return
    ome = _ome(node)
    if "image-label" in ome or ("labels" in ome and "multiscales" not in ome):
        return
    if "multiscales" in ome:
        notes = (_LABELS_LEFT_OUT,) if is_zarr(folder / "labels") else ()
        pyramids: dict[str, Any] = {}
        for pyramid in ome["multiscales"]:  # Several pyramids may start from the same pixels.
            pyramids.setdefault(pyramid["datasets"][0]["path"], pyramid)
        for number, (path, pyramid) in enumerate(pyramids.items()):
            if not is_zarr(folder / path):
                raise ValueError(f"its array {'/'.join([*parts, path])} is missing")
            array = _node(root, folder / path)
            known = _with_extras(_multiscale(root, array, pyramid, ome.get("omero") or {}), node)
            name = (*parts, str(number)) if len(pyramids) > 1 else parts
            yield from _sources(root, array, known, name, notes)
        return
    for child in _children(root, folder, ome):
        if {"", ".", ".."} & set(steps := child.strip("/").split("/")):
            raise ValueError(f"it lists the path {child!r}")
        if is_zarr(folder.joinpath(*steps)):
            yield from _walk(root, (*parts, *steps), absent)
        else:
            absent.append("/".join([*parts, *steps]))


def open_zarr(path: Path) -> list[Source]:
    """The finest level of each image, named by its path in the store."""
    if path.is_file():
        raise Refusal(f"{path.name} is a file, and only Zarr folders are read: unpack it.")
    absent: list[str] = []
    found = list(_walk(path, (), absent))
    if not found:
        raise Refusal(f"{path.name} holds only labels, or no image at all: name an image's folder.")
    if absent:
        words = f"{path.name} lists {', '.join(absent)}, which it does not hold."
        found = [source.with_notes(warning("missing-images", words)) for source in found]
    return with_companion(path, found, _series(path, path))
