"""Lengths and times, through pint. A unit goes by its full name, such as "micrometer"."""

import re
from functools import cache
from typing import Any

from ..core.settings.spec import words_of

_PREFIXES = (
    *("yocto", "zepto", "atto", "femto", "pico", "nano", "micro", "milli", "centi", "deci", ""),
    *("hecto", "kilo", "mega", "giga", "tera", "peta", "exa", "zetta", "yotta"),
)
#: The unit names that both OME-Zarr and OME-XML allow.
UNITS = frozenset(
    {prefix + base for prefix in _PREFIXES for base in ("meter", "second")}
    | {"angstrom", "inch", "foot", "yard", "mile", "parsec", "minute", "hour", "day"}
)
_NO_UNIT = ("", "pixel", "pixels", "px", "dimensionless", "none", "referenceframe")


@cache
def _registry() -> Any:
    import pint  # The import is slow, and most pictures have no unit.

    return pint.get_application_registry().get()


@cache
def _factor(unit: str, target: str) -> float | None:
    import pint

    try:
        return float(_registry().convert(1.0, _registry().get_name(unit), target))
    except pint.PintError:
        return None


def convert(value: float | None, unit: str | None, target: str) -> float | None:
    """A value in another unit. None if it is unknown, or if the units are incompatible."""
    if value is None or not unit:
        return None
    if unit == target:
        return float(value)
    factor = _factor(unit, target)
    # pint's factors are off in the last digit, which would show in a record.
    return None if factor is None else float(f"{value * factor:.14g}")


def unit_name(text: Any) -> str | None:
    """The standard name of a unit, however it is spelt. One that is not known stays as it is."""
    # ImageJ writes µ as an escape.
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), str(text or "")).strip()
    if text.lower().replace(" ", "") in _NO_UNIT:
        return None
    if text in UNITS:
        return text
    # Case distinguishes Mm from mm, so it is ignored only as a last resort. "A" means ångström, but
    # pint would read "a" as a year.
    for word in (text, "angstrom" if text == "A" else text.lower()):
        if _factor(word, "meter") or _factor(word, "second"):
            name = _registry().get_name(word)
            return "micrometer" if name == "micron" else name
    return text


def symbol(unit: str) -> str:
    """The symbol of a unit, such as "ms". A unit that is not known stays as it is."""
    return _registry().get_symbol(unit) if unit in UNITS else unit


def microns(name: str, text: str) -> tuple[float, ...]:
    """Typed lengths, such as "0.3 µm, 130 × 130 nm", in µm.

    A number takes the next unit that follows it, and is in µm if none does.
    """
    spaced = re.sub(r"(?<=[\d.])(?![eE][+-]?\d)(?=[^\W\d])", " ", re.sub("[×x*;]", " ", text))
    lengths: list[float | None] = []
    waiting: list[float] = []
    for word in [*words_of(name, spaced), "um"]:
        try:
            waiting.append(float(word))
        except ValueError:
            unit = unit_name(word)
            lengths += [convert(value, unit, "micrometer") for value in waiting]
            if convert(1, unit, "micrometer") is None:
                raise ValueError(
                    f"{name}={text!r} is not a list of lengths. Write them as in 130 nm or 0.13 µm."
                ) from None
            waiting = []
    return tuple(length or 0.0 for length in lengths)
