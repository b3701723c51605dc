"""How the widgets and the command ask for an estimate of the blur, and use the answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...core.auto.blur import estimate_blur
from ...core.auto.estimate import LEAST_SIDE
from ...core.auto.optics.kind import kind_of_stack
from ...core.numerics.arrays import Box, Shape
from ...core.numerics.axes import Layout
from ...core.numerics.notes import Note, info, warning
from ...core.psf.catalog import ESTIMATE, FITTED, MODELS, Blur, parameters_of
from ...core.psf.optics import AIRYSCAN_PINHOLE, KINDS, mode_of
from ...core.settings.declaration import Settings
from ...core.settings.spec import listed
from ..metadata import Metadata
from ..optics import TRANSMITTED
from .complete import complete, with_axes
from .microscope import from_file

#: No microscope has larger pixels, in µm. A photo at 1200 dots per inch has 21.
COARSEST = 20
#: What is said of a microscope that nobody named, by what its image shows.
KIND_FOUND = {
    "widefield": info("kind-found", "The stack has a widefield microscope's out-of-focus light."),
    "confocal": info(
        "kind-found",
        "A confocal PSF explains the stack far better than a widefield one, so that is used. If it "
        "is from another kind of microscope, name that.",
    ),
    None: warning(
        "assumed",
        "neither the file nor the image shows the kind of microscope, so only the blur of a "
        "confocal one, which is the least, is removed. To remove all of it, name the microscope.",
    ),
}
DECONVOLVED = info(
    "deconvolved",
    "The file says that it was deconvolved already, so only the noise is removed. To deconvolve it "
    "again, choose a blur.",
)
_WORDS = {"microscope": "kind of microscope", "na": "NA", "voxel": "voxel size"}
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


def named_kind(known: Metadata, blur: Blur) -> str | None:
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
    if known.is_deconvolved:
        return None
    values = {name: value for name, value in blur.parameters.items() if value is not None}
    model = mode_of(named_kind(known, blur) or "widefield")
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
    if start is None and (known.is_deconvolved or not needs_optics or blur.model != ESTIMATE):
        return []
    start = start or Blur("widefield")
    lacking = _lacking(known, start.model)
    # Many files state all but the kind. The image may show that.
    lacking |= {"microscope"} if lacking and not named_kind(known, blur) else set()
    lacking |= set() if known.with_spatial_axes(3 if is_deep else 2).voxel() else {"voxel"}
    names = ("microscope", "na", "wavelength", "voxel")
    return [name for name in names if name in lacking and not start.parameters.get(name)]


def in_words(names: list[str]) -> str:
    """Such as "NA, wavelength and voxel size"."""
    *first, last = (_WORDS.get(name, name) for name in names)
    return f"{', '.join(first)} and {last}" if first else last


def _is_micrograph(known: Metadata) -> bool:
    is_fine = max(known.voxel() or [COARSEST]) < COARSEST
    has_channels = "C" in known.axes or any(known.channels)
    return is_fine or has_channels or any(each.stated() for each in known.optics)


def of_picture(image: Any, known: Metadata, box: Box | None) -> Found:
    """The blur that a picture with no optics shows within a `box`."""
    if known.is_deconvolved:
        return Found(Blur("none"), 1.0, (DECONVOLVED,))
    if is_stack(image.shape, known):
        raise ValueError(
            "The blur of a 3-D stack is fitted from its optics, which are not known. Choose the "
            "microscope, and set na, wavelength and voxel. If these are separate pictures, "
            "name their axis T in axes."
        )
    if _is_micrograph(known):  # Its blur cannot be told from a smooth specimen.
        unknown = unknown_optics(image.shape, known, Blur(ESTIMATE))
        remedy = f"give the {in_words(unknown)}" if unknown else "choose its microscope as the blur"
        words = f"with no optics, only this micrograph's noise is removed. To sharpen it, {remedy}."
        return Found(Blur("none"), 1.0, (warning("optics-needed", words),))
    axes = known.with_spatial_axes(2).axes
    region = box and tuple(box[axis] for axis in Layout(image.shape, axes, 2).spatial)
    found = estimate_blur(image, "auto", axes=axes, region=region)
    blur = Blur(found.model, found.parameters) if found.model in MODELS else Blur.of(found.kernel)
    return Found(blur, found.strength, found.notes)


def of_microscope(
    image: Any,
    known: Metadata,
    start: Blur,
    asked: Blur,
    settings: Settings,
    box: Box | None,
    first: Found | None = None,
) -> Found:
    """The `start` that was made from the `asked` blur, with the values that fit the image.

    `first` is what was found in another channel of the same microscope.
    """
    given, kind = complete(image.shape, known, start, settings), named_kind(known, asked)
    if not given.blur.is_optical:
        raise ValueError("Every channel is passed through, so there is no blur to estimate.")
    axes = given.known.axes
    layout = Layout(image.shape, axes, len(given.blur.parameters["voxel"]))
    is_small = min(layout.plane_shape[-2:]) < LEAST_SIDE
    region, on_kind = box and tuple(box[axis] for axis in layout.spatial), []
    if not kind:
        if first:
            kind = first.blur.model
        elif any(each.pinhole or each.physical_pinhole for each in known.optics):
            kind = "confocal"
        else:
            kind = None if is_small else kind_of_stack(image, axes, region, given.blur.parameters)
            on_kind = [KIND_FOUND[kind]]
        # Too narrow a PSF only leaves some blur, while too wide a one ruins the picture.
        model = kind or "confocal"
        start = Blur(
            model, {n: v for n, v in start.parameters.items() if n in parameters_of(model)}
        )
        given = complete(image.shape, known, start, settings)
    if is_small:
        return Found(start, 1.0, (TOO_SMALL, *on_kind))
    kind = kind if kind and mode_of(kind) == start.model else start.model
    found = estimate_blur(image, kind, axes=axes, region=region, **given.blur.parameters)
    # The run itself says whether the voxels undersample the PSF.
    notes = [given.known.named(note) for note in found.notes if note.code != "undersampled"]
    fitted = {name: found.parameters[name] for name in ("na", *FITTED)}
    blur = Blur(start.model, {**start.parameters, **fitted})
    return Found(blur, found.strength, (*on_kind, *notes))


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
