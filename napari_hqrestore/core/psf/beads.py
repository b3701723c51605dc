"""A PSF from an image of beads that are smaller than the resolution."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage, spatial, special

from ..numerics.arrays import Array, finite_array
from ..numerics.interrupt import checkpoint
from ..settings.spec import Spec
from .frame import centre_of, full_widths
from .measured import trimmed, without_background

SPACING = Spec("", choices=(None,), kind=float, low=0, strict=True, per="axis")
SIZE = Spec(
    "The side of the box around each bead, in voxels. Unset, it follows from their width.",
    choices=(None,), kind=int, low=3, per="axis",
)  # fmt: skip
DIAMETER = Spec(
    "The beads' diameter, in the units of the voxel size. Unset, they are taken for points.",
    choices=(None,), kind=float, low=0,
)  # fmt: skip
MAX_BEADS = 200
#: The iterations that take the beads' size out. They restore 95% of each frequency that a bead
#: passes by 0.4 or more, and amplify no noise more than threefold.
LANDWEBER_STEPS = 20


@dataclass(frozen=True, eq=False)
class Beads:
    """A PSF that was measured from beads.

    Attributes
    ----------
    kernel : ndarray
        Centred, free of background, and of sum 1.
    widths : tuple of float
        The full width at half maximum along each axis, in the units of `spacing`.
    positions : ndarray
        The centre of each bead that was averaged, in voxels.
    message : str
        How many beads were found, and why some were left out.
    """

    kernel: Array = field(repr=False)
    widths: tuple[float, ...]
    positions: Array = field(repr=False)
    message: str


def _peaks(smooth: Array, size: Any, floor: float) -> Array:
    """Local maxima, brightest first. A plateau counts once."""
    labels, _ = ndimage.label((smooth == ndimage.maximum_filter(smooth, size)) & (smooth > floor))
    places = np.argwhere(labels)
    peaks = places[np.unique(labels[labels > 0], return_index=True)[1]]
    return peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")]


def _find_beads(smooth: Array) -> tuple[Array, Array]:
    """The beads' positions and typical width, in an image whose median has been subtracted."""
    noise = 1.48 * float(np.median(np.abs(smooth)))
    peaks = _peaks(smooth, 3, 10 * noise)
    if not len(peaks):
        raise ValueError("No bead stands out of the noise. Use a brighter image of sparse beads.")
    # A hot pixel or a clump may be the brightest, so the best few set the scale together.
    best = peaks[smooth[tuple(peaks.T)] > smooth.max() / 5][:25]
    widths = np.median([full_widths(smooth, peak) for peak in best], axis=0)
    floor = max(10 * noise, float(np.median(smooth[tuple(best.T)])) / 5)
    return _peaks(smooth, 2 * np.ceil(widths).astype(int) + 1, floor), widths


def _box_around(image: Array, centre: Array, reach: Array) -> Array:
    """The box around a sub-voxel position, interpolated, with NaN where it leaves the image."""
    low = np.maximum(np.floor(centre).astype(int) - reach - 2, 0)
    part = image[tuple(slice(a, a + 2 * r + 6) for a, r in zip(low, reach, strict=True))]
    shape, offset = tuple(2 * reach + 1), centre - low - reach
    ones = np.ones(image.ndim)
    box = ndimage.affine_transform(part, ones, offset, shape, mode="nearest")
    inside = ndimage.affine_transform(np.ones_like(part), ones, offset, shape, order=0)
    return np.where(inside > 0, box, np.nan)


def _mask_neighbours(box: Array, beads: Array) -> None:
    """Set to NaN the voxels that are nearer to another bead.

    `beads` are positions relative to the box's centre, in units of half its side.
    """
    grid = np.ix_(*(np.linspace(-1, 1, n) for n in box.shape))
    for place in beads[np.abs(beads).max(axis=1) < 2]:
        box[sum(a * b for a, b in zip(grid, place, strict=True)) > place @ place / 2] = np.nan


def _average(boxes: Array, heights: Array) -> Array:
    """The least-squares profile, given each bead's brightness."""
    weights = np.tensordot(heights**2, np.isfinite(boxes), 1)
    return np.tensordot(heights, np.nan_to_num(boxes), 1) / np.where(weights > 0, weights, 1)


