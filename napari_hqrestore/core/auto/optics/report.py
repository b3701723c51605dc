"""A fit of the optics, in a microscopist's words."""

from collections.abc import Iterator

from ...numerics.arrays import Array
from ...numerics.notes import Note, info
from ...psf.catalog import Blur
from .candidates import GIVEN, Candidates

ONE_PLANE = " A single plane can show that a PSF is too wide, but seldom that it is too narrow."
#: An effective NA within this share of the given one is usual, and needs no cause.
USUAL = 0.05


def _size(candidates: Candidates, point: Array) -> str:
    *length, _, width = 1000 * candidates.widths(point)
    return f"{width:.0f} nm wide" + "".join(f" and {each:.0f} nm long" for each in length)


def size_in_words(blur: Blur) -> str:
    """The full widths at half maximum of one channel's optics."""
    return _size(Candidates(blur.model, blur.parameters, False), GIVEN)


def _causes(candidates: Candidates, point: Array) -> Iterator[str]:
    given, fitted = candidates.given, candidates.changes(point)
    lateral, axial = (fitted[name] / given[name] for name in ("lateral_scale", "axial_scale"))
    if fitted["na"] != given["na"]:
        cause = (
            "as when the sample's index is below the immersion's, the pupil is not filled, or the "
            "voxels are smaller than stated"
            if fitted["na"] < given["na"]
            else "so check the NA, the wavelength and the voxel size"
        )
        cause = "which is usual" if abs(fitted["na"] / given["na"] - 1) < USUAL else cause
        yield f"The effective NA is {fitted['na']:.2f}, against {given['na']:g}, {cause}."
    if fitted["spherical"] != given["spherical"]:
        yield (
            f"There is spherical aberration of {fitted['spherical']:+.2f} rad RMS, likely from an "
            "index mismatch, the coverslip's thickness or the correction collar."
        )
    if candidates.fixed_aperture:
        return
    if lateral < 1:
        yield (
            "It is narrower than this immersion allows, so the voxels are likely larger than "
            "stated, or the image is super-resolved or sharpened."
        )
    if axial != 1:
        yield (
            f"It is {axial:.2f} times as long as its aperture gives, so check the z step, the "
            "immersion index and any pinhole."
        )


def describe(candidates: Candidates, point: Array, is_sure: bool) -> Note:
    """The PSF's full widths at half maximum, and the likely causes of any change."""
    given = _size(candidates, GIVEN)
    if not is_sure:
        words = (
            f"The image says too little of its PSF, so the given one was kept: {given} at half "
            "maximum. Try a region with fine, bright detail."
        )
        return info("optics-unknown", words)
    if not point.any():
        words = (
            f"The image does not contradict the given optics: the PSF is {given} at half maximum."
        )
        return info("optics-confirmed", words + ONE_PLANE if candidates.ndim == 2 else words)
    found = f"The PSF is {_size(candidates, point)} at half maximum, against {given} as given."
    return info("optics-fitted", " ".join([found, *_causes(candidates, point)]))
