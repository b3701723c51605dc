"""Lists the chunks of a PNG and the segments of a JPEG that hold no field of `Metadata`."""

import re
import struct
from collections.abc import Iterator
from typing import Any

from ..extras import Extra, xmp
from .exif import XMP_MARK

PNG_TEXT, PNG_CHUNK = "PNG text", "PNG chunk"
PNG_XMP = "XML:com.adobe.xmp"
_CHUNKS_READ = "IHDR PLTE IDAT IEND tRNS acTL fcTL fdAT gAMA iCCP pHYs eXIf tEXt zTXt iTXt"
#: These stay true of the restored pixels. Another chunk may not, or may hide a GPS position.
_COLOUR_CHUNKS = (b"cICP", b"cHRM", b"sRGB", b"mDCV", b"cLLI")
_SEGMENTS_READ = (b"JFIF\0", b"Exif\0", b"ICC_PROFILE\0", b"Adobe", XMP_MARK)


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    at, kind = 8, b""  # The signature comes first.
    while kind != b"IEND" and at + 8 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, at)
        yield kind, content[at + 8 : at + 8 + length]
        at += length + 12


def _of_png(picture: Any, content: bytes) -> Iterator[Extra]:
    for kind, body in _chunks(content):
        name = kind.decode("latin-1")
        if kind in _COLOUR_CHUNKS:
            yield Extra(f"colour space ({name})", (kind, body), PNG_CHUNK)
        elif name not in _CHUNKS_READ.split():
            yield Extra(f"PNG chunk {name}")
    for key, text in picture.text.items():
        if key == "hqrestore":
            yield Extra("own record", str(text))
        elif key.startswith("Raw profile type"):  # ImageMagick's blocks are in hexadecimal.
            yield Extra(f"PNG text {key}")
        elif key != PNG_XMP:
            yield Extra(key, str(text), PNG_TEXT)


def _of_jpeg(picture: Any) -> Iterator[Extra]:
    if comment := b"".join(body for kind, body in picture.applist if kind == "COM"):
        yield Extra("comment", comment.decode(errors="replace"))
    for kind, body in picture.applist:
        if kind != "COM" and not body.startswith(_SEGMENTS_READ):
            title = re.match(rb"[ -~]{3,40}", body)
            yield Extra(f"JPEG segment {title[0].decode() if title else kind}")


def extras_of(picture: Any, content: bytes) -> tuple[Extra, ...]:
    """Those of a picture that Pillow has loaded."""
    found = [xmp(packet)] if (packet := picture.info.get("xmp")) else []
    if picture.format == "PNG":
        found += _of_png(picture, content)
    if picture.format == "JPEG":
        found += _of_jpeg(picture)
    return tuple(found)
