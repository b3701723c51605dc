"""Camera raw, through rawpy."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import tifffile

from ...core.numerics.notes import Note, info
from ..metadata import Axis, Metadata
from ..source import Refusal, Source
from ..tiff.exif import read_exif
from .common import MAKERS_OWN, library

RAW_ENDINGS = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dng", ".erf", ".iiq", ".mrw", ".nef"),
    *(".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srw"),
)
_DEVELOPED = "The raw photo was developed to linear 16-bit {}. With no tone curve, it looks dark."


def _exif(path: Path, notes: list[Note]) -> bytes | None:
    """Most raw formats are TIFFs, with the EXIF in their first directory."""
    # tifffile raises many kinds for the other formats.
    with suppress(Exception), tifffile.TiffFile(path) as file:
        return read_exif(file.pages.first, notes)
    notes.append(info("exif-lost", "The EXIF of this raw format cannot be read, and was left out."))
    return None


def open_raw(path: Path) -> list[Source]:
    """Develop a raw photo to linear light. It is done at once, as only that gives the size."""
    rawpy = library("rawpy", path)
    try:
        with path.open("rb") as stream, rawpy.imread(stream) as raw:
            pixels = raw.postprocess(
                gamma=(1, 1),
                output_bps=16,
                no_auto_bright=True,
                adjust_maximum_thr=0,
                use_camera_wb=True,
            )
    except (rawpy.LibRawFileUnsupportedError, rawpy.LibRawNotImplementedError) as error:
        raise Refusal(
            f"{path.name} is not a kind of raw photo that rawpy knows: "
            "update rawpy, or export it as a linear 16-bit TIFF."
        ) from error
    kind = "RGB, with the camera's white balance, and clipped at white"
    if pixels.shape[-1] == 1:
        pixels, kind = pixels[..., 0], "grey"
    notes = [info("converted", _DEVELOPED.format(kind))]
    known = Metadata(tuple(map(Axis, "YXS"[: pixels.ndim])), gamma=1.0, exif=_exif(path, notes))
    known = replace(known, is_photo=True, extras=(MAKERS_OWN,))
    return [Source(pixels.shape, known, lambda: pixels, tuple(notes))]
