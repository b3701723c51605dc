"""Reading source layers, and placing results exactly over them."""

import os
import weakref
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels

from ...core.jobs.result import Result
from ...core.numerics.arrays import Array, Box
from ...core.settings.declaration import as_dict
from .canvas import canvas_of
from .thumbnail import keep_in_limits

#: The key of a result's record in its layer's metadata.
KEY = "hqrestore"

#: What each layer from `add` was made from. Metadata would be copied and saved with the layer.
_SOURCES: weakref.WeakKeyDictionary[Image, weakref.ref[Image]] = weakref.WeakKeyDictionary()
_WATCHED: weakref.WeakSet[Viewer] = weakref.WeakSet()


def unwrap(value: Any) -> Any:
    """The object behind the proxy that napari gives to plugins."""
    return getattr(value, "__wrapped__", value)


def add(viewer: Viewer, source: Image, data: Any, **options: Any) -> Image:
    """Show another version of a layer.

    Under additive blending it takes the place of the source and its other versions, which are
    hidden: together they would burn out.
    """
    viewer, source = unwrap(viewer), unwrap(source)
    layer = Image(data, **options)
    keep_in_limits(layer)
    _SOURCES[layer] = weakref.ref(source)
    _watch(viewer)
    viewer.layers.insert(_place(list(viewer.layers), layer, source), layer)
    if layer.visible and adds_light(layer):
        for other in versions(viewer.layers, source):
            other.visible = other is layer
    return layer


def _place(layers: list[Any], layer: Image, source: Image) -> int:
    """On top, but the first of napari's split channels is opaque and must stay under the rest."""
    if source not in layers or adds_light(source):
        return len(layers)
    above = layers.index(versions(layers, source)[-1]) + 1
    is_channel = any(isinstance(each, Image) and adds_light(each) for each in layers[above:][:1])
    return above if is_channel and layer.ndim == source.ndim else len(layers)


def remove(viewer: Viewer, layer: Any) -> None:
    """Take a layer out of the viewer, if it is there. This is safe in the 3-D view too."""
    viewer, layer = unwrap(viewer), unwrap(layer)
    if layer is not None and layer in viewer.layers:
        _watch(viewer)
        viewer.layers.remove(layer)


def _watch(viewer: Viewer) -> None:
    """Look after every removal from now on, the user's own included."""
    if viewer not in _WATCHED:
        _WATCHED.add(viewer)
        viewer.layers.events.removing.connect(partial(_before_removal, weakref.ref(viewer)))
        viewer.layers.events.removed.connect(partial(_after_removal, weakref.ref(viewer)))


def _before_removal(viewer: weakref.ref[Any], _: Any) -> None:
    # napari frees the layer's textures at once. In another GL context, that kills the process.
    if (canvas := canvas_of(viewer())) is not None:
        canvas.native.makeCurrent()


def _after_removal(viewer: weakref.ref[Any], event: Any) -> None:
    source, owner = source_of(event.value), viewer()
    if source is not None and owner is not None and adds_light(event.value):
        uncover(owner.layers, source)


def source_of(layer: Any) -> Image | None:
    """The layer that a result, a preview or a sweep was made from, if it still exists."""
    source = None if layer is None else _SOURCES.get(unwrap(layer))
    return None if source is None else source()


def versions(layers: Iterable[Any], source: Image) -> list[Image]:
    """A layer, and those that were made from it."""
    return [layer for layer in layers if source in (layer, source_of(layer))]


def uncover(layers: Any, source: Image) -> None:
    """Show a layer again, unless something that was made from it stands in its place."""
    if source in layers and not any(layer.visible for layer in versions(layers, source)):
        source.visible = True


def adds_light(layer: Image) -> bool:
    """Whether a layer mixes with those below it, as split channels do."""
    return layer.blending in ("additive", "minimum")


def outline(layer: Image) -> None:
    """Mark the edge of a layer that covers only a part of its source."""
    layer.bounding_box.update({"line_color": "yellow", "points": False, "visible": True})


def full_resolution(layer: Image) -> Any:
    """The layer's finest data, not yet read if they are lazy."""
    if not isinstance(layer, Image):
        raise ValueError("There is no image to work on. Open one, and choose its image layer.")
    return layer.data[0] if layer.multiscale else layer.data


def mask_data(mask: Any) -> Any:
    """The pixels of a mask, which may be a layer."""
    mask = unwrap(mask)
    if isinstance(mask, Image | Labels):
        return mask.data[0] if mask.multiscale else mask.data
    return mask


