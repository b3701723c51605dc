"""What is known of a layer's axes, calibration and optics: from the layer, then from its file."""

import os
import re
import weakref
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ...core.numerics.arrays import Array, Shape
from ...core.psf.catalog import Blur
from ...io.metadata import Axis, Metadata, role_of, unit_name
from ...io.read import open_image
from .calibration import world_grid
from .results import KEY, full_resolution, geometry, origin, source_of, unwrap

#: How napari's Split Stack names its layers.
SPLIT_NAME = re.compile(r"(.*) layer (\d+)")
#: The key under which our reader leaves what it knows in a layer's metadata.
READ = "hqrestore_read"
#: Split Stack forgets the file, but keeps the memory. By the identity of that memory's owner:
#: the file, and the address, shape and strides of the array that was read from it.
_SEEN: dict[int, tuple[Path, int, Shape, Shape]] = {}


def owner(array: Array) -> Array:
    """The array that this one is a view of, or itself."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def address(array: Array) -> int:
    """Where an array starts in memory."""
    return int(array.__array_interface__["data"][0])


def remember(layer: Any) -> None:
    """Note a layer's file, for the channels that may be split from it."""
    if isinstance(layer, Image) and layer.source.path:
        data = full_resolution(layer)
        if isinstance(data, np.ndarray) and (key := id(owner(data))) not in _SEEN:
            _SEEN[key] = Path(layer.source.path), address(data), data.shape, data.strides
            weakref.finalize(owner(data), _SEEN.pop, key, None)


def one_channel(whole: Metadata, channel: int) -> Metadata:
    """What is true of one channel, taken out of its image."""
    own = slice(channel, channel + 1)
    return replace(
        whole,
        dimensions=tuple(axis for axis in whole.dimensions if axis.role != "C"),
        optics=whole.optics[own] if len(whole.optics) > 1 else whole.optics,
        channels=whole.channels[own],
        colours=whole.colours[own],
        luts=whole.luts[own],
    )


def _as_read(layer: Image) -> dict[str, Any] | None:
    """Our reader's record, unless the layer has since changed shape."""
    record = layer.metadata.get(READ)
    return record if record and record["shape"] == tuple(full_resolution(layer).shape) else None


def _file_of(layer: Image) -> tuple[Path | None, int | None]:
    """A layer's file, and which of its channels the layer holds, as far as they are known."""
    data = full_resolution(layer)
    if record := _as_read(layer):
        return record["known"].file, record["channel"]
    if layer.source.path:
        known = _from_file(path := Path(layer.source.path), tuple(data.shape))
        names = known.channels if known and "C" not in known.axes else ()
        named = [
            i for i, n in enumerate(names) if n and n in (layer.name, *layer.name.split(" :: "))
        ]
        return path, named[0] if len(named) == 1 else None
    if isinstance(data, np.ndarray) and id(owner(data)) in _SEEN:
        path, start, shape, strides = _SEEN[id(owner(data))]
        whole = _from_file(path, shape)
        if whole and (c := whole.axes.find("C")) >= 0 and strides[c]:
            place, rest = divmod(address(data) - start, strides[c])
            others = tuple(sides[:c] + sides[c + 1 :] for sides in (shape, strides))
            if not rest and 0 <= place < shape[c] and others == (data.shape, data.strides):
                return path, place
    return None, None


def file_channel(layer: Image) -> int | None:
    """Which of its file's channels a layer holds, if that is known."""
    return _file_of(layer)[1]


def place_in_file(layer: Image) -> dict[str, Any]:
    """Where a layer's pixels lie in a file that we can read, if they do."""
    path, channel = _file_of(layer)
    shape, record = tuple(full_resolution(layer).shape), _as_read(layer)
    if path is None:
        return {}
    series = record.get("series", 1) if record else 1
    return {"file": os.path.abspath(path), "series": series, "channel": channel, "shape": shape}


def is_input(layer: Any) -> bool:
    """Whether a layer is an image of the user's, and not one that this plugin made."""
    return isinstance(layer, Image) and KEY not in layer.metadata and source_of(layer) is None


def is_psf(layer: Any) -> bool:
    """Whether this plugin made the layer to hold a PSF."""
    return layer is not None and "voxel" in layer.metadata.get(KEY, {})


def _from_file(path: Path, shape: Shape, channel: int | None = None) -> Metadata | None:
    """The file's metadata, if the layer holds its array whole or one channel of it."""
    changed = os.path.getmtime(path) if os.path.exists(path) else None
    return _from_file_as_of(changed, path, shape, channel)


@lru_cache(maxsize=32)
def _from_file_as_of(_: object, path: Path, shape: Shape, channel: int | None) -> Metadata | None:
    # These formats state no axes or optics.
    if path.suffix.lower() in (".png", ".jpg", ".jpeg", ".bmp", ".webp"):
        return None
    try:
        source = open_image(path)
    except ValueError:  # It is another plugin's format, or the file has gone.
        return None
    if source.shape == shape:
        return source.metadata
    whole = source.metadata
    for dropped in ("", "C"):
        pairs = zip(whole.dimensions, source.shape, strict=True)
        kept = [(axis, n) for axis, n in pairs if n > 1 and axis.role != dropped]
        if tuple(n for _, n in kept) == shape:
            optics = whole.optics_of(1) if dropped else whole.optics
            if dropped and channel is not None:
                optics = whole.optics_of(source.shape[whole.axes.find("C")])[channel : channel + 1]
            return replace(whole, dimensions=tuple(axis for axis, _ in kept), optics=optics)
    return None


def describe(layer: Image) -> Metadata:
    """The layer's labels and scale win over the file's, since the user may have set them."""
    shape = tuple(full_resolution(layer).shape)
    path, channel = _file_of(layer)
    if record := _as_read(layer):
        known: Metadata = record["known"]
    else:
        found = _from_file(path, shape, channel) if path else None
        known = found or Metadata((Axis("Q"),) * len(shape))
    roles = "".join(map(role_of, layer.axis_labels)) + ("S" if layer.rgb else "")
    if not set(roles) - set("QS") or any(roles.count(role) > 1 for role in "TCZYXS"):
        roles = known.axes[:-1].replace("S", "Q") + "S" if layer.rgb else known.axes
    has_steps = any(axis.step for axis in known.dimensions)
    grid = world_grid(geometry(layer) | {"metadata": layer.metadata}, has_steps)
    steps = [abs(float(step)) for step in grid["scale"]]
    units = [unit_name(unit) for unit in layer.units]
    if voxel := layer.metadata.get(KEY, {}).get("voxel"):
        steps, units = voxel, ["micrometer"] * len(voxel)
    if any(units) or set(steps) != {1} or not has_steps:
        own = [Axis("Q", step, unit) for step, unit in zip(steps, units, strict=True)]
        known = replace(known, dimensions=(*own, *known.dimensions[len(own) :]))
    return known.with_axes(roles).with_spatial_axes(2)


def as_blur(kernel: Any) -> Blur:
    """A blur from a model, a layer or an array."""
    kernel = unwrap(kernel)
    if isinstance(kernel, Image):
        voxel = kernel.metadata.get(KEY, {}).get("voxel")
        voxel = voxel or describe(kernel).with_spatial_axes(kernel.ndim).voxel()
        data = full_resolution(kernel)
        if kernel.metadata.get(KEY, {}).get("per_channel"):
            return Blur.of(list(data), voxel)
        blur = Blur.of(data, voxel)
        return replace(blur, origin=origin(kernel))
    return kernel if isinstance(kernel, Blur) else Blur.of(kernel)
