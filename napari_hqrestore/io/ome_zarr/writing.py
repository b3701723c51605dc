"""Writes OME-Zarr 0.5, and creates the scratch arrays that may become its finest level."""

import os
import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v05
from zarr.storage import LocalStore

from ...core.numerics.arrays import Shape
from ..metadata import Axis, Metadata
from ..output.outgoing import Outgoing
from ..units import UNITS
from .pyramid import halve, level_shapes

_CHUNK_SIDE = 512


def scratch_array(path: Path, shape: Shape, tile: Shape, axes: str, dtype: Any) -> Any:
    """A new array on disk, of which each tile fills whole chunks."""
    chunks = tuple(side if role in "YXS" else 1 for side, role in zip(tile, axes, strict=True))
    return zarr.create_array(path, shape=shape, chunks=chunks, dtype=dtype, overwrite=True)


def _display(image: Outgoing, channel: int) -> dict[str, Any]:
    """A channel's "omero" entry. Its required display window comes from a central crop."""
    known = image.known
    sides = zip(known.axes, image.shape, strict=True)
    starts = {role: max(n // 2 - 512, 0) if role in "YX" else n // 2 for role, n in sides}
    starts["C"] = channel
    box = (slice(starts[r], starts[r] + (1024 if r in "YX" else 1)) for r in known.axes)
    values = image.read(tuple(box))
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    colour = known.colours[channel] if known.colours else None
    if colour is None and known.luts and known.luts[channel] is not None:
        table = np.asarray(known.luts[channel])
        colour = table[:, table.sum(axis=0).argmax()].tolist()
    return {
        **({"label": known.channels[channel]} if known.channels else {}),
        "color": bytes(colour or (255, 255, 255)).hex().upper(),
        "active": True,
        "window": {"min": low, "max": high, "start": low, "end": high},
    }


def _in_ngff_terms(axis: Axis, known: Metadata) -> Axis:
    if axis.role == "Z" and known.descending:  # Viewers expect a scale to be positive.
        axis = replace(axis, origin=0.0)
    if axis.role == "T" and (times := known.times):
        if not axis.seconds and times[-1] > times[0]:
            axis = Axis("T", (times[-1] - times[0]) / (len(times) - 1), "second")
        if axis.step and (interval := axis.seconds):
            axis = replace(axis, origin=times[0] * (axis.step / interval))
    step, unit = (axis.seconds, "second") if axis.role == "T" else (axis.microns, "micrometer")
    if not (step and axis.step) or axis.role == "C":
        return replace(axis, unit=None)
    if axis.unit in UNITS:
        return axis
    return Axis(axis.role, step, unit, axis.origin * (step / axis.step))


def _transforms(dimensions: list[Axis], factors: list[int]) -> list[dict[str, Any]]:
    """A level's scale and translation.

    Coordinates refer to pixel centres, so a binned pixel lies at the centre of those it averages.
    """
    sides = [(a.step or 1.0, a.origin, n) for a, n in zip(dimensions, factors, strict=True)]
    transforms = [{"type": "scale", "scale": [step * n for step, _, n in sides]}]
    if any(origins := [origin + step * (n - 1) / 2 for step, origin, n in sides]):
        transforms.append({"type": "translation", "translation": origins})
    return transforms


def _attributes(image: Outgoing, shapes: list[Shape]) -> dict[str, Any]:
    known = image.known
    dimensions = [_in_ngff_terms(axis.at_stage(known.stage), known) for axis in known.dimensions]
    axes = [
        {"name": axis.role.lower(), "type": {"T": "time", "C": "channel"}.get(axis.role, "space")}
        | ({"unit": axis.unit} if axis.unit else {})
        for axis in dimensions
    ]
    datasets, factors = [], np.ones(len(axes), int)
    for level, shape in enumerate(shapes):
        factors *= 1 + np.less(shape, shapes[max(level - 1, 0)])
        transforms = _transforms(dimensions, factors.tolist())
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    pyramid: dict[str, Any] = {"axes": axes, "datasets": datasets}
    pyramid |= {"name": known.name} if known.name else {}
    pyramid |= {"type": "mean"} if len(shapes) > 1 else {}
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [pyramid]}
    if known.channels or known.colours or known.luts:
        ome["omero"] = {"channels": [_display(image, c) for c in range(image.size("C"))]}
    v05.Image.model_validate(ome)
    return {"ome": ome, "hqrestore": image.record}


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:  # Not every file system has hard links.
        shutil.copyfile(source, target)


def write_ome_zarr(path: Path, image: Outgoing) -> None:
    """Write the image, with a pyramid if it is large, and the record as attribute "hqrestore"."""
    source, shapes = image.pixels, level_shapes(image.shape)
    same = image.order == tuple(range(len(source.shape))) and source.dtype == image.dtype
    # A scratch array's chunk files will not change, so they can be hard-linked instead of copied.
    # An input's must not be linked.
    linkable = same and isinstance(source, zarr.Array) and not source.read_only
    group = zarr.create_group(path, attributes=_attributes(image, shapes))
    levels = []
    for level, shape in enumerate(shapes):
        chunks = (*[1] * (len(shape) - 2), *(min(side, _CHUNK_SIDE) for side in shape[-2:]))
        levels.append(
            group.create_array(
                str(level),
                shape=shape,
                chunks=source.chunks if linkable and not level else chunks,
                dtype=image.dtype,
                dimension_names=list(image.known.axes.lower()),
            )
        )
    if not (linkable and _stored_alike(source, levels[0])):
        for box, block in image.blocks():
            levels[0][box] = block
    elif (folder := source.store.root / source.path / "c").exists():
        shutil.copytree(folder, path / "0" / "c", copy_function=_link)
    for fine, coarse in pairwise(levels):
        halve(fine, coarse)


def _stored_alike(source: Any, target: Any) -> bool:
    """Whether two arrays encode their chunks alike, so that they can share the chunk files."""
    keys = ("codecs", "chunk_grid", "chunk_key_encoding", "fill_value")
    own, wanted = source.metadata.to_dict(), target.metadata.to_dict()
    return isinstance(source.store, LocalStore) and all(own.get(k) == wanted[k] for k in keys)
