"""Completes a request from what is known of its image: the axes, the voxel and the optics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.acquisition.acquire import kernel_list
from ...core.numerics.arrays import Shape
from ...core.numerics.axes import Layout
from ...core.numerics.notes import Note, warning
from ...core.psf.catalog import Blur, one_or_each
from ...core.settings.declaration import Settings, split_channels
from ..metadata import Metadata
from .microscope import with_optics
from .pass_through import reasons_to_pass

_OPPOSITE = warning(
    "z-direction", "the PSF's stack and the image's run in opposite directions. Flip the PSF in z."
)


@dataclass(frozen=True)
class Completed:
    """What `restore` is called with, and any warnings about it."""

    kernel: Any
    settings: Settings
    notes: Sequence[Note]
    #: The blur with all its parameters, and what is known with the axes as they are used.
    blur: Blur
    known: Metadata


def with_axes(shape: Shape, known: Metadata, axes: str | None) -> Metadata:
    """What is known of an image, with the user's `axes` in place of the file's."""
    if not axes:
        return known
    Layout(shape, axes, None)
    return known.with_axes(axes)


def _for_channels(
    count: int, known: Metadata, blur: Blur, settings: Settings
) -> tuple[Blur, Settings, list[Note]]:
    """The blur and the settings, with what the file says of each channel."""
    if len(own := blur.channels()) not in (0, count):
        if not blur.is_optical:  # One kernel serves all, and `acquire` refuses other numbers.
            return blur, settings, []
        raise ValueError(
            f"The blur has values for {len(own)} channels, but the axes {known.axes} have {count}. "
            "Give one wavelength or one for each, or mark the channel axis with C in axes."
        )
    requests, optics = split_channels(settings, count), known.optics_of(count)
    reasons = reasons_to_pass(blur, requests, optics)
    notes = [why.about(number) for number, why in enumerate(reasons) if why]
    passes = [bool(why) or r.pass_through for why, r in zip(reasons, requests, strict=True)]
    if blur.is_optical:
        names = known.channels if len(known.channels) == count else [""] * count
        passed = [each is True for each in passes]
        blur, on_optics = with_optics(blur, optics, known.z_direction, passed, names)
        notes += on_optics
    elif len({known.z_direction, (blur.origin or {}).get("z_direction")} - {None}) > 1:
        notes.append(_OPPOSITE)
    return blur, replace(settings, pass_through=one_or_each(passes)), notes


def complete(shape: tuple[int, ...], known: Metadata, blur: Blur, settings: Settings) -> Completed:
    """Build the kernel, and take from what is known of an image all that the user left out."""
    voxel = blur.parameters.get("voxel")
    known = with_axes(shape, known, settings.axes)
    if blur.is_optical and not settings.axes:
        deep = known.with_spatial_axes(len(voxel) if isinstance(voxel, tuple) else 3)
        known = deep if voxel or deep.voxel() else known
    sizes = dict(zip(known.axes, shape, strict=False))
    blur = blur.given(voxel=known.voxel(), planes=sizes.get("Z"))
    blur, settings, notes = _for_channels(sizes.get("C", 1), known, blur, settings)
    kernel, on_kernel = blur.build()
    if not settings.axes:
        kernels = kernel_list(kernel, known.axes)
        known = known.with_spatial_axes(max([1, *map(np.ndim, kernels)]))
    if blur.is_optical and voxel:
        known = known.with_voxel(voxel)
    voxel = blur.parameters.get("voxel")
    changes: dict[str, Any] = {"axes": known.axes, "spacing": settings.spacing or known.spacing()}
    if blur.is_optical:
        changes |= {"spacing": settings.spacing or voxel, "prepare_psf": False}
    elif voxel and known.voxel() and not (settings.psf_spacing or settings.spacing):
        changes["psf_spacing"] = voxel
    return Completed(kernel, replace(settings, **changes), [*notes, *on_kernel], blur, known)
