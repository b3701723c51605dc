"""How the widgets and the command ask for an estimate of the blur, and use the answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...core.auto.blur import estimate_blur
from ...core.auto.estimate import LEAST_SIDE
from ...core.numerics.arrays import Box, Shape
from ...core.numerics.axes import Layout
from ...core.numerics.notes import Note, info, warning
from ...core.psf.catalog import ESTIMATE, FITTED, MODELS, Blur
from ...core.psf.optics import AIRYSCAN_PINHOLE, KINDS, mode_of
from ...core.settings.declaration import Settings
from ...core.settings.spec import listed
from ..metadata import Metadata
from ..optics import TRANSMITTED
from .complete import complete, with_axes
from .microscope import from_file

#: No microscope has larger pixels, in µm. A photo at 1200 dots per inch has 21.
COARSEST = 20
WIDEFIELD = warning(
    "assumed",
    "the kind of microscope is unknown, so widefield was used. If it is another, name it.",
)
NO_OPTICS = warning(
    "assumed",
    "with no optics to go by, a smooth specimen can pass for blur, and a blur can be missed. "
    "Choose the microscope, and give the NA, the wavelength and the pixel size.",
)
TOO_SMALL = info("optics-unknown", "The image is too small for a fit, so its optics were kept.")


@dataclass(frozen=True, eq=False)
class Found:
    """An estimated blur, the factor that it puts on the automatic weight, and the report."""

    blur: Blur
    strength: float
    notes: tuple[Note, ...]

    @property
    def is_fitted(self) -> bool:
        """Whether the image had a say, or the given optics were merely kept."""
        return all(note.code != TOO_SMALL.code for note in self.notes)


def is_stack(shape: Shape, known: Metadata) -> bool:
    """Whether an image has depth. An axis with no name counts as that."""
    depth = known.with_spatial_axes(3).axes.find("Z")
    return depth >= 0 and shape[depth] > 1


def stated_kind(known: Metadata) -> str | None:
    """The kind of microscope that the file names. An Airyscan or STED has confocal channels too."""
    stated = {each.kind.lower() for each in known.optics if each.kind}
    return next((kind for kind in reversed(KINDS) if kind in stated), None)


def _kind(known: Metadata, blur: Blur) -> str | None:
    """The microscope that the user or the file names. A confocal blur serves several kinds."""
    named = blur.parameters.get("microscope") or stated_kind(known)
    return blur.model if blur.is_optical and mode_of(named or "") != blur.model else named


def _lacking(known: Metadata, model: str) -> set[str]:
    """Which of the NA and the wavelength no fluorescence channel states."""
    lights = (from_file(model, each) for each in known.optics if each.kind != TRANSMITTED)
    return {"na", "wavelength"}.difference(*lights)


def starting_blur(shape: Shape, known: Metadata, blur: Blur) -> Blur | None:
    """The microscope's blur that an estimate starts from, or None for a picture with no optics."""
    if blur.model != ESTIMATE:
        return blur if blur.is_optical else None
    values = {name: value for name, value in blur.parameters.items() if value is not None}
    model = mode_of(_kind(known, blur) or "widefield")
    is_whole = not _lacking(known, model) and known.voxel() and "S" not in known.axes
    has_light = any(each.kind != TRANSMITTED for each in known.optics)
    if not (values or is_whole or (has_light and is_stack(shape, known))):
        return None
    pinhole = AIRYSCAN_PINHOLE if values.pop("microscope", None) == "airyscan" else None
    for name in values.keys() - MODELS[model].parameters:
        raise ValueError(f"A {model} microscope has no {name}. Set microscope, or leave it out.")
    return Blur(model, values).given(pinhole=pinhole)


def unknown_optics(shape: Shape, known: Metadata, blur: Blur) -> list[str]:
    """What a microscope's blur needs, and neither the user nor the file gives."""
    start, is_deep = starting_blur(shape, known, blur), is_stack(shape, known)
    needs_optics = is_deep or (_is_micrograph(known) and "S" not in known.axes)
    if start is None and not (needs_optics and blur.model == ESTIMATE):
        return []
    start = start or Blur("widefield")
    lacking = _lacking(known, start.model)
    # Many files state all but the kind. Those are taken for widefield, with a warning.
    lacking |= {"microscope"} if lacking and not _kind(known, blur) else set()
    lacking |= set() if known.with_spatial_axes(3 if is_deep else 2).voxel() else {"voxel"}
    names = ("microscope", "na", "wavelength", "voxel")
    return [name for name in names if name in lacking and not start.parameters.get(name)]


