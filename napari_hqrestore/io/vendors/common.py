"""What the vendors' readers share: optional imports, metadata, and reading plane by plane."""

import importlib
import itertools
import math
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.numerics.arrays import Array
from ..channels import Channel, channel_fields
from ..extras import Extra
from ..metadata import Axis, Metadata
from ..optics import Optics
from ..source import OnDisk, Refusal, Source, check_size

#: The size of the largest image or file that is loaded whole. A larger one stays on disk.
IN_MEMORY_BYTES = 2**28
#: The longest side of a chunk, in pixels.
_CHUNK = 2048

MAKERS_OWN = Extra("rest of the maker's metadata")

#: Gives pixels for an index along each of T, C and Z, and a slice along each of Y, X and S.
Fetch = Callable[[Mapping[str, Any]], Array]
Opener = Callable[[], AbstractContextManager[Fetch]]


def library(name: str, path: Path) -> Any:
    """Import a module of the `vendors` extra, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise Refusal(
            f"{path.name} needs the {name.split('.')[0]} library: "
            'run pip install "napari-hqrestore[vendors]".'
        ) from error


def unsupported(path: Path, what: str) -> Refusal:
    """The error for a file that may be valid, but holds something that we cannot read."""
    return Refusal(f"{path.name} holds {what}, which is not supported: export it as OME-TIFF.")


def number(value: Any, unit: float = 1.0) -> float:
    """A file's value times `unit`, or zero if it is missing or not a finite number."""
    try:
        result = float(value) * unit
    except (TypeError, ValueError):
        return 0.0
    return float(f"{result:.12g}") if math.isfinite(result) else 0.0


def make_metadata(
    sizes: Mapping[str, int],
    microns: Mapping[str, float],
    channels: list[Channel],
    *,
    lens: Optics,
    times: Sequence[float],
    interval: float = 0.0,
    stage: Mapping[str, float],
    descending: bool = False,
    z_direction: str | None = None,
    date: datetime | None = None,
) -> Metadata:
    """Build the metadata of one image, without the singleton axes other than Y and X.

    The axes are put in the order TCZYXS, which the optical models need.
    """
    times = times if len(times) == sizes.get("T", 1) > 1 else ()
    if len(times) and not interval:
        interval = number(np.median(np.diff(times)))
    axes = {role: Axis.stated(role, step, "micrometer") for role, step in microns.items()}
    axes["T"] = Axis.stated("T", interval, "second")
    roles = [r for r in "TCZYXS" if sizes.get(r, 0) > (0 if r in "YX" else 1)]
    channels = channels if len(channels) == sizes.get("C", 1) else []
    return Metadata(
        tuple(axes.get(role, Axis(role)) for role in roles),
        stage=stage,
        descending=descending,
        z_direction=z_direction,
        date=date,
        extras=(MAKERS_OWN,),
        times=tuple(map(float, times)) if any(times) else (),
        **channel_fields(channels, lens),
    )


def all_indices(sizes: Mapping[str, int]) -> Iterator[dict[str, int]]:
    """Every combination of indices, with the last axis fastest."""
    for indices in itertools.product(*map(range, sizes.values())):
        yield dict(zip(sizes, indices, strict=True))


class Planes:
    """An array that reads only what is asked for. Its file is open from first use until `close`."""

    def __init__(self, sizes: Mapping[str, int], dtype: Any, opener: Opener) -> None:
        self._sizes, self._opener = sizes, opener
        self.shape, self.dtype = tuple(sizes.values()), np.dtype(dtype).newbyteorder("=")
        self.chunks = tuple(min(n, _CHUNK) if r in "YXS" else 1 for r, n in sizes.items())
        self._fetch: Fetch | None = None
        self._lock, self._open = threading.Lock(), ExitStack()
        self.close = weakref.finalize(self, self._open.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return Planes, (self._sizes, self.dtype, self._opener)

    def __getitem__(self, index: Any) -> Array:
        keys = list(index) if isinstance(index, tuple) else [index]
        at = next((i for i, key in enumerate(keys) if key is ...), len(keys))
        keys[at : at + 1] = [slice(None)] * (len(self.shape) - sum(k is not ... for k in keys))
        asked = [np.arange(n)[key] for n, key in zip(self.shape, keys, strict=True)]
        picks = dict(zip(self._sizes, map(np.ravel, asked), strict=True))
        pixels = np.empty([len(pick) for pick in picks.values()], self.dtype)
        if pixels.size:
            inner = {role: pick for role, pick in picks.items() if role in "YXS"}
            window = {r: slice(int(p.min()), int(p.max()) + 1) for r, p in inner.items()}
            plain = all((np.diff(pick) == 1).all() for pick in inner.values())
            within = ... if plain else np.ix_(*(pick - pick.min() for pick in inner.values()))
            with self._lock:
                self._fetch = self._fetch or self._open.enter_context(self._opener())
                for spot in all_indices({r: len(p) for r, p in picks.items() if r not in inner}):
                    place = {role: int(picks[role][i]) for role, i in spot.items()}
                    pixels[tuple(spot.values())] = self._fetch(place | window)[within]
        return pixels.reshape([pick.size for pick in asked if pick.ndim])


def _load(path: Path, sizes: Mapping[str, int], dtype: Any, opener: Opener) -> Any:
    planes = Planes(sizes, dtype, opener)
    lazy = OnDisk(path, planes)
    if max(math.prod(planes.shape) * planes.dtype.itemsize, path.stat().st_size) > IN_MEMORY_BYTES:
        return lazy
    try:
        return lazy[...]
    finally:
        planes.close()


def make_source(
    path: Path, sizes: Mapping[str, int], dtype: Any, opener: Opener, known: Metadata, name: str
) -> Source:
    """One image of a file, with the axes that `make_metadata` chose."""
    kept = {role: sizes[role] for role in known.axes}
    check_size(path, tuple(kept.values()))
    load = partial(_load, path, kept, dtype, opener)
    return Source(tuple(kept.values()), replace(known, name=name), load, name=name)


def unique_names(sources: Sequence[Source]) -> list[Source]:
    """Number the images whose names are alike."""
    given = [source.name for source in sources]
    names = [f"{n} {i}".strip() if given.count(n) > 1 else n for i, n in enumerate(given, 1)]
    return [
        replace(source, name=name, metadata=replace(source.metadata, name=name))
        for source, name in zip(sources, names, strict=True)
    ]
