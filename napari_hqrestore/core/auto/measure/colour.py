"""How much less detail a picture has in its hue (chrominance) than in its brightness."""

import math

import numpy as np

from ...numerics.arrays import Array, block_means


def brightness(crops: Array) -> Array:
    """The colours' sum, scaled so that noise which they do not share is unchanged."""
    return crops.sum(axis=1, keepdims=True) / math.sqrt(crops.shape[1])


def brightness_over_hue(crops: Array, noise: float) -> float:
    """The RMS gradient of brightness over that of hue, net of noise. Separate dyes give about 1."""
    means = block_means(crops, 4)
    slopes = np.diff(means, axis=-1)
    grey = slopes.mean(axis=1, keepdims=True)
    known = np.isfinite(grey).ravel()
    if not known.any():
        return 1.0
    colours, floor = crops.shape[1], 2 * noise**2 * means.size / crops.size
    bright = colours * np.mean(grey.ravel()[known] ** 2) - floor
    hue = np.mean(np.sum((slopes - grey) ** 2, axis=1).ravel()[known]) / (colours - 1) - floor
    return math.sqrt(bright / max(hue, 1e-4 * bright)) if bright > 0 else 1.0
