"""How the widgets and the command ask for an estimate of the blur, and use the answer."""

from dataclasses import replace
from typing import Any

from ..core.auto.blur import estimate_blur
from ..core.auto.estimate import BlurEstimate
from ..core.numerics.arrays import Box, Shape
from ..core.numerics.axes import Layout
from ..core.numerics.notes import Note, info, warning
from ..core.psf.catalog import ESTIMATE, FITTED, MODELS, Blur
from ..core.psf.optics import AIRYSCAN_PINHOLE, KINDS, mode_of
from ..core.settings.declaration import Settings
from .complete import complete
from .metadata import Metadata
from .microscope import from_file
from .optics import TRANSMITTED

WIDEFIELD = warning(
    "assumed",
    "the kind of microscope is unknown, so widefield was used. If it is another, name it.",
)
NO_OPTICS = info(
    "assumed", "The file lacks the NA or the pixel size. With those, its optics are fitted instead."
)


def _axes_of(shape: Shape, known: Metadata, axes: str | None) -> Metadata:
    if not axes:
        return known
    Layout(shape, axes, None)
    return known.with_axes(axes)


def _is_stack(shape: Shape, known: Metadata) -> bool:
    depth = known.with_spatial_axes(3).axes.find("Z")
    return depth >= 0 and shape[depth] > 1


def _stated_kind(known: Metadata) -> str | None:
    """The kind of microscope that the file names. An Airyscan or STED has confocal channels too."""
    stated = {each.kind.lower() for each in known.optics if each.kind}
    return next((kind for kind in reversed(KINDS) if kind in stated), None)


def starting_blur(shape: Shape, known: Metadata, blur: Blur, axes: str | None) -> Blur | None:
    """The microscope's blur that an estimate starts from, or None for a picture with no optics."""
    if blur.is_optical:
        return blur
    known = _axes_of(shape, known, axes)
    asked = blur.parameters if blur.model == ESTIMATE else {}
    values = {name: value for name, value in asked.items() if value is not None}
    kind = values.get("microscope") or _stated_kind(known)
    model = mode_of(kind or "widefield")
    lights = [each for each in known.optics if each.kind != TRANSMITTED]
    is_stated = any({"na", "wavelength"} <= from_file(model, each).keys() for each in lights)
    is_whole = is_stated and known.voxel() and "S" not in known.axes
    if not (values or is_whole or (lights and _is_stack(shape, known))):
        return None
    values.pop("microscope", None)
    for name in values.keys() - MODELS[model].parameters:
        raise ValueError(f"A {model} microscope has no {name}. Set microscope, or leave it out.")
    blur = Blur(model, values)
    return blur.given(pinhole=AIRYSCAN_PINHOLE if asked.get("microscope") == "airyscan" else None)


def _of_picture(
    image: Any, known: Metadata, axes: str | None, box: Box | None
) -> tuple[Blur, BlurEstimate]:
    known = _axes_of(image.shape, known, axes)
    if _is_stack(image.shape, known):
        raise ValueError(
            "The blur of a 3-D stack is fitted from its optics, which are not known. Choose the "
            "microscope, and set na, wavelength and voxel. If these are separate pictures, "
            "name their axis T in axes."
        )
    axes = known.with_spatial_axes(2).axes
    region = box and tuple(box[axis] for axis in Layout(image.shape, axes, 2).spatial)
    # A microscope does not shake, but fine streaks in a specimen can pass for a shake.
    is_micrograph = any(each.wavelength for each in known.optics)
    found = estimate_blur(image, "gaussian" if is_micrograph else "auto", axes=axes, region=region)
    if is_micrograph:
        found = replace(found, notes=(*found.notes, NO_OPTICS))
    is_formula = found.model in MODELS
    return Blur(found.model, found.parameters) if is_formula else Blur.of(found.kernel), found


def estimate(
    image: Any, known: Metadata, blur: Blur, settings: Settings, box: Box | None = None
) -> tuple[Blur, BlurEstimate]:
    """The blur that an image shows within a `box`, and the report.

    A microscope's blur gains the fitted values, and still leaves the rest to the file.
    """
    if (start := starting_blur(image.shape, known, blur, settings.axes)) is None:
        return _of_picture(image, known, settings.axes, box)
    given = complete(image.shape, known, start, settings)
    if not given.blur.is_optical:
        raise ValueError("Every channel is passed through, so there is no blur to estimate.")
    named = blur.parameters.get("microscope") or _stated_kind(known)
    kind = named if named and mode_of(named) == start.model else start.model
    optics, axes = given.blur.parameters, given.known.axes
    spatial = Layout(image.shape, axes, len(optics["voxel"])).spatial
    region = box and tuple(box[axis] for axis in spatial)
    found = estimate_blur(image, kind, axes=axes, region=region, **optics)
    # The run itself says whether the voxels undersample the PSF.
    notes = [given.known.named(note) for note in found.notes if note.code != "undersampled"]
    notes += [WIDEFIELD] * (not named and not blur.is_optical)
    fitted = {name: found.parameters[name] for name in ("na", *FITTED)}
    return Blur(start.model, {**start.parameters, **fitted}), replace(found, notes=tuple(notes))


def adapt(settings: Settings, factor: float) -> tuple[dict[str, Any], list[Note]]:
    """The settings that change for an estimated kernel, and the same in words."""
    changes: dict[str, Any] = {}
    if factor != 1:
        changes["strength"] = float(f"{settings.strength * factor:.12g}")
    # It is in the image's pixels and has its origin, so nothing may resample or centre it.
    if settings.prepare_psf is True:
        changes["prepare_psf"] = "auto"
    if settings.psf_spacing is not None:
        changes["psf_spacing"] = None
    words = [
        f"{name} is {f'{value:.3g}' if name == 'strength' else value or 'unset'}"
        for name, value in changes.items()
    ]
    return changes, [info("adapted", f"For this blur, {' and '.join(words)}.")] if words else []
