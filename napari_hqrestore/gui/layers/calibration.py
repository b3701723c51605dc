"""A layer's voxel size, and one for a result whose source lacks it and must not be changed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils.transforms import Affine, CompositeAffine

from ...io.units import convert, unit_name
from .results import KEY


def world_grid(state: Mapping[str, Any], has_own_steps: bool) -> dict[str, Any]:
    """A layer's options, with the stretch and the shift of its affine in `scale` and `translate`.

    An affine with no units only registers an image whose file `has_own_steps`.
    """
    affine, count = state["affine"], len(state["scale"])
    is_for_show = state["metadata"].get(KEY, {}).get("typed_voxel")
    if is_for_show or (has_own_steps and not any(map(unit_name, state["units"]))):
        return dict(state)
    stretch = np.abs(Affine(affine_matrix=affine).scale)
    # A rotation's stretch is off in the last digit, which would pass for a scale.
    scale = [float(f"{step:.12g}") for step in stretch * state["scale"]]
    translate = stretch * state["translate"] + affine[:count, count]
    return {**state, "scale": scale, "translate": translate, "affine": np.eye(count + 1)}


def calibrated(options: Mapping[str, Any], sides: Mapping[int, float]) -> dict[str, Any]:
    """A layer's options with these sides in µm, by axis, as its scale.

    Its affine takes it back to the old scale on the screen, so that it still lies over its source.
    """
    scale, units = np.array(options["scale"], float), list(options["units"])
    for axis, side in sides.items():
        own = convert(side, "micrometer", unit_name(units[axis]) or "pixel")
        scale[axis] = np.copysign(own or side, scale[axis])
        units[axis] = units[axis] if own else "micrometer"
    turn = {name: options[name] for name in ("rotate", "shear")}
    old, new = (CompositeAffine(each, **turn).linear_matrix for each in (options["scale"], scale))
    back = np.eye(len(scale) + 1)
    back[:-1, :-1] = old @ np.linalg.inv(new)
    translate = np.linalg.solve(back[:-1, :-1], options["translate"])
    changes = {"scale": scale, "units": units, "translate": translate}
    return {**options, **changes, "affine": options["affine"] @ back}


def release_with(viewer: Viewer, source: Image, layer: Image) -> None:
    """Once the source is deleted, show a calibrated layer at its true size, for the scale bar."""
    removed = viewer.layers.events.removed

    def on_removed(event: Any) -> None:
        if event.value is source:
            layer.affine = source.affine.affine_matrix
        if event.value in (source, layer):
            removed.disconnect(on_removed)

    removed.connect(on_removed)
