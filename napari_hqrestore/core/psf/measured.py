"""Turns a measured PSF into a kernel, and says how. Other kernels are left as they are."""

import math

import numpy as np
from scipy import fft, interpolate, ndimage

from ..arrays import Array, finite_array, unit_kernel
from .shapes import check_size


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


def _rim(kernel: Array) -> Array:
    """The lateral edges, one after another. The end planes of a stack still hold light."""
    sides = [np.take(kernel, end, axis) for axis in range(kernel.ndim)[-2:] for end in (0, -1)]
    return np.concatenate([np.ravel(side) for side in sides])


def _has_floor(kernel: Array) -> bool:
    """Whether a clear peak stands on a pedestal or in noise, as no computed kernel does."""
    rim = _rim(kernel)
    if min(kernel.shape[-2:]) < 9 or np.count_nonzero(rim) < rim.size / 3:
        return False
    level = np.median(rim)
    heavy = np.abs(rim).mean() > 0.05 * np.abs(kernel).mean()
    flat = level > 0 and np.percentile(rim, 5) > 0.7 * level
    rough = np.diff(rim).std() > 1.1 * rim.std()
    return bool(heavy and (flat or rough) and kernel.max() - level > 10 * rim.std())


def without_background(image: Array) -> tuple[Array, float]:
    """The spot alone, and the level under it. Clipped noise would add up to a false halo."""
    level = float(np.median(_rim(image)))
    smooth = ndimage.gaussian_filter(image - level, 1.0)
    rim = _rim(smooth)
    noise = 1.48 * np.median(np.abs(rim - np.median(rim)))
    if not smooth.max() > 2 * noise:
        raise ValueError("The PSF has no spot above its background. Crop it around one bead.")
    labels, _ = ndimage.label(smooth > 2 * noise)
    spot = labels == labels.flat[np.argmax(smooth)]
    return np.where(spot, np.maximum(image - level, 0), 0), level


def centre_of(spot: Array) -> Array:
    """The centroid of the core, which an uneven halo does not sway."""
    core = np.maximum(spot - spot.max() / 4, 0)
    labels, _ = ndimage.label(core)
    return np.array(ndimage.center_of_mass(core, labels, labels.flat[np.argmax(spot)]))


def resampled(kernel: Array, centre: Array, ratios: Array) -> Array:
    """The light in new voxels, `ratios` times as large, with `centre` in the middle one."""
    for axis, (n, middle, ratio) in enumerate(zip(kernel.shape, centre, ratios, strict=True)):
        reach = max(math.ceil((max(middle, n - 1 - middle) + 0.5) / ratio - 0.5), 0)
        check_size([kernel.size // n, 2 * reach + 1])
        edges = np.clip(middle + 0.5 + ratio * (np.arange(-reach, reach + 2) - 0.5), 0, n)
        total = np.insert(np.cumsum(kernel, axis), 0, 0, axis)
        spline = interpolate.make_interp_spline(np.arange(n + 1), total, min(n, 5), axis=axis)
        kernel = np.diff(spline(edges), axis=axis)
    return np.maximum(kernel, 0)


def trimmed(kernel: Array) -> Array:
    """Without the outer layers that hold next to no light, and with the same centre."""
    for axis, n in enumerate(kernel.shape):
        layers = np.moveaxis(kernel, axis, 0).reshape(n, -1).sum(axis=1)
        cut = int(np.searchsorted(np.cumsum(layers + layers[::-1]), 1e-3 * layers.sum()))
        kernel = kernel.take(range(cut, n - cut), axis)
    return kernel


def prepare(
    value: Array, measured: bool | str = "auto", ratios: Array | None = None
) -> tuple[Array, list[str]]:
    """The kernel, and what was done to it. `ratios` is the image's voxel over the PSF's."""
    kernel, steps = finite_array(value, "kernel"), []
    if measured and _in_corner(kernel):
        kernel = fft.fftshift(kernel)
        steps.append("its origin was moved from the corner to the middle")
    if measured == "auto":
        measured = _has_floor(kernel)
    shape, centre = kernel.shape, np.array(kernel.shape) // 2
    if measured:
        kernel, level = without_background(kernel)
        shift, centre = centre - centre_of(kernel), centre_of(kernel)
        steps.append(f"a background of {level:.4g} was removed")
        steps.append(f"it was centred by ({', '.join(f'{s:.2f}' for s in shift)}) voxels")
    if ratios is not None and np.allclose(ratios, 1, rtol=0.01):
        ratios = None
    if ratios is not None:
        steps.append("it was resampled to the image's voxels")
    if measured or ratios is not None:
        ratios = np.ones(kernel.ndim) if ratios is None else ratios
        kernel = trimmed(resampled(unit_kernel(kernel), centre, ratios))
        steps.append(f"its shape went from {shape} to {kernel.shape}")
    return unit_kernel(kernel), [f"The PSF was prepared: {'; '.join(steps)}."] if steps else []
