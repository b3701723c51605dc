"""The results of an image's channels, put together again to be saved as one file."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image

from ....core.psf.catalog import Blur
from ....core.settings.declaration import PER_CHANNEL, Settings, as_dict, join_channels
from ....io.metadata import Axis, Metadata
from ..calibration import world_grid
from ..results import KEY


def _inserted(values: Sequence[Any], place: int, value: Any) -> list[Any]:
    return [*values[:place], value, *values[place:]]


def _known(known: Metadata, place: int, channels: Mapping[Image, Image]) -> Metadata:
    own = [layer.metadata[KEY]["known"] for layer in channels.values()]
    pairs = zip(own, channels, strict=True)
    names = tuple(
        each.channels[0] if len(each.channels) == 1 else source.name for each, source in pairs
    )
    brightest = (255 * layer.colormap.colors[-1][:3] for layer in channels.values())
    return replace(
        known,
        dimensions=tuple(_inserted(known.dimensions, place, Axis("C"))),
        channels=known.channels if len(known.channels) == len(own) else names,
        optics=tuple(each.optics_of(1)[0] for each in own),
        colours=tuple((round(r), round(g), round(b)) for r, g, b in brightest),
        luts=(),
    )


def _recipe(
    records: Sequence[Mapping[str, Any]], model: Mapping[str, Any], axes: str
) -> dict[str, Any]:
    """The blur and the settings that give all the channels, or nothing if no one recipe does."""
    shared = {name: value for name, value in model["settings"].items() if name not in PER_CHANNEL}
    restored = (
        each["settings"] for each in records if each["settings"]["pass_through"] is not True
    )
    with suppress(ValueError):
        if all(own[name] == value for own in restored for name, value in shared.items()):
            settings = join_channels([Settings(**each["settings"] | shared) for each in records])
            blur = Blur.joined([Blur(**each["blur"]) for each in records])
            return {"settings": as_dict(settings) | {"axes": axes}, "blur": vars(blur)}
    return {}


def joined(channels: Mapping[Image, Image]) -> tuple[Any, dict[str, Any]]:
    """The data and the state of one layer with a channel axis, from the results by source."""
    layers = list(channels.values())
    if len({(layer.data.shape, str(layer.metadata[KEY].get("box"))) for layer in layers}) > 1:
        raise ValueError("The channels' results cover different regions. Run all channels again.")
    records = [layer.metadata[KEY] for layer in layers]
    # A channel that was passed through may know less of the axes.
    model = min(layers, key=lambda layer: layer.metadata[KEY]["settings"]["pass_through"] is True)
    record, state = model.metadata[KEY], model.as_layer_data_tuple()[1]
    place = int(record["known"].axes.startswith("T"))
    known = _known(record["known"], place, channels)
    whole = {key: value for key, value in record.items() if key not in ("settings", "blur")}
    whole |= {"known": known, "converged": all(each["converged"] for each in records)}
    whole |= _recipe(records, record, known.axes)
    if "box" in record:
        whole["box"] = _inserted(record["box"], place, [0, len(layers)])
    whole["inputs"] = [path for each in records for path in each["inputs"]]
    state = world_grid(state, bool(record["known"].voxel()))
    state["affine"] = np.eye(model.ndim + 2)
    front = {"scale": 1.0, "units": "pixel", "translate": 0.0, "axis_labels": "c"}
    state |= {name: _inserted(state[name], place, value) for name, value in front.items()}
    arrays = [da.asarray(layer.data, name=False) for layer in layers]
    return da.stack(arrays, place), state | {"metadata": {KEY: whole}}
