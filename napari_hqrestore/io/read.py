"""Opens an image file of any format that we read."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .ome_zarr import open_zarr, unnamed
from .pictures import open_picture
from .source import Refusal, Source, check_claim, reading
from .tiff import open_tiff


def _open_npy(path: Path) -> Source:
    # Mapped, so that a header that claims more than the file holds fails at once.
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    check_claim(path, array.shape)
    return Source(array.shape, unnamed(array.shape), lambda: array)


READERS: dict[str, Callable[[Path], Source | list[Source]]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8"), open_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), open_picture),
    ".zarr": open_zarr,
    ".npy": _open_npy,
}


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr store, whatever its name."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def open_image(path: Path) -> Source:
    """The first image of a file."""
    return open_images(path)[0]


def open_images(path: Path) -> list[Source]:
    """Read the header of each image. Any fault of the file is a ValueError that names it."""
    with reading(path):
        path.stat()
        reader = open_zarr if is_zarr(path) else READERS.get(path.suffix.lower())
        if reader is None:
            raise Refusal(f"{path.name} is of an unknown type: use {', '.join(READERS)}.")
        found = reader(path)
        return [
            replace(source, metadata=replace(source.metadata, file=path.absolute()))
            for source in (found if isinstance(found, list) else [found])
        ]
