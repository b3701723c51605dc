"""The guard that every write passes, so that no output replaces an input."""

import gc
import os
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

from ...core.numerics.arrays import Array


def _lineage(path: Path) -> list[Hashable]:
    """The identity of each folder on the way to a path, and last of the path itself.

    What exists is known by its inode, which no link or change of letter case disguises.
    """
    place = Path(os.path.realpath(path))
    found: list[Hashable] = []
    for step in (*reversed(place.parents), place):
        try:
            status = step.stat()
            found.append((status.st_dev, status.st_ino or str(step).casefold()))
        except OSError:
            found.append((*found[-1:], step.name.casefold()))
    return found


def _place(node: Any) -> Path | None:
    """Where a stored array lies, as a path that may go on into its file."""
    if isinstance(node, np.memmap) and node.filename:
        return Path(node.filename)
    if isinstance(node, zarr.Array):
        store = node.store
        root = getattr(store, "root", None) or getattr(store, "path", None)
        root = str(store) if isinstance(store, MemoryStore) else root
        return Path(root, node.path) if root else None
    if type(node).__module__.startswith("h5py") and hasattr(node, "shape"):
        return Path(node.file.filename, node.name.lstrip("/"))
    return None


def behind(*values: Any) -> Iterator[Path | Array]:
    """The files, stored arrays and memory that some arrays read.

    It follows Python's own references, and so sees through Dask's graphs and any other wrapper.
    """
    waiting, seen = list(values), {}
    while waiting:
        if id(node := waiting.pop()) in seen:
            continue
        seen[id(node)] = node
        if (place := _place(node)) is not None:
            yield place
        elif isinstance(node, np.ndarray):
            yield node
            waiting.append(node.base)
        elif isinstance(node, str | Path):
            if os.path.isfile(node):
                yield Path(node).absolute()
        elif isinstance(node, FunctionType):  # Its other globals would lead to the whole program.
            named = [node.__globals__.get(name) for name in node.__code__.co_names]
            waiting += [node.__closure__, node.__defaults__, *filter(_is_array, named)]
        elif not isinstance(node, type | ModuleType):
            waiting += gc.get_referents(node)


def _is_array(value: Any) -> bool:
    return hasattr(type(value), "shape")


def files_behind(*values: Any) -> list[Path]:
    """The places on a disk that some arrays read."""
    return [each for each in behind(*values) if isinstance(each, Path)]


class Guard:
    """Protects some files and stores, and all that is in them."""

    def __init__(self, inputs: Iterable[Path] = ()) -> None:
        self._inputs: set[Hashable] = set()
        self._holders: set[Hashable] = set()
        for lineage in map(_lineage, inputs):
            self._inputs.add(lineage[-1])
            self._holders.update(lineage)
        self._taken: dict[str, Path] = {}

    def covers(self, output: Path) -> bool:
        """Whether a place is an input, lies within one, or holds one."""
        lineage = _lineage(output)
        return lineage[-1] in self._holders or not self._inputs.isdisjoint(lineage)

    def claim(self, output: Path, source: Path | None = None) -> None:
        """Refuse an output that would harm an input, or that another `source` has claimed."""
        if self.covers(output):
            raise ValueError(f"{output} would overwrite an input: choose another output.")
        place = os.path.realpath(output).casefold()
        if source and (first := self._taken.setdefault(place, source)) != source:
            raise ValueError(f"{output} is the output of {first} too: restore the two apart.")


def writes_into(out: Any, *inputs: Any) -> bool:
    """Whether to fill an array would change what some others read."""
    read, written = list(behind(*inputs)), list(behind(out))
    guard = Guard(each for each in read if isinstance(each, Path))
    memory = [each for each in read if isinstance(each, np.ndarray)]
    if isinstance(out, np.ndarray) and any(np.may_share_memory(out, each) for each in memory):
        return True
    places = (each for each in written if isinstance(each, Path))
    return any(out is each for each in inputs) or any(map(guard.covers, places))
