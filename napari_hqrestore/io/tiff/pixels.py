"""Checks and loads the pixels of a TIFF series, and applies its photometric interpretation."""

import logging
import math
import re
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr
from tifffile import PHOTOMETRIC

from ...core.numerics.arrays import Array
from ..pictures.formats import from_cmyk
from ..source import (
    MAX_DECODED,
    MAX_SAMPLES,
    OnDisk,
    Refusal,
    check_size,
    damaged,
    lazily,
    reading,
)
from . import imagej, scanimage

#: The size of the largest image that is loaded whole. A larger one is read from disk in parts.
IN_MEMORY_BYTES = 2**28
#: Matches the messages in tifffile's log that mean a damaged file. Those about one OME series are
#: excluded: they concern that image alone, and `check` finds the fault.
_DAMAGE = re.compile(
    "^(?!OME series).*(invalid.*offset|corrupt|missing|failed to read|incorrect.*count)", re.I
)
#: The colour spaces that are not read, by photometric interpretation.
_SPACES = {
    **dict.fromkeys((PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB), "Lab"),
    **dict.fromkeys((PHOTOMETRIC.LOGL, PHOTOMETRIC.LOGLUV), "LogLuv"),
    PHOTOMETRIC.YCBCR: "YCbCr",
}
#: The values of the Compression tag that mean JPEG, whose decoder turns YCbCr into RGB.
_JPEG = (6, 7, 33007, 34892)


@contextmanager
def raising_on_damage(path: Path) -> Iterator[None]:
    """Raise an error if tifffile logs damage in the block.

    tifffile only logs that a file ends early, and goes on with the pages that it has.
    """
    complaints: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        complaints.append(re.sub(r"<tifffile[^>]*> *", "", record.getMessage()))
        return False

    logging.getLogger("tifffile").addFilter(collect)
    try:
        with reading(path):
            yield
    finally:
        logging.getLogger("tifffile").removeFilter(collect)
    for complaint in filter(_DAMAGE.search, complaints):
        raise damaged(path, complaint)


@contextmanager
def opened(path: Path, document: str | None) -> Iterator[tuple[Any, list[Any]]]:
    """A file and its series, as an OME document lays them out, or else as its own pages do."""
    options: dict[str, Any] = {"is_ome": False}
    if document:
        options = {"omexml": document, "is_shaped": False, "is_mmstack": False}
    with raising_on_damage(path), tifffile.TiffFile(path, **options) as file:
        found = []
        is_scan = not document and file.pages and scanimage.settings_of(file.pages.first)
        for series in [scanimage.series_of(file)] if is_scan else file.series:
            if series.is_multifile:  # Offsets in different files may line up by chance.
                vars(series)["dataoffset"] = None
            found.append(series)
            if series.kind == "generic":  # tifffile takes any half-size page for a pyramid level.
                found += [level for level in series.levels[1:] if not level.keyframe.is_tiled]
        yield file, found


def lacks_planes(path: Path) -> Refusal:
    """The error for a file with fewer pages than its header claims."""
    return Refusal(
        f"{path.name} lacks some of the planes that it describes, as when an acquisition "
        "is stopped or a copy is truncated: export the whole frames again."
    )


def check(path: Path, series: Any) -> None:
    """Refuse a series that we cannot decode, or that is not whole."""
    page = series.keyframe
    decoded = page.compression in _JPEG and page.planarconfig == 1 and not page.extrasamples
    if (space := _SPACES.get(page.photometric)) and not (space == "YCbCr" and decoded):
        raise Refusal(f"{path.name} holds {space} colours, which are not read: save it as RGB.")
    is_cmyk = page.photometric == PHOTOMETRIC.SEPARATED
    if is_cmyk and (series.axes, series.shape[-1], series.dtype) != ("YXS", 4, np.uint8):
        raise Refusal(f"{path.name} holds inks other than 8-bit CMYK: save it as RGB.")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise Refusal(f"{path.name} has a compression that is not read ({name}): save it without.")
    if page.dtype is None:
        raise Refusal(f"{path.name} has a pixel type that is not read: save it as 16-bit or float.")
    ratio = 8 if page.compression == 1 else 100_000
    held = math.inf if series.is_multifile else ratio * path.stat().st_size
    check_size(path, series.shape, min(MAX_SAMPLES, held))
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > path.stat().st_size:
            raise damaged(path, "it ends before its last pixel")
        return
    check_size(path, page.chunks, MAX_DECODED)
    for part in series:
        if part is None:
            raise lacks_planes(path)
        ends = np.add(part.dataoffsets, part.databytecounts)
        if len(ends) < math.prod(page.chunked) or max(ends) > part.parent.filehandle.size:
            raise damaged(Path(part.parent.filehandle.path), "it ends before its last pixel")


def has_display_lut(page: Any) -> bool:
    """Whether the file is ImageJ's or OME, in which a colour table only affects the display."""
    return page.parent.is_imagej or page.parent.is_ome or page.parent.pages.first.is_ome


def colour_table(page: Any) -> Array | None:
    """A page's ColorMap as 8-bit values of shape (3, entries), or None if it has none."""
    if (table := page.colormap) is None or table.ndim != 2:
        return None
    return (table >> 8 if table.max() > 255 else table).astype(np.uint8)


def palette(page: Any) -> Array | None:
    """The colour table, if the pixel values are indices into it and not intensities."""
    is_indexed = page.photometric == PHOTOMETRIC.PALETTE and not has_display_lut(page)
    return colour_table(page) if is_indexed else None


def is_white_zero(page: Any) -> bool:
    """Whether white is stored as zero, so that the values have to be inverted."""
    white_is_zero = page.photometric == PHOTOMETRIC.MINISWHITE
    return white_is_zero and page.dtype.kind in "bu" and not has_display_lut(page)


def load(path: Path, document: str | None, number: int) -> Any:
    """A series' array, which is lazy if it is large."""
    with opened(path, document) as (file, found):
        check(path, series := found[number])
        page = series.keyframe
        colours, is_cmyk = palette(page), page.photometric == PHOTOMETRIC.SEPARATED
        if series.nbytes <= IN_MEMORY_BYTES or colours is not None or is_cmyk:
            pixels = series.asarray()
        elif series.dataoffset is not None and series.transform is None:
            dtype = file.byteorder + series.dtype.char
            pixels = np.memmap(path, dtype, "r", series.dataoffset, series.shape)
        else:
            pixels = zarr.open_array(series.aszarr(level=0), mode="r")
        if colours is not None:
            pixels = colours.T[pixels.astype(np.uint8) if pixels.dtype == bool else pixels]
        if is_cmyk:
            pixels = from_cmyk(pixels, page.iccprofile)
        if is_white_zero(page):
            pixels = 2**page.bitspersample - 1 - np.asarray(pixels)
        if not isinstance(pixels, np.ndarray):
            pixels = OnDisk(path, pixels)
            weakref.finalize(pixels, file.close)  # Reading opens it again.
        if zero := imagej.stored_zero(page):
            is_large = series.nbytes > IN_MEMORY_BYTES
            pixels = lazily(pixels) if is_large else pixels
            pixels = (pixels - np.uint16(zero)).astype(np.int16)  # Both steps wrap around.
        return pixels
