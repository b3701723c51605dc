"""An image file that has been opened, and the limits on the size that a header may state."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ..core.numerics.arrays import Array, Shape
from ..core.numerics.notes import Note
from .metadata import Metadata

#: The most samples that an image may have.
MAX_SAMPLES = 2**38
#: The most samples in data that can only be decoded whole: a PNG, a JPEG, or one chunk or strip.
MAX_DECODED = 2**30
#: The most planes that an image may have, and the most positions in one array.
MAX_PLANES, MAX_POSITIONS = 2**20, 2**16


@dataclass(frozen=True)
class Source:
    """One image of a file. No pixel is read until `load`, whose array may still be lazy."""

    shape: Shape
    metadata: Metadata
    load: Callable[[], Any]
    notes: tuple[Note, ...] = ()
    #: The name that distinguishes it from the file's other images, such as a well or a position.
    name: str = ""
    #: The other files of a multi-file OME set, which count as one input with this one.
    members: tuple[Path, ...] = ()

    def with_notes(self, *notes: Note) -> "Source":
        """A copy with these notes after its own."""
        return replace(self, notes=(*self.notes, *notes))


class Refusal(ValueError):
    """An error about a file whose message is already written for the user."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any exception of a decoder into a `Refusal` that names the file and a remedy."""
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise Refusal(f"{path.name} cannot be opened ({error.strerror}): check it.") from error
    except (NotImplementedError, ImportError) as error:  # A decoder lacks a feature or a codec.
        raise Refusal(
            f"{path.name} uses a feature that is not supported ({str(error)[:120]}): "
            "export it as an uncompressed TIFF."
        ) from error
    except Exception as error:
        raise damaged(path, str(error) or type(error).__name__) from error


class OnDisk:
    """A lazy array that turns errors, which arise only when it is read, into a `Refusal`."""

    def __init__(self, path: Path, array: Any) -> None:
        self._path, self._array = path, array
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, array.chunks

    def __getitem__(self, index: Any) -> Array:
        with reading(self._path):
            return np.asarray(self._array[index])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[...], dtype)


def lazily(array: Any) -> Any:
    """Wrap an array in Dask, so that work on it reads no pixels."""
    empty = np.empty((0,) * len(array.shape), array.dtype)
    chunks = getattr(array, "chunks", "auto")
    return da.from_array(array, chunks, name=False, meta=empty, fancy=False)


def sliceable(array: Any) -> Any:
    """The array in a form whose slices and transposes read no pixels."""
    return array if isinstance(array, np.ndarray | da.Array) else lazily(array)


def _load_part(source: Source, index: tuple[Any, ...]) -> Any:
    return sliceable(source.load())[index]


def split_along(path: Path, source: Source, axes: list[int]) -> Iterator[tuple[Shape, Source]]:
    """Each combination of indices along `axes`, with the image that lies there."""
    check_size(path, tuple(source.shape[axis] for axis in axes), MAX_POSITIONS)
    kept = [axis for axis in range(len(source.shape)) if axis not in axes]
    shape = tuple(source.shape[axis] for axis in kept)
    known = replace(source.metadata, dimensions=tuple(source.metadata.dimensions[n] for n in kept))
    for position in np.ndindex(*(source.shape[axis] for axis in axes)):
        fixed = dict(zip(axes, position, strict=True))
        index = tuple(fixed.get(axis, slice(None)) for axis in range(len(source.shape)))
        load = partial(_load_part, source, index) if axes else source.load
        yield position, replace(source, shape=shape, metadata=known, load=load)


def damaged(path: Path, cause: str) -> Refusal:
    """The error for a file that cannot be decoded."""
    cause = " ".join(cause.split())[:120].rstrip(".")
    return Refusal(f"{path.name} is truncated or damaged ({cause}): copy or export it again.")


def check_planes(path: Path, sizes: Iterable[tuple[str, int]]) -> None:
    """Refuse too many planes, from the length of each axis by its letter."""
    check_size(path, tuple(n for role, n in sizes if role not in ("Y", "X", "S")), MAX_PLANES)


def check_size(path: Path, shape: Shape, limit: float = MAX_SAMPLES) -> None:
    """Refuse a shape of more than `limit` samples, before any memory is allocated for it."""
    if math.prod(shape) > limit:
        raise Refusal(
            f"{path.name} claims a size of {' × '.join(map(str, shape))}, which is more than the "
            "file can hold or the limit allows: check that it is whole, or save it in parts."
        )
