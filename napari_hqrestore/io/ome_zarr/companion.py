"""Reads the OME-XML that bioformats2raw puts beside its images. Only it holds their optics."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

from ...core.numerics.notes import info
from ..ome import document as ome
from ..source import Source

_DOCUMENT = "OME/METADATA.ome.xml"
_MISMATCH = info("metadata-unread", f"{_DOCUMENT} does not fit, and was ignored.")
_UNREADABLE = info("metadata-unread", f"{_DOCUMENT} cannot be read, so any optics in it were lost.")


def _completed(source: Source, fields: dict[str, Any]) -> Source:
    """Fill in the metadata that NGFF lacks. OME's frame times also replace NGFF's interval."""
    known, pixels = source.metadata, fields["ome"].pixels
    sizes = dict(zip(known.axes, source.shape, strict=True))
    if any(sizes.get(role, 1) != getattr(pixels, f"size_{role.lower()}") for role in "TCZYX"):
        return source.with_notes(_MISMATCH)
    new = {k: v for k, v in fields.items() if not getattr(known, k) or (k == "times" and v)}
    new["extras"] = (*known.extras, *fields["extras"])
    return replace(source, metadata=replace(known, **new))


def with_companion(root: Path, sources: list[Source], series: list[str]) -> list[Source]:
    """Add the metadata of the store's OME-XML, if it has one, to the sources.

    `series` lists the paths of the document's images in order. If it is empty, the paths are 0, 1,
    2 and so on.
    """
    if not (root / _DOCUMENT).is_file():
        return sources
    try:
        document = ome.parse(fromstring((root / _DOCUMENT).read_bytes()))
        images = [ome.describe(document, number)[1] for number in range(len(document.images))]
    except Exception:  # The parser raises many kinds, and the pixels do not depend on it.
        return [source.with_notes(_UNREADABLE) for source in sources]
    names = [path.strip("/").replace("/", "_") for path in series] or map(str, range(len(images)))
    named = dict(zip(names, images, strict=False))
    return [_completed(s, named[s.name]) if s.name in named else s for s in sources]
