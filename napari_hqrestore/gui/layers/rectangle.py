"""The box of an image that lies under a rectangle of a shapes layer."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Image, Shapes

from ...core.numerics.arrays import Array, Box
from .results import full_resolution, unwrap

#: The tolerance on a corner's position, in pixels. Shapes layers hold float32, so a corner that is
#: meant to lie on a pixel may miss it slightly.
TOLERANCE = 1e-3


def rectangle_box(shapes_layer: Shapes, source: Image) -> Box:
    """The pixels whose centres lie in the selected rectangle, or else in the last one.

    The box spans all of the other axes, such as depth, time and colour. A rectangle that is
    rotated relative to the image gives its bounding box.
    """
    shapes, source = unwrap(shapes_layer), unwrap(source)
    shape = full_resolution(source).shape
    corners = np.array([in_pixels(corner, shapes, source) for corner in _corners(shapes)])
    lows, highs = corners.min(axis=0), corners.max(axis=0)
    drawn = np.flatnonzero(highs - lows > TOLERANCE)
    if len(drawn) < 2:
        raise ValueError(f"The rectangle has no area on {source.name}. Draw it across the image.")
    box = [slice(0, n) for n in shape]
    for axis in drawn:
        start, stop = np.ceil(np.array([lows[axis], highs[axis]]) - TOLERANCE).clip(0, shape[axis])
        if start == stop:
            raise ValueError(
                f"The rectangle holds no pixel of {source.name}. "
                "Move it onto the image, or make it larger."
            )
        box[axis] = slice(int(start), int(stop))
    return tuple(box)


def _corners(shapes: Shapes) -> Array:
    if not isinstance(shapes, Shapes):
        raise ValueError("There is no shapes layer. Add one, and draw a rectangle in it.")
    rectangles = [number for number, kind in enumerate(shapes.shape_type) if kind == "rectangle"]
    if not rectangles:
        raise ValueError(f"{shapes.name} holds no rectangle. Draw one with the rectangle tool.")
    selected = [number for number in rectangles if number in shapes.selected_data]
    if len(selected) > 1:
        raise ValueError(f"{len(selected)} rectangles are selected in {shapes.name}. Select one.")
    return np.asarray(shapes.data[(selected or rectangles)[-1]], float)


def in_pixels(corner: Array, shapes: Shapes, source: Image, rest: Sequence[float] = ()) -> Array:
    """A corner in the image's pixels. Layers align on their last axes, and may differ in units.

    Axes that the shapes lack are taken from the point `rest` of the world.
    """
    world, point = (
        shapes.data_to_world(corner),
        np.array([*[0.0] * source.ndim, *rest])[-source.ndim :],
    )
    for axis in range(-min(shapes.ndim, source.ndim), 0):
        theirs, ours = 1 * shapes.units[axis], source.units[axis]
        factor = theirs.to(ours).magnitude if theirs.is_compatible_with(ours) else 1
        point[axis] = world[axis] * factor
    return np.asarray(source.world_to_data(point))
