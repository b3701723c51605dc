"""A PSF from a file: an image of any format that we read, or a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.numerics.arrays import Array
from ...core.numerics.axes import SPATIAL
from ...core.psf.catalog import Blur
from ..metadata import Metadata
from ..orientation import upright
from ..read import open_image
from ..source import Refusal, check_size
from .table import read_table

TABLES = (".txt", ".csv", ".tsv", ".dat")
MAX_SAMPLES = 2**27


def _from_image(path: Path) -> tuple[Array, Metadata]:
    """The kernel and its metadata, with any channels first, and no singleton or colour axes."""
    source = upright(open_image(path))
    check_size(path, source.shape, MAX_SAMPLES)
    kernel, dimensions = np.asarray(source.load()), list(source.metadata.dimensions)
    for axis, dimension in reversed(list(enumerate(dimensions))):
        # Colour was only guessed from the shape.
        if dimension.role == "S" and path.suffix.lower() == ".npy":
            return kernel, Metadata(())
        if dimension.role == "S":
            colours = np.moveaxis(kernel, axis, 0)[: 3 if kernel.shape[axis] > 2 else 1]
            if (colours != colours[0]).any():
                raise Refusal(f"The PSF {path.name} is in colour: save it as a grey image.")
        if dimension.role == "S" or (kernel.shape[axis] == 1 and dimension.role not in "YX"):
            kernel = kernel.take(0, axis)
            del dimensions[axis]
    known = Metadata(tuple(dimensions), z_direction=source.metadata.z_direction)
    if "C" in known.axes:
        kernel = np.moveaxis(kernel, known.axes.index("C"), 0)
    return kernel, known.with_spatial_axes(sum(role in f"Q{SPATIAL}" for role in known.axes))


def files_of(blur: Blur) -> list[Path]:
    """The files that a blur's kernels were read from."""
    origin = blur.origin or {}
    return [Path(path) for path in (origin.get("path"), *origin.get("files", ())) if path]


def read_kernel(path: Path) -> Blur:
    """The PSF, with its voxel size if the file states it."""
    is_table = path.suffix.lower() in TABLES
    kernel, known = (read_table(path), Metadata(())) if is_table else _from_image(path)
    if kernel.dtype.kind not in "biuf" or not np.isfinite(kernel).all():
        raise Refusal(
            f"The PSF {path.name} holds NaN, infinite or complex values: "
            "replace them with real numbers, or use another PSF."
        )
    if not kernel.sum(dtype=float) > 0:
        raise Refusal(f"The PSF {path.name} holds no light: use one whose sum is positive.")
    blur = Blur.of(list(kernel) if "C" in known.axes else kernel, known.voxel() or None)
    return replace(blur, origin={"path": str(path), "z_direction": known.z_direction})
