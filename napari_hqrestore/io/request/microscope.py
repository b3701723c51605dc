"""A microscope's blur for one image: what the user gave, then the file's optics, then defaults."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ...core.numerics.notes import Note, info, naming, warning
from ...core.psf.catalog import MODELS, PARAMETERS, Blur, one_or_each
from ...core.psf.optics import AIRYSCAN_PINHOLE, AWAY
from ..optics import TRANSMITTED, Optics

#: What the confocal blur cannot say of the kinds that are built on a confocal microscope.
_NO_MODEL = {
    "Airyscan": "the data are from an Airyscan, which a confocal with a closed pinhole only "
    "approximates unless a fit finds its widths. Do not restore processed data again.",
    "STED": "the data are STED, whose PSF is narrower than a confocal's, so this blur will ring. "
    "Estimate the blur to fit its widths, or use a PSF from beads.",
}


def from_file(model: str, optics: Optics) -> dict[str, Any]:
    """The parameters of a microscope's blur that a channel's optics give."""
    stated = optics.stated()
    if model == "two-photon":  # Its PSF is the laser's.
        stated["wavelength"] = optics.excitation
    return {name: stated[name] for name in MODELS[model].parameters if stated.get(name)}


def _doubts(model: str, values: dict[str, Any], optics: Optics) -> Iterator[Note]:
    """Where the blur contradicts the file."""
    if optics.kind in _NO_MODEL:
        if values.get("lateral_scale", 1) == 1:
            yield warning("no-model", _NO_MODEL[optics.kind])
    elif optics.kind not in (None, model):
        remedy = "Check the result" if optics.kind == TRANSMITTED else f"Use the {optics.kind} blur"
        words = f"the file says {optics.kind}, but the blur is {model}. {remedy}."
        yield warning("other-microscope", words)
    if model == "two-photon" and values["wavelength"] <= (optics.wavelength or 0):
        words = (
            f"{values['wavelength']:g} nm is no longer than the emitted light, so it is not a "
            "two-photon laser's. Set wavelength to the laser's."
        )
        yield warning("not-a-laser", words)


def _defaults(
    model: str, values: dict[str, Any], optics: Optics
) -> Iterator[tuple[str, Any, Note]]:
    """Each value that neither the user nor the file gave, with the note that names it."""
    for name in MODELS[model].parameters:
        value, level, remark = PARAMETERS[name][0], info, ""
        if name in values:
            continue
        if name == "immersion_index":
            # Lenses of under NA 1 are seldom made for oil.
            words, level = f"oil ({value:g})", warning if values.get("na", 1) < 1 else info
        elif name == "excitation":
            value, words = values["wavelength"], "the emitted wavelength"
        elif name == "pinhole":
            value = AIRYSCAN_PINHOLE if optics.kind == "Airyscan" else value
            words = f"{value:g} AU"
            if optics.physical_pinhole:
                level = warning
                remark = f" The file's {optics.physical_pinhole:.3g} µm cannot be converted to AU."
        elif name == "pinhole_spacing":
            words = f"{value:g} diameters"
        else:
            continue
        yield name, value, level("assumed", f"{name} is unknown, so {words} was used.{remark}")


def _direction(given: dict[str, Any], stated: str | None) -> tuple[str | None, list[Note]]:
    """The direction of z, with a warning if a PSF at depth depends on a guess."""
    asked = given.get("z_direction")
    if not (given.get("depth") and given.get("sample_index")):
        return asked or stated, []
    if asked and stated and asked != stated:
        return asked, [
            warning("z-direction", f"z_direction is {asked}, but the file says {stated}.")
        ]
    if asked or stated:
        return asked or stated, []
    words = (
        "the file does not say which way the stack runs, so it was taken to run away from the "
        "objective. If it runs the other way, set z_direction to towards."
    )
    return AWAY, [warning("z-direction", words)]


def with_optics(
    blur: Blur,
    optics: Sequence[Optics],
    z_direction: str | None,
    passed: Sequence[bool],
    names: Sequence[str],
) -> tuple[Blur, list[Note]]:
    """The blur with each channel's values. A channel that is `passed` through gets no blur."""
    model, each = blur.model, blur.channels() or [blur] * len(optics)
    direction, notes = _direction(dict(blur.parameters), z_direction)
    rows: dict[int, dict[str, Any]] = {}
    remarks: dict[Note, list[int]] = {}
    for number, (own, stated) in enumerate(zip(each, optics, strict=True)):
        if passed[number] or not own.is_optical:
            continue
        values = dict(own.given(**from_file(model, stated)).parameters)
        with naming(number if len(optics) > 1 else None, names[number]):
            replace(own, parameters=values).check_needed()
        assumed = list(_defaults(model, values, stated))
        rows[number] = values | {name: value for name, value, _ in assumed}
        for note in (*_doubts(model, values, stated), *(note for *_, note in assumed)):
            remarks.setdefault(note, []).append(number)
    if not rows:
        return Blur("none"), []
    for note, numbers in remarks.items():
        notes += [note] if len(numbers) == len(optics) else map(note.about, numbers)

    def joined(name: str) -> Any:
        own = {number: row[name] for number, row in rows.items()}
        # The wavelength keeps its gaps, since a gap is what marks a channel with no blur.
        if name != "wavelength" and len(set(own.values())) == 1:
            return own[min(own)]
        return one_or_each([own.get(number) for number in range(len(optics))])

    values = {name: joined(name) for name in rows[min(rows)]}
    return Blur(model, values | ({"z_direction": direction} if direction else {})), notes
