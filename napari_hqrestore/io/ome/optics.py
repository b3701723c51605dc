"""The optics in OME-XML, read from ome-types' elements and written as their fields."""

import re
from typing import Any

from ...core.psf.optics import airy_diameter
from ..optics import TRANSMITTED, Optics, airy_units, immersion_index, kind_of
from ..units import convert, unit_name

#: The AcquisitionMode of each kind. The schema has none for Airyscan.
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning-disk": "SpinningDiskConfocal",
    "STED": "STED",
    "two-photon": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
}
#: The range of pinholes, in Airy units, that are taken as back-projected into the specimen.
#: Confocal microscopes close to about a quarter, and a larger value is likely the hole's own size.
_BACK_PROJECTED = 0.2, 5.0
#: How Leica's scan heads and objectives are named.
_LEICA = re.compile(r"Leica|\bTCS SP|STELLARIS|\bHCX? (PL|APO)", re.I)
#: The magnification inside Leica's scan head. LIF files give the pinhole both ways, in this ratio.
_LEICA_RELAY = 3.0


def quantity(node: Any, key: str, target: str) -> float | None:
    """An element's value in the `target` unit."""
    if node is None:
        return None
    return convert(getattr(node, key), unit_name(getattr(node, f"{key}_unit").name.lower()), target)


def lens_of(image: Any, instruments: list[Any]) -> tuple[Any, Any]:
    """The image's instrument and objective. Each is None if the document leaves it ambiguous."""
    named = [one for one in instruments if one.id == getattr(image.instrument_ref, "id", None)]
    instruments = named or instruments
    pairs = [(one, lens) for one in instruments for lens in one.objectives]
    if image.objective_settings:
        pairs = [pair for pair in pairs if pair[1].id == image.objective_settings.id]
    if len(pairs) == 1:
        return pairs[0]
    return instruments[0] if len(instruments) == 1 else None, None


def _immersion_index(settings: Any, lens: Any) -> float:
    media = (getattr(settings, "medium", None), getattr(lens, "immersion", None))
    indices = [getattr(settings, "refractive_index", None)]
    indices += [immersion_index(medium.value) for medium in media if medium]
    return next((n for n in indices if n and 1 <= n <= 2), 0.0)


def _excitation(channel: Any, instrument: Any) -> float | None:
    """The laser in nm. The light source's comes first, since the channel's may be a dye's peak."""
    used = channel.light_source_settings
    own = (one for one in getattr(instrument, "lasers", ()) if used and one.id == used.id)
    return (
        quantity(used, "wavelength", "nanometer")
        or quantity(next(own, None), "wavelength", "nanometer")
        or quantity(channel, "excitation_wavelength", "nanometer")
    )


def _pinhole(size: float, light: float, kind: str | None, instrument: Any, lens: Any) -> Any:
    """A PinholeSize in Airy units, if that can be known.

    The schema does not say whether it is the physical or the back-projected diameter.
    """
    na = lens.lens_na or 0
    if (projected := airy_units(size, 1, light, na)) is None or projected < _BACK_PROJECTED[0]:
        return None
    if projected <= _BACK_PROJECTED[1]:
        return projected
    magnification = lens.calibrated_magnification or lens.nominal_magnification or 0
    if kind == "spinning-disk":  # The disk lies in the objective's own image plane.
        return airy_units(size, magnification, light, na)
    parts = (part for part in (lens, instrument.microscope) if part)
    is_leica = any(_LEICA.search(f"{part.manufacturer} {part.model}") for part in parts)
    return airy_units(size, _LEICA_RELAY * magnification, light, na) if is_leica else None


def read_optics(channel: Any, image: Any, instrument: Any, lens: Any) -> Optics:
    """The optics of one of an image's channels."""
    words = (channel.acquisition_mode, channel.contrast_method, channel.illumination_type)
    kind = kind_of(word.value for word in words if word)
    light = quantity(channel, "emission_wavelength", "nanometer") or 0.0
    size = quantity(channel, "pinhole_size", "micrometer") or 0.0
    pinhole = _pinhole(size, light, kind, instrument, lens) if lens else None
    return Optics(
        kind,
        lens.lens_na if lens else None,
        _immersion_index(image.objective_settings, lens),
        light,
        _excitation(channel, instrument),
        pinhole,
        physical_pinhole=None if pinhole else size,
    )


def channel_attributes(optics: Optics) -> dict[str, Any]:
    """The fields of a Channel element. The pinhole is back-projected."""
    light, pinhole = optics.wavelength, None
    if light and optics.na and optics.pinhole:
        pinhole = optics.pinhole * airy_diameter(light, optics.na)
    values = {
        "acquisition_mode": _MODES.get(optics.kind or ""),
        "illumination_type": "Transmitted" if optics.kind == TRANSMITTED else None,
        "emission_wavelength": light,
        "excitation_wavelength": optics.excitation,
        "pinhole_size": pinhole,
    }
    return {key: value for key, value in values.items() if value}
