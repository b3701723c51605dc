"""The output formats, and the choice among them."""

import io
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.numerics.arrays import Shape
from ..core.numerics.notes import Note, info, warning
from .extras import XMP
from .metadata import Metadata
from .ome.extras import ANNOTATIONS
from .ome_zarr import write_ome_zarr
from .orientation import upright_metadata, upright_pixels
from .output.losses import hand_over
from .output.outgoing import Outgoing, arrange
from .pictures.extras import PNG_CHUNK, PNG_TEXT
from .pictures.formats import JPEG_MAX_SIDE, write_jpeg, write_png
from .pictures.levels import fit_levels
from .source import MAX_DECODED, Refusal
from .tiff.write import write_imagej, write_ome_tiff

TYPES = ("float32", "float64", "uint8", "uint16", "int16")
#: Clipping that cuts this share of a grey image's light gets a warning.
MUCH_LIGHT = 0.01


def _write_npy(path: Path, image: Outgoing) -> None:
    """The record follows as a second array, which `numpy.load` does not read unasked."""
    np.save(record := io.BytesIO(), json.dumps(image.record).encode())
    header = {"descr": image.dtype.str, "fortran_order": False, "shape": image.shape}
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        image.write_raw(stream)
        stream.write(record.getvalue())


@dataclass(frozen=True)
class Format:
    """What a format can hold."""

    suffix: str
    write: Callable[[Path, Outgoing], None]
    #: The axis letters that it supports, in its order. None means that it takes any array as it is.
    roles: str | None
    types: tuple[str, ...] = TYPES
    #: The facts that it stores, as `losses` names them, and the homes that it has for extras.
    holds: tuple[str, ...] = ()


_SIZES = ("pixel size", "pixel size: as a density", "stage position: as an origin", "frame times")
_CHANNELS = ("channel names", "channel colours", "transparency")
_STAGE = ("stage position: along the axes", "start time", "image's name")
_PHOTO = ("print resolution", "colour profile", "EXIF")
_ONLY_OME = (
    *("stage position", "heights of a stack that runs downward", "uneven frame times", "date"),
    *("optics", "acquisition settings", "mark that the colours are premultiplied", ANNOTATIONS),
)
FORMATS = {
    "ome-tiff": Format(
        ".ome.tif",
        write_ome_tiff,
        "TCZYXS",
        (*TYPES, "int8", "int32", "uint32"),
        (*_SIZES, *_CHANNELS, *_STAGE, *_PHOTO, XMP, *_ONLY_OME),
    ),
    "imagej": Format(
        ".tif",
        write_imagej,
        "TZCYX",
        ("float32", "uint8", "uint16"),
        (*_SIZES, *_CHANNELS, *_PHOTO, XMP, "LUTs"),
    ),
    "ome-zarr": Format(".ome.zarr", write_ome_zarr, "TCZYX", TYPES, (*_SIZES, *_CHANNELS, *_STAGE)),
    "png": Format(
        ".png",
        write_png,
        "YXS",
        ("uint8", "uint16"),
        (*_PHOTO, XMP, "gamma", "transparency", "pixel size: as a density", PNG_TEXT, PNG_CHUNK),
    ),
    "jpeg": Format(".jpg", write_jpeg, "YXS", ("uint8",), (*_PHOTO, "short XMP", "gamma")),
    "npy": Format(".npy", _write_npy, None, holds=("transparency",)),
}
#: The format for each file ending, with longer endings first. "tiff" stands for ImageJ TIFF if that
#: can hold the image, and otherwise for OME-TIFF.
ENDINGS = {
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf2", ".ome.tf8"), "ome-tiff"),
    **dict.fromkeys((".btf", ".tf2", ".tf8"), "ome-tiff"),
    **dict.fromkeys((".tif", ".tiff"), "tiff"),
    **dict.fromkeys((".ome.zarr", ".zarr"), "ome-zarr"),
    ".png": "png",
    **dict.fromkeys((".jpg", ".jpeg"), "jpeg"),
    ".npy": "npy",
}


def ending(path: Path) -> str | None:
    """The end of a name, if it calls for a format that we write."""
    return next((end for end in ENDINGS if path.name.lower().endswith(end)), None)


def _order(name: str, shape: Shape, axes: str) -> dict[int, str] | None:
    roles = FORMATS[name].roles
    if roles is None:
        return dict(enumerate(axes))
    order = arrange(shape, axes, roles)
    if order and name == "ome-tiff":  # It takes T, C and Z in any order.
        places = {role: 99 + roles.index(role) for role in "YXS"}
        return dict(sorted(order.items(), key=lambda item: places.get(item[1], item[0])))
    too_large = math.prod(shape) > MAX_DECODED or ("S" in axes and shape[axes.index("S")] > 4)
    too_large |= name == "jpeg" and max(shape) > JPEG_MAX_SIDE
    return None if name in ("png", "jpeg") and too_large else order


