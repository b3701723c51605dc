"""OME-Zarr 0.4 and 0.5 in, and plain Zarr arrays."""

from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v04, v05

from .metadata import Axis, Metadata, role_of
from .source import MOST_AT_ONCE, Refusal, Source, check_claim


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
    return Source(node.shape, metadata, lambda: node, tuple(notes))
