"""Opens the vendors' formats in napari, with a calibrated layer for each channel."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils import Colormap
from napari.utils.notifications import show_info, show_warning

from ....io.channels import NAMED_COLOURS
from ....io.read import VENDORS, open_images
from ....io.source import Source, reading, sliceable
from ..describe import READ, one_channel

Layer = tuple[Any, dict[str, Any], str]
#: The names of napari's built-in colormaps, by colour. Channels with no colour take them in turn.
_MAPS = {colour: name for name, colour in NAMED_COLOURS.items()}


def _colormap(colour: tuple[int, int, int] | None, channel: int | None) -> Any:
    if colour is None:
        return "gray" if channel is None else list(_MAPS.values())[channel % len(_MAPS)]
    ramp = np.array([(0, 0, 0), colour]) / 255
    return _MAPS.get(colour) or Colormap(ramp, name=f"#{bytes(colour).hex()}")


def _layers(source: Source, title: str, series: int) -> Iterator[Layer]:
    whole, pixels = source.metadata, sliceable(source.load())
    at = whole.axes.find("C")
    for channel in range(source.shape[at]) if at >= 0 else [None]:
        data = pixels if channel is None else pixels[(slice(None),) * at + (channel,)]
        known = whole if channel is None else one_channel(whole, channel)
        axes = [axis for axis in known.dimensions if axis.role != "S"]
        label = "".join(known.channels) or ("" if channel is None else f"channel {channel + 1}")
        options = {
            "name": f"{title} :: {label}" if label else title,
            "rgb": "S" in known.axes,
            "scale": [axis.step or 1.0 for axis in axes],
            "units": [axis.unit or "pixel" for axis in axes],
            "axis_labels": [axis.role.lower() for axis in axes],
            "visible": series == 1,
            "metadata": {
                READ: {"known": known, "shape": data.shape, "channel": channel, "series": series}
            },
        }
        if "S" not in known.axes:
            options["colormap"] = _colormap(next(iter(known.colours), None), channel)
        if channel:
            options["blending"] = "additive"
        yield data, options, "image"


def read_layers(paths: str | Sequence[str]) -> list[Layer]:
    """The layers of all images. Only a file's first is visible, as the others would cover it."""
    layers: list[Layer] = []
    for path in map(Path, [paths] if isinstance(paths, str) else paths):
        sources = open_images(path)
        for number, source in enumerate(sources, 1):
            title = f"{path.stem} {source.name}" if len(sources) > 1 else path.stem
            with reading(path):
                layers += _layers(source, title, number)
        for note in dict.fromkeys(note for source in sources for note in source.notes):
            show = show_warning if note.level == "warning" else show_info
            show(f"{path.name}: {note}")
    return layers


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[Layer]] | None:
    """The reader for vendors' files. TIFF and other common formats are left to napari's own."""
    paths = [path] if isinstance(path, str) else path
    return read_layers if all(Path(each).suffix.lower() in VENDORS for each in paths) else None