@dataclass(frozen=True)
class Target:
    """How one image will be stored. It is chosen before the run, so that no run is wasted."""

    name: str
    order: dict[int, str]
    dtype: str
    #: The input's type.
    source: np.dtype[Any]
    #: Whether the values are fitted to an integer type of our choice.
    rescale: bool = False
    #: Whether that type must hold a specimen's peaks, since the user did not ask for a picture.
    keeps_peaks: bool = False
    #: Whether the image was restored as light, which gathers into peaks.
    is_light: bool = False
    #: The user's factor on integer values, or "fit".
    scale: float | str | None = None
    keep_gps: bool = False

    @classmethod
    def choose(
        cls,
        path: Path,
        name: str,
        dtype: str,
        shape: Shape,
        axes: str,
        source: np.dtype[Any],
        is_chosen: bool = True,
    ) -> "Target":
        """Resolve `name` and `dtype`, which may be "auto". `source` is the input's type.

        `is_chosen` says whether the format is the user's choice.
        """
        if name == "auto":
            name = ENDINGS[ending(path) or ".tif"]
        rescale = name == "jpeg"
        keeps_peaks = not (rescale or (name == "png" and is_chosen and source.kind != "f"))
        if dtype == "auto":
            # In a TIFF of floats, a photo program takes 1 for white.
            is_photo = "S" in axes and source.name in ("uint8", "uint16")
            is_plain = name == "tiff" or (name == "ome-tiff" and not is_chosen)
            rescale |= name == "png" or (is_plain and is_photo)
            depth = "uint8" if source.itemsize == 1 or name == "jpeg" else "uint16"
            dtype = depth if rescale else "float32"
        if name == "tiff":
            order = list(_order("imagej", shape, axes) or ())
            fits = order == sorted(order) and "S" not in axes and dtype in FORMATS["imagej"].types
            name = "imagej" if fits else "ome-tiff"
        if dtype not in (types := FORMATS[name].types):
            raise Refusal(f"The {name} format cannot hold {dtype}: write {' or '.join(types)}.")
        if (found := _order(name, shape, axes)) is None:
            raise Refusal(
                f"The {name} format cannot hold an image of shape {shape} with axes {axes}: "
                f"write {'.npy' if name == 'ome-tiff' else '.ome.tif or .npy'} instead."
            )
        return cls(name, found, dtype, source, rescale, keeps_peaks)

    def scaled(self, scale: float | str | None) -> "Target":
        """The same, with a factor on the values or the wish for one that avoids clipping."""
        if np.dtype(self.dtype).kind != "f":
            return replace(self, scale=scale)
        if scale not in (None, "fit"):
            raise Refusal("output_scale is for integers: set output_type too, or leave it out.")
        return self

    def _set_levels(self, image: Outgoing) -> None:
        """Choose the factors on the values, and record them."""
        if self.scale == "fit":
            top = np.iinfo(image.dtype).max
            image.factor = top / max(top, image.peak())
        elif self.scale is not None:
            image.factor = float(self.scale)
        elif self.rescale:
            keeps_peaks = self.keeps_peaks and not image.known.is_photo
            fit_levels(image, self.source, self.name != "jpeg", keeps_peaks, self.is_light)
        if image.factor != 1:
            image.record["output_scale"] = image.factor
        if image.offset:
            image.record["output_offset"] = image.offset
        if self.name in ("png", "jpeg"):  # These have no premultiplied colours.
            image.straightens = image.known.premultiplied and image.has_alpha()
            image.known = replace(image.known, premultiplied=False)

    def write(self, path: Path, pixels: Any, known: Metadata, record: str) -> list[Note]:
        """Write the image, and return notes on what was changed or lost."""
        format, notes = FORMATS[self.name], []
        if known.orientation in range(2, 9):
            notes.append(info("turned-upright", "The picture was turned upright."))
        pixels, known = upright_pixels(pixels, known), upright_metadata(known)
        image = Outgoing(pixels, known, self.order, self.dtype, record)
        self._set_levels(image)
        on_metadata = hand_over(image, format.holds, self.keep_gps)
        format.write(path, image)
        if image.known.axes != known.axes:
            notes.append(
                info("axes-changed", f"The axes {known.axes} were stored as {image.known.axes}.")
            )
        return [*notes, *on_metadata, *image.notes, *self._on_values(image)]

    def _on_values(self, image: Outgoing) -> Iterator[Note]:
        """How the values were scaled, rounded and clipped."""
        if not image.changes_values():
            return
        if image.factor != 1:
            white = (np.iinfo(image.dtype).max - image.offset) / image.factor
            black = f"{-image.offset / image.factor:g} is black and " if image.offset else ""
            words = f"Values were scaled by {image.factor:.6g}, so that {black}{white:g} is white."
            yield info("scaled", words)
        elif self.rescale and self.source == np.uint8 and image.dtype == np.uint16:
            words = "The peaks need 16 bits, which Fiji shows well and a photo program dark."
            yield info("deepened", words)
        share = 100 * image.clipped / math.prod(image.shape)
        yield info(
            "rounded", f"Values were rounded to {image.dtype}, and {share:.3g}% were clipped."
        )
        # A photo's lights are meant to clip at white.
        lost = image.light_clipped / (image.light or 1)
        if lost >= MUCH_LIGHT and image.size("S") < 3:
            words = (
                f"clipping to {image.dtype} cut {lost:.0%} of the light. Write a float32 TIFF, or "
                "set output_scale to fit in a batch, which records the factor."
            )
            yield warning("clipped-light", words)