def _without_sphere(spot: Array, diameter: float, spacing: Any) -> Array:
    """Deconvolve a bead's image by a solid sphere, with Landweber's iteration under x ≥ 0."""
    sides = np.broadcast_to(spacing or 1, spot.ndim)
    if diameter > (width := (full_widths(spot) * sides).min()):
        raise ValueError(
            f"diameter={diameter:g} is more than the width of the beads' image, {width:.3g}. "
            "Give it in the units of the voxel size, or use smaller beads."
        )
    frequencies = np.meshgrid(*map(fft.fftfreq, spot.shape, sides), sparse=True, indexing="ij")
    phase = np.pi * diameter * np.sqrt(sum(f**2 for f in frequencies)) + 1e-6
    transfer = 3 * special.spherical_jn(1, phase) / phase
    observed = fft.fftn(spot)
    for _ in range(LANDWEBER_STEPS):
        step = fft.ifftn(transfer * (observed - transfer * fft.fftn(spot))).real
        spot = np.maximum(spot + step, 0)
    return spot


def from_beads(
    image: ArrayLike, spacing: Any = None, *, size: Any = None, diameter: float | None = None
) -> Beads:
    """Measure a PSF: find isolated beads, align them within a voxel, and average them.

    Parameters
    ----------
    image : array_like
        One channel, in 2-D or 3-D.
    spacing : sequence of float, optional
        The voxel's sides, for the reported widths. The default is 1.
    size : int or sequence of int, optional
        The side of the box around each bead. The default is about seven widths.
    diameter : float, optional
        The beads' diameter, in the units of `spacing`. Their size is then taken out of the PSF.

    Returns
    -------
    Beads
        With `kernel`, `widths`, `positions` and `message`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import ndimage
    >>> from napari_hqrestore import psf
    >>> points = np.zeros((128, 128))
    >>> points[32::64, 32::64] = 50_000
    >>> image = np.random.default_rng(0).poisson(ndimage.gaussian_filter(points, 2) + 10)
    >>> len(psf.from_beads(image, spacing=(0.1, 0.1)).positions)
    4
    """
    image = finite_array(image, "bead image")
    spacing, size = SPACING.check("spacing", spacing), SIZE.check("size", size)
    diameter = DIAMETER.check("diameter", diameter)
    if image.ndim not in (2, 3) or {np.size(spacing), np.size(size)} - {1, image.ndim}:
        raise ValueError(
            f"The bead image has shape {image.shape}. Give one channel in 2-D or 3-D, and one "
            "spacing and size per axis."
        )
    image -= np.median(image)
    # Hot pixels would be mistaken for beads. No bead's image drops eightfold within a pixel.
    ring = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool)[(None,) * (image.ndim - 2)]
    beside = ndimage.maximum_filter(image, footprint=ring, mode="mirror")
    image = np.where(image > 8 * np.maximum(beside, np.median(np.abs(image))), beside, image)
    smooth = ndimage.gaussian_filter(ndimage.median_filter(image, 3, axes=(-1,)), 0.7)
    peaks, widths = _find_beads(smooth - np.median(smooth))
    reach = np.ceil(3.5 * widths).astype(int) if size is None else np.full(image.ndim, size) // 2
    to_border = np.minimum(peaks, np.array(image.shape) - 1 - peaks)
    isolated = spatial.KDTree(peaks / reach).query(peaks / reach, [2], p=np.inf)[0][:, 0] > 0.9
    clipped = image == image.max()
    saturated = clipped[tuple(peaks.T)] & (np.count_nonzero(clipped) > 2 * len(peaks))
    usable = peaks[isolated & (to_border >= widths).all(axis=1) & ~saturated][:MAX_BEADS]
    if not len(usable):
        raise ValueError(
            f"All {len(peaks)} beads are crowded, saturated or cut by the border. "
            "Use a smaller box size, or a sparser sample."
        )
    near, centres = np.ceil(widths).astype(int) + 1, []
    for peak in usable:
        checkpoint()
        centres.append(peak + centre_of(np.nan_to_num(_box_around(smooth, peak, near))) - near)
    boxes = np.array([_box_around(image, centre, reach) for centre in centres])
    for box, peak in zip(boxes, usable, strict=True):
        _mask_neighbours(box, (peaks - peak) / reach)
    heights = smooth[tuple(usable.T)]
    # Two beads that touch are brighter or wider than the rest.
    sizes = np.array([full_widths(smooth, peak) for peak in usable])
    typical = (sizes < 1.25 * np.median(sizes, axis=0)).all(axis=1)
    typical &= heights < 1.7 * np.median(heights)
    typical |= ~typical.any()
    found_spot = without_background(_average(boxes[typical], heights[typical]))
    assert found_spot
    kernel = trimmed(found_spot[0])
    kernel = _without_sphere(kernel, diameter, spacing) if diameter else kernel
    found = full_widths(kernel) * (spacing or 1)
    message = f"Averaged {np.count_nonzero(typical)} of {len(peaks)} beads."
    if np.count_nonzero(typical) < len(peaks):
        message += " The rest were crowded, clumped, saturated, at the border or not needed."
    return Beads(kernel / kernel.sum(), tuple(found.tolist()), np.array(centres)[typical], message)
