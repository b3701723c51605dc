"""The channels that an image's metadata says to leave as they are."""

from collections.abc import Sequence

from ...core.jobs.plan import LEFT
from ...core.numerics.notes import Note, info, warning
from ...core.psf.catalog import Blur
from ...core.settings.declaration import Settings
from ..optics import TRANSMITTED, Optics
from .microscope import from_file

_IS_TRANSMITTED = info(
    LEFT.code, "It is transmitted light, so it was left as it is (pass_through)."
)
_NO_WAVELENGTH = warning(
    LEFT.code, "the wavelength is unknown, so it was left as it is. Give one for each channel."
)


def _reason(blur: Blur, own: Blur, optics: Optics) -> Note | None:
    """Why a channel should be left alone, given its `own` part of the blur."""
    # A kernel or a wavelength for this very channel asks for it.
    given = blur.parameters.get("wavelength" if blur.is_optical else "kernel")
    is_listed = own is not blur and isinstance(given, list | tuple)
    if optics.kind == TRANSMITTED and not (is_listed and own.model != "none"):
        return _IS_TRANSMITTED
    if not blur.is_optical:
        return None
    known = own.given(**from_file(blur.model, optics))
    return None if "wavelength" in known.parameters else _NO_WAVELENGTH


def reasons_to_pass(
    blur: Blur, requests: Sequence[Settings], optics: Sequence[Optics]
) -> list[Note | None]:
    """For each channel whose `pass_through` is "auto", the note on why it is left alone, if it is.

    If that would leave nothing to do, the user has asked for those very channels.
    """
    blurs = blur.channels() or [blur] * len(optics)
    reasons = [_reason(blur, *own) for own in zip(blurs, optics, strict=True)]
    pairs = list(zip(reasons, (request.pass_through for request in requests), strict=True))
    is_idle = all(why or asked is True for why, asked in pairs)
    return [why if asked == "auto" and not is_idle else None for why, asked in pairs]
