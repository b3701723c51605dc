"""The metadata that the plugin does not interpret, and the GPS position among it.

A reader lists every part of its file that it has not turned into a field of `Metadata`. So a part
that nobody foresaw is still carried to the output, or named as lost.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

from ..core.settings.spec import Spec

KEEP_GPS = Spec("Keep a photo's GPS position, which is otherwise left out.", (False, True))
XMP = "XMP"
#: What a text has to name if it states a position. One maker of drones writes "Longtitude".
_POSITION = re.compile("latitude|longt?itude|gps.?(position|coordinates)", re.I)
_GPS_NAME = r"[\w-]{1,40}:\w{0,40}(?:gps|latitude|longt?itude)\w*"
#: XMP writes a property as an attribute, or as an element.
_GPS_PROPERTY = re.compile(
    rf"""\s{_GPS_NAME}\s*=\s*("[^"]*"|'[^']*')|<({_GPS_NAME})(\s[^>]*?)?(/>|>.*?</\2\s*>)""",
    re.I | re.S,
)
#: How programs say that they have deconvolved an image, and what a person may say of a raw one.
_DECONVOLVED = re.compile(r"\b(deconvolved|deconvoluted|DECON3D|deconwolf)\b", re.I)
_NOT_YET = re.compile(r"\b(not?n?|yet|be|being)[ -]deconv|deconv\w+\W+(false|no|0)\b", re.I)


@dataclass(frozen=True)
class Extra:
    """One part of a file's metadata, under the name that a report gives it."""

    name: str
    #: Text can travel in any output's record. None is for what cannot be carried at all.
    value: Any = None
    #: The kind of place that takes the value as it is, in the formats that have one.
    home: str = ""


def says_deconvolved(*values: Any) -> bool:
    """Whether any of these parts of a header is a text which says so."""
    texts = (value for value in values if isinstance(value, str))
    return any(_DECONVOLVED.search(text) and not _NOT_YET.search(text) for text in texts)


def xmp(packet: bytes | str) -> Extra:
    """An XMP packet. Every output is upright, so the packet's own orientation is reset."""
    text = packet if isinstance(packet, str) else bytes(packet).decode(errors="replace")
    return Extra(XMP, re.sub(r"""(tiff:Orientation(=["']|>))\d""", r"\g<1>1", text), XMP)


def without_position(extra: Extra) -> Extra:
    """The part with no GPS position. One that cannot be rid of it loses its whole value."""
    if extra.home == XMP:
        extra = replace(extra, value=_GPS_PROPERTY.sub("", extra.value))
    return Extra(extra.name) if _POSITION.search(f"{extra.name} {extra.value}") else extra