def _is_micrograph(known: Metadata) -> bool:
    is_fine = max(known.voxel() or [COARSEST]) < COARSEST
    has_channels = "C" in known.axes or any(known.channels)
    return is_fine or has_channels or any(each.stated() for each in known.optics)


def of_picture(image: Any, known: Metadata, box: Box | None) -> Found:
    """The blur that a picture with no optics shows within a `box`."""
    if is_stack(image.shape, known):
        raise ValueError(
            "The blur of a 3-D stack is fitted from its optics, which are not known. Choose the "
            "microscope, and set na, wavelength and voxel. If these are separate pictures, "
            "name their axis T in axes."
        )
    axes = known.with_spatial_axes(2).axes
    region = box and tuple(box[axis] for axis in Layout(image.shape, axes, 2).spatial)
    # A microscope does not shake, but fine streaks in a specimen can pass for a shake.
    is_micrograph = _is_micrograph(known)
    found = estimate_blur(image, "gaussian" if is_micrograph else "auto", axes=axes, region=region)
    blur = Blur(found.model, found.parameters) if found.model in MODELS else Blur.of(found.kernel)
    return Found(blur, found.strength, (*found.notes, NO_OPTICS) if is_micrograph else found.notes)


def of_microscope(
    image: Any, known: Metadata, start: Blur, asked: Blur, settings: Settings, box: Box | None
) -> Found:
    """The `start` that was made from the `asked` blur, with the values that fit the image."""
    given, kind = complete(image.shape, known, start, settings), _kind(known, asked)
    if not given.blur.is_optical:
        raise ValueError("Every channel is passed through, so there is no blur to estimate.")
    optics, axes = given.blur.parameters, given.known.axes
    layout = Layout(image.shape, axes, len(optics["voxel"]))
    assumed = [] if kind else [WIDEFIELD]
    if min(layout.plane_shape[-2:]) < LEAST_SIDE:
        return Found(start, 1.0, (TOO_SMALL, *assumed))
    region = box and tuple(box[axis] for axis in layout.spatial)
    kind = kind if kind and mode_of(kind) == start.model else start.model
    found = estimate_blur(image, kind, axes=axes, region=region, **optics)
    # The run itself says whether the voxels undersample the PSF.
    notes = [given.known.named(note) for note in found.notes if note.code != "undersampled"]
    fitted = {name: found.parameters[name] for name in ("na", *FITTED)}
    blur = Blur(start.model, {**start.parameters, **fitted})
    return Found(blur, found.strength, (*notes, *assumed))


def estimate(image: Any, known: Metadata, blur: Blur, settings: Settings) -> Found:
    """The blur that an image shows. A microscope's still leaves to the file what is not fitted."""
    known = with_axes(image.shape, known, settings.axes)
    if start := starting_blur(image.shape, known, blur):
        return of_microscope(image, known, start, blur, settings, None)
    return of_picture(image, known, None)


def on_automatic_weight(values: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """The changes that put a factor on the automatic weight, and on none that is given."""
    weights = listed(values["weight"])
    if factor == 1 or "auto" not in weights:
        return {}
    changes: dict[str, Any] = {"strength": float(f"{values['strength'] * factor:.12g}")}
    if set(weights) != {"auto"}:  # The channels share one strength.
        changes["weight"] = tuple(each if each == "auto" else each / factor for each in weights)
    return changes


def adapt(settings: Settings, found: Found) -> tuple[Settings, list[Note]]:
    """The settings for an estimated blur, and its report with any changes to them."""
    changes = on_automatic_weight(vars(settings), found.strength)
    # It is in the image's pixels and has its origin, so nothing may resample or centre it.
    if settings.prepare_psf is True:
        changes["prepare_psf"] = "auto"
    if settings.psf_spacing is not None:
        changes["psf_spacing"] = None
    words = [
        f"{name} is {f'{value:.3g}' if name == 'strength' else value or 'unset'}"
        for name, value in changes.items()
    ]
    notes = [info("adapted", f"For this blur, {' and '.join(words)}.")] if words else []
    return replace(settings, **changes), [*found.notes, *notes]