def origin(layer: Any) -> dict[str, Any] | None:
    """Where a script can find a layer's data again."""
    if not isinstance(layer := unwrap(layer), Image | Labels):
        return None
    ours = layer.source.reader_plugin in (None, "napari", "builtins")
    return {
        "name": layer.name,
        "path": layer.source.path if ours else None,
        "multiscale": layer.multiscale,
    }


def provenance(layer: Image) -> dict[str, Any]:
    """The file, the metadata and the type that a layer's pixels first had, for saving a result."""
    earlier = layer.metadata.get(KEY, {})
    return {
        "typed_voxel": earlier.get("typed_voxel", False),
        "file": os.path.abspath(path) if (path := layer.source.path) else earlier.get("file"),
        "first_known": earlier.get("first_known") or earlier.get("known"),
        "type": earlier.get("type", np.dtype(layer.dtype).name),
    }


def geometry(layer: Image) -> dict[str, Any]:
    """The options that put another layer of the same shape in the same place."""
    names = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
    return {name: getattr(layer, name) for name in names} | {"affine": layer.affine.affine_matrix}


def over_box(layer: Image, box: Box) -> dict[str, Any]:
    """The options that lay a box of the layer's data where it came from."""
    corner = [part.start for part in box[: layer.ndim]]
    return geometry(layer) | {"translate": layer.affine.inverse(layer.data_to_world(corner))}


def finer_plane(layer: Image, factor: int) -> dict[str, Any]:
    """The options that lay a plane, `factor` times finer, over the layer's last two axes."""
    corner = np.zeros(layer.ndim)
    corner[-2:] = (1 / factor - 1) / 2
    shear = np.asarray(layer.shear)
    return {
        "scale": layer.scale[-2:] / factor,
        "translate": layer.affine.inverse(layer.data_to_world(corner))[-2:],
        "rotate": layer.rotate[-2:, -2:],
        "shear": shear[-2:, -2:] if shear.ndim == 2 else shear[-1:],
        "affine": layer.affine.affine_matrix[-3:, -3:],
        "units": layer.units[-2:],
        "axis_labels": layer.axis_labels[-2:],
    }


def appearance(layer: Image) -> dict[str, Any]:
    """The options that make another layer of the same intensities look the same."""
    names = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "interpolation2d")
    return {name: getattr(layer, name) for name in names}


def patch(layer: Image, box: Box) -> dict[str, Any]:
    """The options that show a trial over a box of the layer, which stays visible around it."""
    covering = {"blending": "translucent_no_depth"}
    return over_box(layer, box) | appearance(layer) | covering


def with_slider(options: dict[str, Any], label: str, start: float, step: float) -> dict[str, Any]:
    """The same options for a layer with one more axis in front."""

    def embed(matrix: Array) -> Array:
        larger = np.eye(len(matrix) + 1)
        larger[1:, 1:] = matrix
        return larger

    shear = np.asarray(options["shear"])
    return options | {
        "scale": (step, *options["scale"]),
        "translate": (start, *options["translate"]),
        "rotate": embed(options["rotate"]),
        "shear": embed(shear) if shear.ndim == 2 else (*[0.0] * len(options["scale"]), *shear),
        "affine": embed(options["affine"]),
        "units": ("pixel", *options["units"]),
        "axis_labels": (label, *options["axis_labels"]),
    }


def slider_place(viewer: Viewer, layer: Image) -> int:
    """The index in sight along the first axis of a layer. It may lie beyond the layer's ends."""
    point = (*[0.0] * layer.ndim, *viewer.dims.point)
    return round(layer.world_to_data(point[-layer.ndim :])[0])


def restored(viewer: Viewer) -> list[Image]:
    """The result layers: the selected one first, then the others from the top down."""
    active = viewer.layers.selection.active
    return [
        layer
        for layer in (active, *reversed(viewer.layers))
        if isinstance(layer, Image)
        and "settings" in layer.metadata.get(KEY, {})
        and (layer is active or layer.ndim <= (source_of(layer) or layer).ndim)
    ]


def last_record(viewer: Viewer) -> dict[str, Any]:
    """The record of the selected result of Restore, or else of the topmost."""
    for layer in (viewer.layers.selection.active, *reversed(viewer.layers)):
        if layer is not None and "asked" in layer.metadata.get(KEY, {}):
            return layer.metadata[KEY]
    raise ValueError("There is no restored layer. Press Run first.")


def record(result: Result) -> dict[str, Any]:
    """What a result layer remembers of how it was made."""
    return {
        "settings": as_dict(result.settings),
        "converged": result.converged,
        "message": result.message,
        "notes": list(result.notes),
    } | ({} if result.shifts is None else {"shifts": result.shifts})
