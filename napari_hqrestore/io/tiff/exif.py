"""EXIF in a TIFF: a few of the page's own tags, and two directories that they point to."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tifffile
from PIL import ExifTags, Image, TiffImagePlugin

from ...core.numerics.notes import Note, info
from ..output.outgoing import Outgoing
from ..pictures.exif import tolerate_bad_exif

#: The codes of the text tags Make, Model, DateTime, Artist and Copyright.
_TEXTS = (271, 272, 306, 315, 33432)
#: The codes of the tags that point to the Exif IFD (the camera's settings) and the GPS IFD.
_DIRECTORIES = (34665, 34853)
EXIF_TAGS = (*_TEXTS, *_DIRECTORIES)
#: Orientation, the resolution and YCbCrPositioning, which a TIFF states for itself.
_OWN = (274, 282, 283, 296, 531)
#: The tags that are not copied. The interoperability pointer holds a file offset, and the width
#: and height are wrong if the picture has been turned.
_STALE = (40965, 40962, 40963)
_MALFORMED = "Some of the EXIF is malformed, and was left out."


def _entries(exif: Any, directory: Callable[[int], Any]) -> dict[int, Any]:
    entries = {code: exif[code] for code in _TEXTS if isinstance(exif.get(code), str)}
    for code in _DIRECTORIES:
        if own := {key: value for key, value in directory(code).items() if key not in _STALE}:
            entries[code] = own
    return entries


def read_exif(page: Any, notes: list[Note]) -> bytes | None:
    """The page's EXIF, encoded as a JPEG would hold it, or None if it has none."""
    if any(code in page.tags for code in EXIF_TAGS):
        with (
            tolerate_bad_exif(notes, _MALFORMED),
            open(page.parent.filehandle.path, "rb") as stream,
        ):
            old, new = Image.Exif(), Image.Exif()
            old.endian, old.bigtiff = page.parent.byteorder, page.parent.is_bigtiff
            old.load_from_fp(stream, page.offset)
            new.update(_entries(old, old.get_ifd))
            return new.tobytes()
    return None


@contextmanager
def exif_tags(path: Path, image: Outgoing, large: bool) -> Iterator[list[Any]]:
    """Yield the extra tags with which the block writes `path`, then append the EXIF's IFDs.

    A `large` file, of over 4 GB, gets only the text tags.
    """
    entries = _entries(image.exif, lambda code: image.exif.get(code, {}))
    if others := [ExifTags.TAGS.get(c, str(c)) for c in image.exif if c not in (*EXIF_TAGS, *_OWN)]:
        words = f"The output has no room for the EXIF's {', '.join(others)}."
        image.notes.append(info("exif-lost", words))
    texts = {code: entries[code].encode("latin-1", "replace") for code in _TEXTS if code in entries}
    pointers = [code for code in _DIRECTORIES if code in entries and not large]
    if large and entries.keys() & _DIRECTORIES:
        words = "In so large a file, the EXIF's camera settings and GPS are left out."
        image.notes.append(info("exif-lost", words))
    # tifffile does not write IFD pointers. So each is written under the unused tag code just below
    # its own, and is patched afterwards.
    yield [
        *((code, 2, 0, text, True) for code, text in texts.items()),
        *((code - 1, 4, 1, 0, True) for code in pointers),
    ]
    for code in pointers:
        with tifffile.TiffFile(path) as file:
            order, place = file.byteorder, file.pages.first.tags[code - 1].offset
        end, content = path.stat().st_size, bytes(6)  # These bytes are an empty directory.
        start, prefix = end + end % 2, b"II" if order == "<" else b"MM"
        with tolerate_bad_exif(image.notes, _MALFORMED):
            directory = TiffImagePlugin.ImageFileDirectory_v2(prefix=prefix, group=code)
            directory.update(entries[code])
            content = directory.tobytes(start)
        with path.open("r+b") as stream:
            stream.seek(start)
            stream.write(content)
            stream.seek(place)
            stream.write(struct.pack(f"{order}HHII", code, 4, 1, start))
