"""Centring, cropping and widths of kernels. The origin is always at index n // 2."""

from typing import Any

import numpy as np
from scipy import ndimage, signal

from ..numerics.arrays import Array, Box, Shape

#: An empty border is cropped only if that halves the kernel's size, and removes this many samples
#: from both ends of some axis. Values below FAINT times the peak need a wider border than zeros do,
#: since they may be the tail of a computed kernel.
MIN_ZERO_BORDER, MIN_FAINT_BORDER, FAINT = 8, 24, 1e-6
#: The least fraction of a bead's light that overlaps its mirror image. At this threshold, no shake
#: path of Levin et al. (2009) is mistaken for a bead.
MIN_SYMMETRY = 0.8


def centre_of(spot: Array) -> Array:
    """The centroid of the bright core, which an uneven halo does not bias."""
    core = np.maximum(spot - spot.max() / 4, 0)
    labels, _ = ndimage.label(core)
    return np.array(ndimage.center_of_mass(core, labels, labels.flat[np.argmax(spot)]))


def full_widths(spot: Array, peak: Any = None) -> Array:
    """The full widths at half maximum in voxels, through `peak` or else the brightest voxel."""
    peak = np.unravel_index(np.argmax(spot), spot.shape) if peak is None else peak
    widths = []
    for axis, index in enumerate(peak):
        line = np.pad(spot[(*peak[:axis], slice(None), *peak[axis + 1 :])], 1).astype(float)
        base = (line[[index + 1]], np.array([0]), np.array([len(line) - 1]))
        widths.append(signal.peak_widths(line, [index + 1], prominence_data=base)[0][0])
    return np.array(widths)


def within(kernel: Array, reach: Shape) -> Array:
    """The samples up to `reach` from the origin along each axis, with zeros past the kernel."""
    kernel = np.pad(
        kernel, [(max(r + 1 - k // 2, 0),) * 2 for r, k in zip(reach, kernel.shape, strict=True)]
    )
    sides = zip(reach, kernel.shape, strict=True)
    return kernel[tuple(slice(k // 2 - r, k // 2 + r + 1) for r, k in sides)]


def bounds(lit: Array) -> Box:
    """The bounding box of the true values."""
    return ndimage.find_objects(lit.view(np.uint8))[0]


def around(kernel: Array, box: Box, origin: Array) -> Array:
    """The box, padded with zeros until `origin` is in its middle."""
    sides = [(at - part.start, part.stop - 1 - at) for part, at in zip(box, origin, strict=True)]
    return np.pad(kernel[box], [(max(pair) - pair[0], max(pair) - pair[1]) for pair in sides])


def without_frame(kernel: Array, *, exact: bool) -> Array:
    """Crop a wide empty border, keeping the origin. If `exact`, only zeros count as empty."""
    size = np.abs(kernel)
    for floor, min_border in [(FAINT * size.max(), MIN_FAINT_BORDER), (0, MIN_ZERO_BORDER)][exact:]:
        box = bounds(size > floor)
        cut = around(kernel, box, np.array(kernel.shape) // 2)
        wide = max(np.subtract(kernel.shape, cut.shape)) >= 2 * min_border
        if wide and 2 * cut.size <= kernel.size and size[box].sum() > 0.999 * size.sum():
            return cut
    return kernel


def _is_bead(kernel: Array, centre: Array) -> bool:
    """Whether this is one round spot. A shake path, a streak or a plain shift is not."""
    box = bounds(kernel > 1e-3 * kernel.max())
    if kernel.ndim < 2 or min(kernel[box].shape[-2:]) < 3 or kernel.min() < -0.05 * kernel.max():
        return False
    core = kernel > kernel.max() / 2
    if ndimage.label(core, np.ones((3,) * core.ndim))[1] > 1:
        return False
    if not core[tuple(np.rint(centre).astype(int))]:
        return False
    if kernel.ndim > 2:  # Camera shake is 2-D, and aberrations are seldom symmetric in depth.
        return True
    short, long = np.linalg.eigvalsh(np.cov(np.nonzero(core), bias=True)) + 1 / 12
    light = np.maximum(kernel, 0)
    mirrored = ndimage.affine_transform(light, [-1, -1], 2 * centre, order=1)
    symmetric = np.minimum(light, mirrored).sum() > MIN_SYMMETRY * light.sum()
    return bool(long < 2.5**2 * short and symmetric)


def is_spot(kernel: Array) -> bool:
    """Whether this is one round spot about its origin, as a lens gives."""
    return _is_bead(kernel, np.array(kernel.shape) // 2)


def bead_offset(kernel: Array) -> Array | None:
    """How many whole voxels a bead lies from the origin, if that is more than rounding."""
    middle, centre = np.array(kernel.shape) // 2, centre_of(kernel)
    peak = np.unravel_index(np.argmax(kernel), kernel.shape)
    # An aberration separates the peak from the centroid, and either may have been centred.
    away = np.minimum(np.abs(centre - middle), np.abs(peak - middle)).max()
    displaced = away > 0.75 and _is_bead(kernel, centre)
    return np.rint(centre - middle).astype(int) if displaced else None
