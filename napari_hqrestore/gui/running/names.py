"""The name of a result, which tells it from the earlier results of its image."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from napari.layers import Image

from ...core.psf.catalog import ESTIMATE, MEASURED
from ...core.settings.spec import as_text
from ..layers import results

#: A longer name would not fit the list of layers.
MOST_DIFFERENCES = 3
_MODELS = {ESTIMATE: "auto", MEASURED: "kernel"}


def _changed(new: Mapping[str, Any], old: Mapping[str, Any]) -> Iterator[str]:
    for name, value in new.items():
        earlier: Any = old.get(name)
        if name != "kernel" and not np.array_equal(value, earlier):
            text = f"{value:g}" if isinstance(value, float) else as_text(value)
            yield name if isinstance(value, np.ndarray) else f"{name} {text or 'unset'}"


def _differences(new: Mapping[str, Any], old: Mapping[str, Any]) -> Iterator[str]:
    blur, earlier = new["asked"]["blur"], old["asked"]["blur"]
    if blur["model"] != earlier["model"]:
        yield f"blur {_MODELS.get(blur['model'], blur['model'])}"
    elif blur["origin"] != earlier["origin"] and blur["origin"]:
        yield f"PSF {blur['origin'].get('name', '')}".strip()
    yield from _changed(new["asked"]["settings"], old["asked"]["settings"])
    yield from _changed(blur["parameters"], earlier["parameters"])
    for key, name in (("box", "region"), ("mask", "mask")):
        if bool(new.get(key)) != bool(old.get(key)):
            yield name if new.get(key) else f"no {name}"


def result_name(layers: Iterable[Any], source: Image, record: Mapping[str, Any]) -> str:
    """Such as "cells restored", and after that "cells restored (algorithm newton)"."""
    records = (
        each.metadata.get(results.KEY, {}) for each in layers if results.source_of(each) is source
    )
    first = next((each for each in records if "asked" in each), record)
    words = ", ".join(list(_differences(record, first))[:MOST_DIFFERENCES])
    return f"{source.name} restored ({words})" if words else f"{source.name} restored"
