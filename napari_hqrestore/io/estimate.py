"""How the widgets and the command ask for an estimate of the blur, and use the answer."""

from typing import Any

from ..core.auto.estimate import BlurEstimate
from ..core.numerics.arrays import Shape
from ..core.numerics.axes import Layout
from ..core.numerics.notes import Note, info
from ..core.psf.catalog import MODELS, Blur
from ..core.settings.declaration import Settings
from .metadata import Metadata


def flat_axes(shape: Shape, known: Metadata, axes: str | None, how: str = "set axes") -> str:
    """The axes of an image whose blur can be estimated. `how` is the user's way to name them."""
    if axes:
        Layout(shape, axes, None)
        known = known.with_axes(axes)
    depth = known.with_spatial_axes(3).axes.find("Z")
    if depth >= 0 and shape[depth] > 1:
        raise ValueError(
            "Estimate fits the blur of flat pictures, and cannot find that of a 3-D stack. "
            "Choose the microscope as the blur and give its optics, or use PSF from beads. "
            f"If these are separate pictures, {how} and name their axis T."
        )
    return known.with_spatial_axes(2).axes


def blur_of(found: BlurEstimate) -> Blur:
    """The model that was found, or the kernel if it has no formula."""
    return Blur(found.model, found.parameters) if found.model in MODELS else Blur.of(found.kernel)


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
