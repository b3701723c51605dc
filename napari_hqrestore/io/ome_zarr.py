"""OME-Zarr 0.4 and 0.5 and plain Zarr arrays in, and OME-Zarr 0.5 out."""

import json
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v04, v05

from ..core.numerics.arrays import Shape
from .metadata import UNITS, Axis, Metadata, role_of
from .outgoing import Outgoing
from .source import MOST_AT_ONCE, OnDisk, Refusal, Source, check_claim


def unnamed(shape: tuple[int, ...]) -> Metadata:
    """For an array that comes with nothing but its shape."""
    colour = len(shape) > 2 and shape[-1] in (3, 4)
    axes = ("YXS" if colour else "YX")[-len(shape) :].rjust(len(shape), "Q")
    return Metadata(tuple(map(Axis, axes)))


def _metadata(image: Any) -> Metadata:
    pyramid = image.multiscales[0]
    steps, origins = np.ones(len(pyramid.axes)), np.zeros(len(pyramid.axes))
    own = pyramid.datasets[0].coordinateTransformations
    for transform in [*own, *(pyramid.coordinateTransformations or [])]:
        factor = getattr(transform, "scale", 1.0)
        steps, origins = steps * factor, origins * factor + getattr(transform, "translation", 0.0)
    dimensions = []
    for axis, step, origin in zip(pyramid.axes, steps.tolist(), origins.tolist(), strict=True):
        role = {"time": "T", "channel": "C"}.get(axis.type) or role_of(axis.name)
        dimensions.append(Axis.stated(role, step, axis.unit, origin))
    names = tuple(channel.label or "" for channel in image.omero.channels) if image.omero else ()
    return Metadata(tuple(dimensions), names if any(names) else ())


def open_zarr(path: Path) -> Source:
    """The finest level of the first image."""
    node: Any = zarr.open(path, mode="r")
    notes = []
    if isinstance(node, zarr.Array):
        metadata = unnamed(node.shape)
    else:
        attributes = node.attrs.asdict()
        if "bioformats2raw.layout" in attributes.get("ome", attributes):
            if "1" in node:
                notes.append("Only the first of the file's images was read.")
            node = node["0"]
            attributes = node.attrs.asdict()
        if "multiscales" not in attributes.get("ome", attributes):
            raise Refusal(f"{path.name} is a group and no image: name one of the images in it.")
        model = v05.Image if "ome" in attributes else v04.Image
        image = model.model_validate(attributes.get("ome", attributes))
        node, metadata = node[image.multiscales[0].datasets[0].path], _metadata(image)
    check_claim(path, node.shape)
    check_claim(path, node.chunks, MOST_AT_ONCE)
    return Source(node.shape, metadata, lambda: OnDisk(path, node), tuple(notes))


def scratch_array(path: Path, shape: Shape, tile: Shape, axes: str, dtype: Any) -> Any:
    """A new array on disk, of which each tile fills whole chunks."""
    chunks = tuple(side if role in "YXS" else 1 for side, role in zip(tile, axes, strict=True))
    return zarr.create_array(path, shape=shape, chunks=chunks, dtype=dtype, overwrite=True)


def _display(image: Outgoing, channel: int, name: str) -> dict[str, Any]:
    """A channel's name has to come with a window, which is taken from a middle crop."""
    sides = zip(image.known.axes, image.shape, strict=True)
    starts = {role: max(n // 2 - 512 * (role in "YX"), 0) for role, n in sides} | {"C": channel}
    box = (slice(starts[r], starts[r] + (1024 if r in "YX" else 1)) for r in image.known.axes)
    values = image.read(tuple(box))
    low, high = float(values.min()), float(values.max())
    window = {"min": low, "max": high, "start": low, "end": high}
    return {"label": name, "color": "FFFFFF", "active": True, "window": window}


def _attributes(image: Outgoing) -> dict[str, Any]:
    dimensions = image.known.dimensions
    axes = [
        {"name": axis.role.lower(), "type": {"T": "time", "C": "channel"}.get(axis.role, "space")}
        | ({"unit": axis.unit} if axis.unit in UNITS else {})
        for axis in dimensions
    ]
    transforms = [{"type": "scale", "scale": [axis.step or 1.0 for axis in dimensions]}]
    if any(origins := [axis.origin for axis in dimensions]):
        transforms.append({"type": "translation", "translation": origins})
    datasets = [{"path": "0", "coordinateTransformations": transforms}]
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    if len(names := image.known.channels) == image.size("C"):
        ome["omero"] = {"channels": [_display(image, *each) for each in enumerate(names)]}
    return {"ome": ome, "hqrestore": json.loads(image.record)}


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:  # not every file system has hard links
        shutil.copyfile(source, target)


def write_ome_zarr(path: Path, image: Outgoing) -> None:
    """One resolution level. The record is the group's "hqrestore" attribute."""
    source, axes = image.pixels, image.known.axes
    same = image.order == tuple(range(len(source.shape))) and source.dtype == image.dtype
    ready = same and isinstance(source, zarr.Array)  # a scratch array, whose chunks are final
    chunks = [min(n, 512) if role in "YX" else 1 for n, role in zip(image.shape, axes, strict=True)]
    array = zarr.create_group(path, attributes=_attributes(image)).create_array(
        "0",
        shape=image.shape,
        chunks=source.chunks if ready else tuple(chunks),
        dtype=image.dtype,
        dimension_names=list(axes.lower()),
    )
    if not ready:
        for box, block in image.blocks():
            array[box] = block
    elif (folder := source.store.root / "c").exists():
        shutil.copytree(folder, path / "0" / "c", copy_function=_link)
