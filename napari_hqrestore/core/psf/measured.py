"""Turns a measured PSF into a kernel, and reports the steps. Other kernels are left as they are."""

import math

import numpy as np
from scipy import fft, interpolate, ndimage

from ..numerics.arrays import Array, finite_array, unit_kernel
from ..numerics.notes import Note, info
from .background import Background, fit_background, spot_above
from .frame import around, bead_offset, bounds, centre_of, without_frame
from .shapes import check_size

#: A kernel is symmetric if it differs from its mirror image by less than this share of its peak.
MIRRORED = 0.02
#: A small frame with this share of zeros is a pruned estimate, whose faint rim is its own.
PRUNED_SIZE, PRUNED_SHARE = 25**2, 0.2
_NO_SPOT = "The PSF has no spot above its background. Crop it around one bead."


def _spread(bright: Array) -> float:
    offsets = np.argwhere(bright) - np.array(bright.shape) // 2
    return math.sqrt(np.mean(np.sum((offsets / bright.shape) ** 2, axis=1)))


def _in_corner(kernel: Array) -> bool:
    """Whether the bright part wraps around the ends, and is compact once it is unwrapped."""
    floor = np.median(kernel)
    bright = kernel - floor > 0.05 * (kernel.max() - floor)
    ends = [np.moveaxis(bright, axis, 0)[[0, -1]] for axis, n in enumerate(kernel.shape) if n >= 5]
    wraps = any((first & last).any() for first, last in ends)
    return wraps and bright.flat[0] and _spread(fft.fftshift(bright)) < 0.6 * _spread(bright)


def _border(kernel: Array) -> Array:
    """The values on the lateral edges. A stack's end planes are left out, as they hold light."""
    sides = [np.take(kernel, end, axis) for axis in range(kernel.ndim)[-2:] for end in (0, -1)]
    return np.concatenate([np.ravel(side) for side in sides])


def _has_background(kernel: Array) -> bool:
    """Whether a clear peak stands on a pedestal or in noise, as no computed kernel does."""
    border = _border(kernel)
    if min(kernel.shape[-2:]) < 9 or np.count_nonzero(border) < border.size / 3:
        return False
    level = np.median(border)
    bright_border = np.abs(border).mean() > 0.05 * np.abs(kernel).mean()
    flat = level > 0 and np.percentile(border, 5) > 0.7 * level
    rough = np.diff(border).std() > 1.1 * border.std()
    return bool(bright_border and (flat or rough) and kernel.max() - level > 10 * border.std())


