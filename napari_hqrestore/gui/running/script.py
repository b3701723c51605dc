"""A script that makes a result layer again. Names reach it only as quoted literals."""

import base64
import io
import os
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
import tifffile

from ...core.psf.catalog import MEASURED, Blur
from ...core.settings.declaration import DEFAULTS
from ...io.read import open_images
from ...io.source import sliceable
from ..layers.pixels import checksum
from ..layers.results import mask_data

_IMAGEIO = ("import imageio.v3 as iio", "iio.imread", iio.imread)
_TIFFFILE = ("import tifffile", "tifffile.imread", tifffile.imread)
#: These give the same array as napari's own reader.
READERS: dict[str, tuple[str, str, Callable[[str], Any]]] = {
    **dict.fromkeys((".png", ".jpg", ".jpeg"), _IMAGEIO),
    **dict.fromkeys((".tif", ".tiff"), _TIFFFILE),
    ".npy": ("import numpy as np", "np.load", partial(np.load, mmap_mode="r")),
}
#: A larger array is written compressed, and not as its numbers.
MOST_NUMBERS = 1000


def _parts(origin: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The parts of a file's array that may be a layer's pixels, each with its index as text."""
    source = open_images(Path(origin["file"]))[origin["series"] - 1]
    channel, axes = origin["channel"], list(zip(source.metadata.axes, source.shape, strict=True))
    pixels = sliceable(source.load())
    for least in (1, 2):  # Other readers drop the axes of length 1.
        index = [
            channel if r == "C" and channel is not None else slice(None) if n >= least else 0
            for r, n in axes
        ]
        words = [":" if isinstance(part, slice) else str(part) for part in index]
        yield f"[{', '.join(words)}]" if set(words) != {":"} else "", pixels[tuple(index)]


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

    def from_file(self, origin: Mapping[str, Any], is_same: Callable[[Any], bool]) -> str | None:
        """Code that reads the pixels from their file, unless either has changed."""
        path = origin.get("path")
        with suppress(OSError, ValueError):
            reader = READERS.get(Path(path).suffix.lower()) if path else None
            if reader and is_same(reader[2](path := os.path.abspath(str(path)))):
                self.imports.add(reader[0])
                return f"{reader[1]}({path!r})"
        with suppress(KeyError, IndexError, ValueError):
            for index, pixels in _parts(origin):
                if is_same(pixels):
                    self.names.add("read_image")
                    series = f", series={origin['series']:d}" if origin["series"] > 1 else ""
                    return f"read_image({origin['file']!r}{series}){index}"
        return None

    def image(self, record: Mapping[str, Any], layers: Any) -> str:
        def is_same(pixels: Any) -> bool:
            has_shape = tuple(pixels.shape) == record["shape"]
            return has_shape and checksum(pixels, record["is_whole"]) == record["checksum"]

        origin = record["source"]
        if code := self.from_file(origin, is_same):
            return code
        if origin["name"] not in layers or not is_same(mask_data(layers[origin["name"]])):
            raise ValueError(f"{origin['name']} was changed, deleted or renamed. Run again.")
        self.imports.add("import napari")
        level = "[0]" if origin["multiscale"] else ""
        return f"napari.current_viewer().layers[{origin['name']!r}].data{level}"

    def mask(self, record: Mapping[str, Any], layers: Any) -> str:
        # A mask may have been painted since it was read, so its file does not serve.
        origin = record["mask"]
        if "array" in origin:
            return self.value(origin["array"])
        if origin["name"] in layers:
            marked = np.asarray(mask_data(layers[origin["name"]])) != 0
            if checksum(marked) == record["mask_checksum"]:
                return self.value(marked)
        raise ValueError(f"The mask {origin['name']} was painted, deleted or renamed. Run again.")

    def kernel(self, blur: Blur) -> str:
        if blur.model == "none":
            return "None"
        if channels := blur.channels():
            return f"[{', '.join(map(self.kernel, channels))}]"
        if blur.model == MEASURED:
            kernel, origin = blur.parameters["kernel"], blur.origin or {}
            is_same = partial(np.array_equal, kernel)
            return ("name" in origin and self.from_file(origin, is_same)) or self.value(kernel)
        values = {name: value for name, value in blur.parameters.items() if value is not None}
        arguments = ", ".join(f"{name}={value!r}" for name, value in values.items())
        if blur.is_optical:
            return f"psf.microscope({blur.model!r}, {arguments})"
        return f"psf.{blur.model}({arguments})"


def script(record: Mapping[str, Any], layers: Any = ()) -> str:
    """From the record in a result layer's metadata, and the viewer's layers for its mask.

    It needs napari only if no file holds the very pixels that were restored.
    """
    writer = _Writer()
    image = writer.image(record, layers)
    kernel = writer.kernel(Blur(**record["blur"]))
    arguments = ["image", "kernel"]
    if record["mask"]:
        arguments.append(f"mask={writer.mask(record, layers)}")
    for name, value in record["settings"].items():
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
