"""What a file states of one channel's optics, and the words in which formats name their kinds."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from ..core.psf.optics import airy_diameter

TRANSMITTED = "transmitted light"
#: The refractive index of each immersion medium that OME names, and of those that only makers do.
IMMERSIONS = {"Oil": 1.515, "Water": 1.33, "Air": 1.0, "Glycerol": 1.47}
_OTHER_IMMERSIONS = {"Dry": 1.0, "Silicone": 1.406}
#: Each kind, and its names in OME, Zeiss, Nikon and Leica files. The first that matches wins,
#: since a file also calls a spinning disk confocal, and a confocal's light detector too.
_KINDS = {
    TRANSMITTED: "^(transmitted|transmitDetector|brightfield|phase|phaseContrast|DIC|diContrast"
    "|HoffmanModulation|PolarizedLight|darkfield|TL-.*)$",
    "Airyscan": "airyscan",
    "STED": "^STED$",
    "two-photon": "multiphoton",
    "light-sheet": "lightsheet|^SPIM$",
    "spinning-disk": "spinningdisk",
    "confocal": "laserscan",
    "widefield": "widefield",
}
#: The names that people and programs give to transmitted light. Many files mark it in no other way.
_TRANSMITTED_NAME = re.compile(
    r"(T[- ]?PMT|PMT[- ]?Trans|Trans(mitted|mission)?([- ](light|PMT))?|TD|TL[- _].*|ESID|"
    r"BF|bright[- ]?field|DIC|phase([- ]contrast)?)([- _]?T?\d+)?",
    re.I,
)


@dataclass(frozen=True)
class Optics:
    """One channel's optics, named as in `psf.microscope`. None means that the file does not say."""

    kind: str | None = None
    na: float | None = None
    immersion_index: float | None = None
    #: The emitted light and the laser that was on, in nm.
    wavelength: float | None = None
    excitation: float | None = None
    #: The diameter in Airy units of the emitted light.
    pinhole: float | None = None
    pinhole_spacing: float | None = None
    #: The hole's own diameter in µm. It is of no use without the magnification in front of it.
    physical_pinhole: float | None = None

    def __post_init__(self) -> None:
        # Files write zero or a negative number for what is unknown.
        for name, value in self.stated().items():
            if name != "kind":
                object.__setattr__(self, name, float(value) if 0 < value < math.inf else None)
        if self.kind == "Airyscan":  # Its detector's elements are the pinholes.
            object.__setattr__(self, "pinhole", None)

    def stated(self) -> dict[str, Any]:
        """The values that are known."""
        return {name: value for name, value in vars(self).items() if value is not None}


def is_transmitted(name: str) -> bool:
    """Whether a channel's name says that it is transmitted light."""
    return bool(_TRANSMITTED_NAME.fullmatch(name.strip()))


def kind_of(words: Iterable[str | None]) -> str | None:
    """The kind of a channel, from the file's words for its mode, its light and its contrast."""
    known = [word for word in words if word]
    return next((k for k, p in _KINDS.items() if any(re.search(p, w, re.I) for w in known)), None)


def immersion_index(medium: str | None) -> float:
    """The usual index of a medium, or zero. Files spell its name in many ways after its start."""
    media = (IMMERSIONS | _OTHER_IMMERSIONS).items()
    return next((n for name, n in media if name[:3].lower() == (medium or "")[:3].lower()), 0.0)


def shared(channels: Sequence[Optics]) -> Optics:
    """The values that all the channels have in common."""
    values = {f.name: {getattr(each, f.name) for each in channels} for f in fields(Optics)}
    return Optics(**{name: own.pop() for name, own in values.items() if len(own) == 1})


def airy_units(microns: float, magnification: float, wavelength: float, na: float) -> float | None:
    """A pinhole's diameter in Airy units, if all is known. The specimen is so much magnified."""
    if min(microns, magnification, wavelength, na) <= 0:
        return None
    return round(microns / magnification / airy_diameter(wavelength, na), 3)


def exciting(lasers: Iterable[float], emission: float) -> float:
    """Which of the lasers that were on made a channel's light, or zero if that is not known.

    It is the nearest below the emission. A lone laser above it is a two-photon laser.
    """
    lines = set(lasers) - {0}
    only = min(lines) if len(lines) == 1 else 0.0
    return max((line for line in lines if line < emission), default=only)