def resampled(kernel: Array, centre: Array, ratios: Array) -> Array:
    """Resample, conserving flux, to voxels `ratios` times as large, with `centre` in the middle."""
    for axis, (n, middle, ratio) in enumerate(zip(kernel.shape, centre, ratios, strict=True)):
        reach = max(math.ceil((max(middle, n - 1 - middle) + 0.5) / ratio - 0.5), 0)
        check_size([kernel.size // n, 2 * reach + 1])
        edges = np.clip(middle + 0.5 + ratio * (np.arange(-reach, reach + 2) - 0.5), 0, n)
        total = np.insert(np.cumsum(kernel, axis), 0, 0, axis)
        spline = interpolate.make_interp_spline(np.arange(n + 1), total, min(n, 5), axis=axis)
        kernel = np.diff(spline(edges), axis=axis)
    return np.maximum(kernel, 0)


def trimmed(kernel: Array) -> Array:
    """Crop the outer layers that hold almost no light, keeping the centre."""
    for axis, n in enumerate(kernel.shape):
        layers = np.moveaxis(kernel, axis, 0).reshape(n, -1).sum(axis=1)
        cut = int(np.searchsorted(np.cumsum(layers + layers[::-1]), 1e-3 * layers.sum()))
        kernel = kernel.take(range(cut, n - cut), axis)
    return kernel


def _has_uneven_background(background: Background) -> bool:
    """Whether a clear peak stands on a pedestal or in noise, allowing for an uneven background."""
    frame, surface, residual = background.frame, background.surface, background.residual
    bright_border = np.abs(_border(frame)).mean() > 0.05 * np.abs(frame).mean()
    scatter = background.scatter(residual)
    if not bright_border or residual[background.peak] < 10 * scatter:
        return False
    # The rings of a computed kernel also look like noise, but they are symmetric about its peak.
    rows = residual[background.focus]
    reach = min(background.peak[2], rows.shape[2] - 1 - background.peak[2])
    far = np.diff(rows, 2, axis=1)[:, [0, -1], background.peak[2] - reach :][..., : 2 * reach + 1]
    asymmetric = (far - far[..., ::-1]).std() > far.std() > 0.1 * scatter
    # Without noise, the test is that a PSF's wings fade toward the corners and a pedestal does not.
    level = surface.min() > 0.25 * surface.max() and scatter < 0.05 * surface.mean()
    return bool(asymmetric or (level and background.is_wide))


def without_background(kernel: Array, measured: bool | str = True) -> tuple[Array, str] | None:
    """A measured PSF without its background, and a description of that background.

    The result is None for a kernel that was not measured.
    """
    # Aligning and padding leave zeros around the background, or rounding errors.
    box = bounds(np.abs(kernel) > 1e-9 * np.abs(kernel).max())
    frame, spot = kernel[box], np.zeros_like(kernel)
    if measured == "auto" and frame.size <= PRUNED_SIZE and np.mean(frame == 0) > PRUNED_SHARE:
        return None
    has_room = frame.ndim in (2, 3) and min(frame.shape[-2:]) >= 9 and np.ptp(frame)
    if has_room and np.count_nonzero(_border(frame)) >= _border(frame).size / 3:
        background = fit_background(frame)
        if measured == "auto" and not (
            _has_background(frame) or _has_uneven_background(background)
        ):
            return None
        if (found := spot_above(background)).any():
            spot[box] = found.reshape(frame.shape)
            return spot, background.in_words()
        if not _has_background(frame) and measured != "auto":
            raise ValueError(_NO_SPOT)
    if measured == "auto" and not _has_background(kernel):
        return None
    # The frame or the spot is too small for a fit, so the border gives the level.
    level, noise = np.median(_border(kernel)), _border(kernel).std()
    if not (spot := np.where(kernel > level + 4 * noise, kernel - level, 0)).any():
        raise ValueError(_NO_SPOT)
    return spot, f"a background of {level:.4g}"


def looks_raw(kernel: Array) -> bool:
    """Whether a PSF lies in the corners of its frame, or on an even background."""
    return _in_corner(kernel) or _has_background(kernel)


def _voxels(shift: Array, digits: int = 0) -> str:
    return f"({', '.join(f'{s:.{digits}f}' for s in shift)}) voxels"


def _centred(kernel: Array, steps: list[str], notes: list[Note]) -> Array:
    """Centre a background-free bead. An offset that may be intended is kept, with a note."""
    middle, box = np.array(kernel.shape) // 2, bounds(kernel != 0)
    offset = bead_offset(kernel)
    if offset is not None and np.abs(offset).max() > 1:
        steps.append(f"it was centred by {_voxels(-offset)} (prepare_psf=False keeps it in place)")
        return around(kernel, box, middle + offset)
    outside = any(not part.start <= at < part.stop for part, at in zip(box, middle, strict=True))
    if offset is not None or outside:
        offset = np.rint(ndimage.center_of_mass(kernel) - middle) if offset is None else offset
        words = (
            f"The PSF lies {_voxels(offset.astype(int))} from the middle of its frame, which "
            "moves the picture. If that is not meant, set prepare_psf=True."
        )
        notes.append(info("psf-off-centre", words))
    return kernel


def _middle(kernel: Array) -> Array:
    """The origin, or along an even axis the place between samples about which it is symmetric."""
    middle = np.array(kernel.shape) // 2 * 1.0
    for axis, n in enumerate(kernel.shape):
        is_mirrored = np.allclose(kernel, np.flip(kernel, axis), 0, MIRRORED * kernel.max())
        # Two samples are too few to interpolate.
        middle[axis] -= 0.5 if is_mirrored and n % 2 == 0 and n > 2 else 0
    return middle


def prepare(
    value: Array, measured: bool | str = "auto", ratios: Array | None = None
) -> tuple[Array, list[Note]]:
    """The kernel, and what was done to it. `ratios` is the image's voxel over the PSF's."""
    kernel = finite_array(value, "kernel")
    steps: list[str] = []
    notes: list[Note] = []
    if measured and _in_corner(kernel):
        kernel = fft.fftshift(kernel)
        steps.append("its origin was moved from the corner to the middle")
    shape, centre = kernel.shape, np.array(kernel.shape) // 2
    found = without_background(kernel, measured) if measured and kernel.any() else None
    if found:
        kernel, background = found
        shift, centre = centre - centre_of(kernel), centre_of(kernel)
        steps += [f"{background} was removed", f"it was centred by {_voxels(shift, 2)}"]
    else:
        unit_kernel(kernel)  # This raises if the kernel is not a blur.
        if measured and (_middle(kernel) != centre).any():
            kernel = resampled(kernel, _middle(kernel), np.ones(kernel.ndim))
            steps.append("it was centred by half a voxel (prepare_psf=False keeps it in place)")
        if measured:
            kernel = _centred(kernel, steps, notes)
        framed, kernel = kernel, without_frame(kernel, exact=not measured)
        if kernel is not framed:
            steps.append("its empty frame was cut off")
        centre = np.array(kernel.shape) // 2
    if ratios is not None and np.allclose(ratios, 1, rtol=0.01):
        ratios = None
    if ratios is not None:
        steps.append("it was resampled to the image's voxels")
    if found or ratios is not None:
        ratios = np.ones(kernel.ndim) if ratios is None else ratios
        kernel = trimmed(resampled(unit_kernel(kernel), centre, ratios))
    if ratios is not None or kernel.shape != shape:
        steps.append(f"its shape went from {shape} to {kernel.shape}")
    if steps:
        notes.insert(0, info("psf-prepared", f"The PSF was prepared: {'; '.join(steps)}."))
    return unit_kernel(kernel), notes
