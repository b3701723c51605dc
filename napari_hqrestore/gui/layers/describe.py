"""What is known of a layer's axes, calibration and optics: from the layer, then from its file."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from napari.layers import Image

from ...core.numerics.arrays import Shape
from ...core.psf.catalog import Blur
from ...io.metadata import Axis, Metadata, role_of, unit_name
from ...io.read import open_image
from .results import KEY, full_resolution, origin, unwrap


@lru_cache(maxsize=32)
def _from_file(path: Path, shape: Shape) -> Metadata | None:
    """The file's metadata, if the layer holds its array whole or one channel of it."""
    if path.suffix.lower() in (".png", ".jpg", ".jpeg"):  # they have nothing to add
        return None
    try:
        source = open_image(path)
    except ValueError:  # another plugin's format, or the file has gone
        return None
    if source.shape == shape:
        return source.metadata
    whole = source.metadata
    for dropped in ("", "C"):
        pairs = zip(whole.dimensions, source.shape, strict=True)
        kept = [(axis, n) for axis, n in pairs if n > 1 and axis.role != dropped]
        if tuple(n for _, n in kept) == shape:
            optics = {k: v for k, v in whole.optics.items() if not (dropped and type(v) is tuple)}
            return replace(whole, dimensions=tuple(axis for axis, _ in kept), optics=optics)
    return None


def describe(layer: Image) -> Metadata:
    """The layer's labels and scale win over the file's, since the user may have set them."""
    shape = tuple(full_resolution(layer).shape)
    path = layer.source.path
    known = (_from_file(Path(path), shape) if path else None) or Metadata((Axis("Q"),) * len(shape))
    roles = "".join(map(role_of, layer.axis_labels)) + "S" * layer.rgb
    if not set(roles) - set("QS") or any(roles.count(role) > 1 for role in "TCZYXS"):
        roles = known.axes[:-1].replace("S", "Q") + "S" if layer.rgb else known.axes
    steps = [abs(float(step)) for step in layer.scale]
    units = [unit_name(unit) for unit in layer.units]
    if voxel := layer.metadata.get(KEY, {}).get("voxel"):
        steps, units = voxel, ["micrometer"] * len(voxel)
    if any(units) or set(steps) != {1} or not any(axis.step for axis in known.dimensions):
        own = [Axis("Q", step, unit) for step, unit in zip(steps, units, strict=True)]
        known = replace(known, dimensions=(*own, *known.dimensions[len(own) :]))
    return known.with_axes(roles).deepened(2)


def as_blur(kernel: Any) -> Blur:
    """A blur from a model, a layer or an array."""
    kernel = unwrap(kernel)
    if isinstance(kernel, Image):
        voxel = kernel.metadata.get(KEY, {}).get("voxel")
        voxel = voxel or describe(kernel).deepened(kernel.ndim).voxel()
        blur = Blur.of(full_resolution(kernel), voxel)
        return replace(blur, origin=origin(kernel))
    return kernel if isinstance(kernel, Blur) else Blur.of(kernel)
