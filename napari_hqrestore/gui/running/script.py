"""A script that makes a result layer again. Names reach it only as quoted literals."""

import base64
import io
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...core.psf.catalog import MEASURED, Blur
from ...core.settings.declaration import DEFAULTS
from ...io.read import open_images
from ..layers.results import mask_data

_IMAGEIO = ("import imageio.v3 as iio", "iio.imread")
_TIFFFILE = ("import tifffile", "tifffile.imread")
#: These give the same array as napari's own reader.
READERS = {
    **dict.fromkeys((".png", ".jpg", ".jpeg"), _IMAGEIO),
    **dict.fromkeys((".tif", ".tiff"), _TIFFFILE),
    ".npy": ("import numpy as np", "np.load"),
}
#: A larger array is written compressed, and not as its numbers.
MOST_NUMBERS = 1000


def _index(origin: Mapping[str, Any]) -> str | None:
    """The index of a layer's pixels in its file's array, or None if they are not found there."""
    try:
        source = open_images(Path(origin["file"]))[origin["series"] - 1]
    except (KeyError, IndexError, ValueError):
        return None
    channel, axes = origin["channel"], list(zip(source.metadata.axes, source.shape, strict=True))
    for least in (1, 2):  # Other readers drop the axes of length 1.
        parts = [
            str(channel) if r == "C" and channel is not None else ":" if n >= least else "0"
            for r, n in axes
        ]
        if (
            tuple(n for part, n in zip(parts, source.shape, strict=True) if part == ":")
            == origin["shape"]
        ):
            return f"[{', '.join(parts)}]" if set(parts) != {":"} else ""
    return None


class _Writer:
    def __init__(self) -> None:
        self.imports: set[str] = set()
        self.names = {"psf", "restore"}

    def value(self, value: Any) -> str:
        if not hasattr(value, "shape"):
            return repr(value)
        self.imports.add("import numpy as np")
        if (array := np.asarray(value)).size <= MOST_NUMBERS:
            return f"np.array({array.tolist()!r}, {array.dtype.name!r})"
        self.imports |= {"import base64", "import io"}
        np.savez_compressed(stream := io.BytesIO(), array)
        text = textwrap.indent(base64.encodebytes(stream.getvalue()).decode(), "    ")
        return f'np.load(io.BytesIO(base64.b64decode("""\n{text}""")))["arr_0"]'

    def from_file(self, origin: Mapping[str, Any]) -> str | None:
        path = origin.get("path")
        if path and Path(path).is_file() and (reader := READERS.get(Path(path).suffix.lower())):
            self.imports.add(reader[0])
            return f"{reader[1]}({os.path.abspath(path)!r})"
        if (index := _index(origin)) is None:
            return None
        self.names.add("read_image")
        series = f", series={origin['series']:d}" * (origin["series"] > 1)
        return f"read_image({origin['file']!r}{series}){index}"

    def from_viewer(self, origin: Mapping[str, Any]) -> str:
        self.imports.add("import napari")
        return (
            f"napari.current_viewer().layers[{origin['name']!r}].data"
            + "[0]" * origin["multiscale"]
        )

    def mask(self, origin: Mapping[str, Any], layers: Any) -> str:
        # A mask may have been painted since it was read, so its file does not serve.
        if "array" in origin:
            return self.value(origin["array"])
        if origin["name"] not in layers:
            raise ValueError(f"The mask {origin['name']} was deleted or renamed. Run again.")
        return self.value(np.asarray(mask_data(layers[origin["name"]])) != 0)

    def kernel(self, blur: Blur) -> str:
        if blur.model == "none":
            return "None"
        if channels := blur.channels():
            return f"[{', '.join(map(self.kernel, channels))}]"
        if blur.model == MEASURED:
            is_layer = blur.origin and "name" in blur.origin
            return (is_layer and self.from_file(blur.origin or {})) or self.value(
                blur.parameters["kernel"]
            )
        values = {name: value for name, value in blur.parameters.items() if value is not None}
        arguments = ", ".join(f"{name}={value!r}" for name, value in values.items())
        if blur.is_optical:
            return f"psf.microscope({blur.model!r}, {arguments})"
        return f"psf.{blur.model}({arguments})"


def script(record: Mapping[str, Any], layers: Any = ()) -> str:
    """From the record in a result layer's metadata, and the viewer's layers for its mask.

    It needs napari only if the image came from no file.
    """
    writer = _Writer()
    image = writer.from_file(record["source"]) or writer.from_viewer(record["source"])
    kernel = writer.kernel(Blur(**record["blur"]))
    arguments = ["image", "kernel"]
    if record["mask"]:
        arguments.append(f"mask={writer.mask(record['mask'], layers)}")
    # A derived scale is left out, so that it follows any change to δ in the script.
    settings = record["settings"] | {"gy_scale": record["asked"]["settings"]["gy_scale"]}
    for name, value in settings.items():
        if not np.array_equal(value, getattr(DEFAULTS, name)):
            arguments.append(f"{name}={writer.value(value)}")
    call = "".join(f"    {argument},\n" for argument in arguments)
    names = ", ".join(sorted(writer.names))
    lines = [*sorted(writer.imports), f"from napari_hqrestore import {names}", ""]
    lines += [f"image = {image}", f"kernel = {kernel}", f"result = restore(\n{call})"]
    if box := record.get("box"):
        slices = ", ".join(f"{start:d}:{stop:d}" for start, stop in box)
        lines += [
            "# The layer was restored apart from the rest, so it differs slightly from this.",
            f"rectangle = result.image[{slices}]",
        ]
    return "\n".join([*lines, ""])
