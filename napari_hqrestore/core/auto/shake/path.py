"""Operations on a camera-shake kernel: pruning, centring, resampling and comparison."""

import math
import sys

import numpy as np
from scipy import ndimage, signal

from ...numerics.arrays import Array


def point() -> Array:
    """The identity kernel."""
    return np.ones((1, 1))


def cleaned(kernel: Array, floor: float, min_mass: float) -> Array:
    """Drop values below `floor` times the peak, and components with less than `min_mass`."""
    if not kernel.max() > 0:
        return point()
    kernel = np.where(kernel > floor * kernel.max(), kernel, 0)
    components = ndimage.label(kernel, np.ones((3, 3)))[0]
    light = np.bincount(components.ravel(), kernel.ravel()) / kernel.sum()
    kernel = kernel * (light >= min(min_mass, light.max()))[components]
    return kernel / kernel.sum()


def framed(kernel: Array, margin: int = 0, most: int = sys.maxsize) -> Array:
    """Centre the kernel on its centroid, with `margin` pixels around it and no side over `most`."""
    centre = np.rint(ndimage.center_of_mass(kernel)).astype(int)
    reaches = [np.abs(at - c).max() for at, c in zip(np.nonzero(kernel), centre, strict=True)]
    halves = np.minimum(np.add(reaches, margin), most // 2)
    starts = centre + halves.max() - halves
    box = tuple(slice(low, low + 2 * half + 1) for low, half in zip(starts, halves, strict=True))
    kernel = np.pad(kernel, halves.max())[box]
    return kernel / kernel.sum() if kernel.any() else point()


def resampled(kernel: Array, factor: float) -> Array:
    """The kernel in pixels that are `factor` times smaller, by linear interpolation."""
    for _ in range(2):
        half = len(kernel) // 2
        reach = math.ceil((half + 0.5) * factor)
        offsets = np.arange(-reach, reach + 1)[:, None] - np.arange(-half, half + 1) * factor
        kernel = ((1 - np.abs(offsets) / max(factor, 1)).clip(0) @ kernel).T
    return kernel / kernel.sum()


def turned(picture: Array, turn: int, back: bool = False) -> Array:
    """One of the eight orientations of a picture or a kernel, or the way back from it."""
    if turn & 4:
        return np.rot90(picture, turn).T  # A reflection is its own inverse.
    return np.rot90(picture, -turn if back else turn)


def mean(kernels: list[Array]) -> Array:
    """The mean of similar kernels, each moved onto the last by whole pixels."""
    total = np.pad(np.zeros_like(kernels[-1], float), margin := max(max(k.shape) for k in kernels))
    reference = np.pad(kernels[-1], margin)
    for kernel in kernels:
        fit = signal.correlate(reference, kernel, "valid", "fft")
        top, left = np.unravel_index(fit.argmax(), fit.shape)
        total[top : top + kernel.shape[0], left : left + kernel.shape[1]] += kernel
    return framed(total)


def roundness(kernel: Array) -> float:
    """The ratio of the least standard deviation along any direction to the greatest."""
    places = np.indices(kernel.shape).reshape(2, -1)
    least, most = np.linalg.eigvalsh(np.cov(places, aweights=kernel.ravel(), bias=True))
    return math.sqrt(max(least, 0) / most) if most else 1.0


def likeness(first: Array, second: Array) -> float:
    """The peak normalised cross-correlation of two kernels, smoothed by a pixel; 1 if equal."""
    first, second = (ndimage.gaussian_filter(np.pad(k, 3), 1.0) for k in (first, second))
    best = signal.correlate(first, second, method="fft").max()
    return float(best / math.sqrt(np.sum(first**2) * np.sum(second**2)))
