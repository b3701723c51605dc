"""The files that the viewer's layers come from, which no write from the viewer may replace."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from napari.layers import Image, Layer

from ....io.output.guard import Guard, files_behind
from ....io.read import with_members
from ..describe import place_in_file
from ..results import KEY, unwrap


def _arrays(layer: Any) -> list[Any]:
    return list(layer.data) if getattr(layer, "multiscale", False) else [layer.data]


def files_read(*inputs: Any) -> list[Path]:
    """The files of some layers or arrays, with those that a result among them was made from."""
    found: list[Path] = []
    for each in map(unwrap, inputs):
        if not isinstance(each, Layer):
            found += files_behind(each)
            continue
        own = place_in_file(each).get("file") if isinstance(each, Image) else None
        found += (Path(path).absolute() for path in (each.source.path, own) if path)
        found += [*files_behind(_arrays(each)), *each.metadata.get(KEY, {}).get("inputs", ())]
    return list(dict.fromkeys(found))


def guard_for(layers: Iterable[Any], inputs: Iterable[Path] | None = None) -> Guard:
    """Protects some `inputs`, or else the files of all layers, and all that a layer still reads."""
    layers = list(layers)
    lazy = files_behind([_arrays(layer) for layer in layers])
    return Guard([*lazy, *with_members(files_read(*layers) if inputs is None else inputs)])
