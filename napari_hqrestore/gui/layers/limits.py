"""The contrast limits of a restored micrograph, whose light far exceeds its source's limits."""

import weakref

import numpy as np
from napari.layers import Image

from ...core.numerics.arrays import Array

#: The share of the samples that the upper limit lies above, and how many are looked at.
COVERED, SAMPLES = 0.9995, 200_000
#: Each layer's first upper limit, and the limits that it was last given here.
_LIMITS: weakref.WeakKeyDictionary[Image, tuple[float, list[float]]] = weakref.WeakKeyDictionary()


def follow_peak(layer: Image, image: Array) -> None:
    """Raise the upper limit to the image's peak. Limits that the user has set are kept."""
    limits = list(layer.contrast_limits)
    first, given = _LIMITS.get(layer, (limits[1], limits))
    if given == limits:
        peak = float(np.nanquantile(image.ravel()[:: image.size // SAMPLES | 1], COVERED))
        layer.contrast_limits = limits[0], max(first, peak)
        _LIMITS[layer] = first, list(layer.contrast_limits)
