"""Writes OME-TIFF and ImageJ TIFF."""

import math
from pathlib import Path
from typing import Any

import tifffile

from ..extras import XMP
from ..ome import document as ome
from ..output.outgoing import Outgoing
from . import imagej
from .exif import exif_tags
from .extras import XMP_TAG

#: The most bytes of pixels in a classic TIFF, which is limited to 4 GiB with its tags.
_CLASSIC_BYTES = 2**32 - 2**26


def _is_large(image: Outgoing) -> bool:
    return math.prod(image.shape) * image.dtype.itemsize > _CLASSIC_BYTES


def _write(path: Path, image: Outgoing, **options: Any) -> None:
    """Let tifffile write an empty file of the right layout, then fill in the pixels by blocks."""
    samples = image.size("S")
    options.setdefault("photometric", "rgb" if samples in (3, 4) else "minisblack")
    if dpi := image.known.density():
        options = {"resolution": dpi[::-1], "resolutionunit": "inch"} | options
    if samples > 1:
        extra = samples - (3 if samples in (3, 4) else 1)
        options["planarconfig"] = "contig"
        alpha = "assocalpha" if image.known.premultiplied else "unassalpha"
        options["extrasamples"] = [alpha if samples < 5 else "unspecified"] * extra or None
    packets = [extra.value.encode() for extra in image.of_kind(XMP)]
    with exif_tags(path, image, _is_large(image)) as tags:
        place = tifffile.imwrite(
            path,
            shape=image.shape[:-1] if samples == 1 and "S" in image.known.axes else image.shape,
            dtype=image.dtype,
            iccprofile=image.known.profile,
            software="napari-hqrestore",
            extratags=[*tags, *((XMP_TAG, 1, len(each), each, True) for each in packets)],
            returnoffset=True,
            **options,
        )
        assert place is not None
        with path.open("r+b") as stream:
            stream.seek(place[0])
            image.write_raw(stream)


def write_ome_tiff(path: Path, image: Outgoing) -> None:
    """Write an OME-TIFF, with the record of the run as the image's Description."""
    _write(path, image, description=ome.to_xml(image), metadata=None, bigtiff=_is_large(image))


def write_imagej(path: Path, image: Outgoing) -> None:
    """Write an ImageJ TIFF, with the record of the run as the text of Image > Show Info."""
    _write(path, image, truncate=_is_large(image), **imagej.options(image))
