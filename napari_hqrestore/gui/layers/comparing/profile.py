"""A layer's values along a line, and the width of their highest peak."""

import math

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes
from scipy import ndimage, signal

from ....core.numerics.arrays import Array
from ..describe import describe
from ..rectangle import in_pixels
from ..results import full_resolution

SAMPLES_PER_PIXEL = 4


def last_line(shapes: Shapes) -> Array | None:
    """The ends of the selected line, or else of the last one."""
    lines = [number for number, kind in enumerate(shapes.shape_type) if kind == "line"]
    chosen = [number for number in lines if number in shapes.selected_data] or lines
    return np.asarray(shapes.data[chosen[-1]], float) if chosen else None


def _ends(viewer: Viewer, line: Array, shapes: Shapes, layer: Image) -> Array:
    """A line with fewer axes than the layer lies in the slice in sight."""
    return np.array([in_pixels(end, shapes, layer, viewer.dims.point) for end in line])


def length(viewer: Viewer, line: Array, shapes: Shapes, layer: Image) -> tuple[float, str]:
    """The length of a line in nm, or in pixels if the layer has no voxel size along it."""
    steps = np.abs(np.diff(_ends(viewer, line, shapes, layer), axis=0))[0]
    pairs = zip(steps, describe(layer).dimensions, strict=False)
    sides = [step * (axis.microns or math.nan) for step, axis in pairs if step > 1e-3]
    microns = math.hypot(*sides)
    return (1000 * microns, "nm") if microns > 0 else (math.hypot(*steps), "pixels")


def along(viewer: Viewer, line: Array, shapes: Shapes, layer: Image) -> Array:
    """The brightness at even steps along a line. It is NaN beyond the layer."""
    ends, data = _ends(viewer, line, shapes, layer), full_resolution(layer)
    places = np.linspace(ends[0], ends[1], math.ceil(SAMPLES_PER_PIXEL * math.dist(*ends)) + 2)
    last = np.array(data.shape[: layer.ndim]) - 1
    is_inside = ((places >= -0.5) & (places <= last + 0.5)).all(axis=1)
    places = places.clip(0, last)
    low, high = np.floor(places.min(axis=0)).astype(int), np.ceil(places.max(axis=0)).astype(int)
    crop = np.asarray(data[tuple(map(slice, low, high + 1))], float)
    crop = crop[..., :3].mean(axis=-1) if layer.rgb else crop
    values = ndimage.map_coordinates(crop, (places - low).T, order=1, mode="nearest")
    return np.where(is_inside, values, np.nan)


def peak_width(values: Array) -> float | None:
    """The full width of the most prominent peak at half its height, as a share of the line."""
    inside = values[np.isfinite(values)]
    peaks, facts = signal.find_peaks(inside, prominence=0, width=0)
    # A ripple on an edge is no peak of the profile.
    if not len(peaks) or facts["prominences"].max() < np.ptp(inside) / 2:
        return None
    return float(facts["widths"][facts["prominences"].argmax()] / (len(values) - 1))
