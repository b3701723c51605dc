"""Reading source layers, and placing results exactly over them."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels

from ...core.jobs.result import Result
from ...core.numerics.arrays import Array, Box
from ...core.settings.declaration import as_dict

#: The key of a result's record in its layer's metadata.
KEY = "hqrestore"


def unwrap(value: Any) -> Any:
    """The object behind the proxy that napari gives to plugins."""
    return getattr(value, "__wrapped__", value)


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
    """The file and the type that a layer's pixels first had, which saving a result needs."""
    earlier = layer.metadata.get(KEY, {})
    return {
        "file": layer.source.path or earlier.get("file"),
        "type": earlier.get("type", np.dtype(layer.dtype).name),
    }


def geometry(layer: Image) -> dict[str, Any]:
    """What puts another layer of the same shape in the same place."""
    names = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
    return {name: getattr(layer, name) for name in names} | {"affine": layer.affine.affine_matrix}


def over_box(layer: Image, box: Box) -> dict[str, Any]:
    """What lays a box of the layer's data where it came from."""
    corner = [part.start for part in box[: layer.ndim]]
    return geometry(layer) | {"translate": layer.affine.inverse(layer.data_to_world(corner))}


def finer_plane(layer: Image, factor: int) -> dict[str, Any]:
    """What lays a plane with `factor` times the pixels a side over the layer's last two axes."""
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
    """What makes another layer of the same intensities look the same."""
    names = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "interpolation2d")
    return {name: getattr(layer, name) for name in names}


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


def record(result: Result) -> dict[str, Any]:
    """What a result layer remembers of how it was made."""
    return {
        "settings": as_dict(result.settings),
        "converged": result.converged,
        "message": result.message,
        "notes": list(result.notes),
    } | ({} if result.shifts is None else {"shifts": result.shifts})
