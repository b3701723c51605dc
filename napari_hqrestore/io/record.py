"""Reads the record of the run that each of our results holds."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np
import tifffile
from PIL import JpegImagePlugin, PngImagePlugin

from .write import ENDINGS, ending


def _stored(path: Path) -> Any:
    match ENDINGS.get(ending(path) or ""):
        case "tiff" | "ome-tiff":
            with tifffile.TiffFile(path) as file:
                if file.imagej_metadata:
                    return json.loads(file.imagej_metadata["Info"])
                xml = fromstring(file.pages.first.description)
                return json.loads(xml.findtext("{*}Image/{*}Description", ""))
        case "ome-zarr":
            return json.loads((path / "zarr.json").read_bytes())["attributes"]["hqrestore"]
        case "png":
            with PngImagePlugin.PngImageFile(path) as png:
                return json.loads(png.info["hqrestore"])
        case "jpeg":
            with JpegImagePlugin.JpegImageFile(path) as jpeg:
                return json.loads(b"".join(part for kind, part in jpeg.applist if kind == "COM"))
        case "npy":
            pixels = np.load(path, mmap_mode="r")
            with path.open("rb") as stream:
                stream.seek(pixels.offset + pixels.nbytes)
                return json.loads(np.load(stream).item())


def read_record(path: Path) -> dict[str, Any]:
    """A result's record. It is empty for any other file, and for one that cannot be read."""
    with suppress(Exception):  # Each decoder raises its own kinds.
        if {"release", "source"} <= (record := _stored(path)).keys():
            return dict(record)
    return {}


def is_deblurred(path: Path) -> bool:
    """Whether a file is a result from which a blur was removed."""
    with suppress(KeyError, TypeError):
        return bool(read_record(path)["recipe"]["blur"]["model"] != "none")
    return False
