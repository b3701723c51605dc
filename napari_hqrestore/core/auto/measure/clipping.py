"""What storing the values did to them: the levels at which they are clipped, and their rounding."""

import numpy as np
from scipy import ndimage, special

from ...numerics.arrays import Array
from .camera import BLOCK, photon_transfer


def rounding_step(data: Array) -> float:
    """The least difference between values."""
    some = data.ravel()[:: data.size // 20_000 | 1]
    steps = np.diff(np.unique(some[np.isfinite(some)]))
    return float(steps.min()) if steps.size else 0.0


def ceiling(stack: Array) -> float | None:
    """The saturation level: the maximum, if so many samples equal it that they must be clipped."""
    values = stack[np.isfinite(stack)]
    top = float(values.max(initial=-np.inf))
    count = np.count_nonzero(values == top)
    if not 4 <= count < values.size / 2:
        return None
    levels, counts = np.unique(values[values < top], return_counts=True)
    # A drawing or a mask has few levels, so a frequent maximum there does not mean clipping.
    return top if len(levels) >= 8 and count > 3 * counts[-5:].mean() + 2 else None


def floor(stack: Array) -> float | None:
    """The minimum, if noise was clipped there, as by the subtraction of a background."""
    least = float(np.fmin.reduce(stack, axis=None))
    clipped = stack == least
    between = stack[..., 1:-1][clipped[..., :-2] & clipped[..., 2:]] - least
    heights = between[between > 0]
    # A black ground has no noise, and so no lone values above it.
    if heights.size < max(BLOCK, np.count_nonzero(clipped) / 100):
        return None
    # Between samples that truly have no light lie one or two photons, or else those are commoner.
    step = rounding_step(stack)
    above = np.count_nonzero(stack <= least + max(1.5 * step, heights.mean() / 4))
    if heights.mean() < 2 * step or 2 * np.count_nonzero(clipped) < above:
        return None
    # Nor is the floor the camera's zero, where the noise of the other values would end.
    if line := photon_transfer(np.where(clipped, np.nan, stack)):
        return least if least - line.zero > 3 * heights.mean() else None
    return None if (line := photon_transfer(stack)) and line.photon_limited else least


def unclipped(stack: Array, level: float | None, deviation: float) -> Array:
    """The crops with each value at the floor replaced by its expectation (Tobin 1958).

    The share of such values nearby tells how far the light lies below the floor.
    """
    if level is None:
        return stack
    clipped = stack <= level
    share = ndimage.uniform_filter(clipped.astype("f4"), BLOCK, axes=range(2, stack.ndim))[clipped]
    score = special.ndtri(share.clip(max=1 - BLOCK**-3))
    stack = stack.copy()
    stack[clipped] = level - deviation * (
        score + np.exp(-(score**2) / 2) / (2 * np.pi) ** 0.5 / share
    )
    return stack
