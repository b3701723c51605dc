"""Lists the tags of a TIFF that hold no field of `Metadata`."""

import json
from collections.abc import Iterator
from typing import Any

from ..extras import Extra, xmp
from .exif import EXIF_TAGS

XMP_TAG, _DESCRIPTION, _SOFTWARE = 700, 270, 305
#: The tags that say how the pixels are stored, and those that the reader interprets.
_READ = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 274, 277, 278, 279, 280, 281, 282, 283, 284),
    *(296, 297, 317, 320, 322, 323, 324, 325, 330, 338, 339, 340, 341, 347, 529, 530, 531, 532),
    *(34675, 50838, 50839, *EXIF_TAGS),
}


def extras_of(page: Any) -> Iterator[Extra]:
    """Those of a series' first page."""
    for tag in page.tags:
        if tag.code in _READ or not tag.count:
            continue
        value = tag.value
        if tag.code == _DESCRIPTION and value == page.description:
            if page.is_shaped and value.startswith("{"):
                own = {k: v for k, v in json.loads(value).items() if k not in ("shape", "axes")}
                value = json.dumps(own) if own else ""
            elif page.is_shaped or page.is_imagej or page.is_ome:
                continue
        if tag.code == XMP_TAG and isinstance(value, bytes | str):
            yield xmp(value)
        # The output names its own software, but ScanImage keeps its settings in that tag.
        elif not isinstance(value, str):
            yield Extra(f"TIFF tag {tag.name}")
        elif value and (tag.code != _SOFTWARE or page.is_scanimage):
            yield Extra(f"TIFF tag {tag.name}", value)
