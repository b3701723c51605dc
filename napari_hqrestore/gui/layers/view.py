"""The box of a layer that is on the screen."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from napari import Viewer
from napari.layers import Image

from ...core.acquisition.acquire import Acquisition
from ...core.jobs.progress import relative_cost
from ...core.jobs.regions import extent
from ...core.numerics.arrays import Box
from .results import full_resolution

#: By the number of axes that the blur acts along, the most samples that a preview begins with.
MOST_SAMPLES = {1: 768**2, 2: 768**2, 3: 2**17}
#: The most pixels that the preview of a flat image spreads to: 200 MB in colour.
WIDEST = 2**24
#: How far it spreads at a step. Thinner strips would spend their time on their margins.
STRIP = 512


def visible_box(viewer: Viewer, layer: Image) -> Box:
    """In the finest level's pixels. From the camera, since corner_pixels waits for a draw."""
    shown, camera = list(viewer.dims.displayed), viewer.scene.camera
    middle = np.array(viewer.dims.point, float)
    middle[shown] = camera.center[-len(shown) :]
    sides = np.divide(viewer.canvas.size, 2 * camera.zoom)
    sides = sides if len(shown) == 2 else np.full(3, sides.max())
    corners = []
    for signs in product((-1, 1), repeat=len(shown)):
        corner = middle.copy()
        corner[shown] += sides * signs
        corners.append(layer.world_to_data(_in_own_units(viewer, layer, corner)))
    shape = full_resolution(layer).shape
    ends = zip(np.min(corners, axis=0), np.max(corners, axis=0), shape, strict=False)
    box = [[min(max(math.floor(end + 0.5), 0), n - 1) for end in (a, b)] for a, b, n in ends]
    return (*(slice(low, high + 1) for low, high in box), *(slice(0, n) for n in shape[len(box) :]))


def _in_own_units(viewer: Viewer, layer: Image, point: np.ndarray) -> np.ndarray:
    """The viewer counts in the finest unit among its layers."""
    units = viewer.layers.extent.units
    if units is None:
        return point[-layer.ndim :]
    pairs = zip(units[-layer.ndim :], layer.units, strict=True)
    return point[-layer.ndim :] * [(1 * world).to(own).magnitude for world, own in pairs]


def capped(box: Box, acquisition: Acquisition, most: float | None = None) -> Box:
    """The middle of a box, small enough to be restored at once, or with `most` pixels."""
    layout, sides = acquisition.layout, list(extent(box))
    free = [axis for axis, role in enumerate(layout.axes) if role != "S"]
    most = most or MOST_SAMPLES[min(len(layout.spatial), 3)] / relative_cost(acquisition)
    if len(layout.spatial) > 2:  # A single slice needs its neighbours too.
        most /= 8 if min(sides[axis] for axis in layout.spatial) == 1 else 1
    while math.prod(sides[axis] for axis in free) > most:
        longest = max(free, key=sides.__getitem__)
        sides[longest] = int(0.95 * sides[longest])
    if "S" in layout.axes:  # All the colours are taken, even if they lie on a slider.
        axis = layout.axes.index("S")
        box = (*box[:axis], slice(0, layout.shape[axis]), *box[axis + 1 :])
        sides[axis] = layout.shape[axis]
    starts = [(part.start + part.stop - n) // 2 for part, n in zip(box, sides, strict=True)]
    return tuple(slice(low, low + n) for low, n in zip(starts, sides, strict=True))


def widest(box: Box, acquisition: Acquisition) -> Box:
    """What a preview covers in the end. Every part of a stack takes long, so it does not spread."""
    return capped(box, acquisition, WIDEST if len(acquisition.layout.spatial) < 3 else None)


def spreading(box: Box, goal: Box) -> Iterator[tuple[Box, Box]]:
    """The strips that widen a box to one around it, each with the box that it makes."""
    while box != goal:
        gaps = [(a.start - b.start, b.stop - a.stop) for a, b in zip(box, goal, strict=True)]
        axis, after = divmod(int(np.argmax(gaps)), 2)
        step, start, stop = min(gaps[axis][after], STRIP), box[axis].start, box[axis].stop
        strip = slice(stop, stop + step) if after else slice(start - step, start)
        both = slice(min(start, strip.start), max(stop, strip.stop))
        box = (*box[:axis], both, *box[axis + 1 :])
        yield (*box[:axis], strip, *box[axis + 1 :]), box
