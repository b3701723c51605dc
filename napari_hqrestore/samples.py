"""Sample data: scikit-image's public-domain pictures, degraded in code. Private."""

from typing import Any

import numpy as np
from scipy import signal
from skimage import data

from . import psf
from .core.arrays import Array

Layers = list[tuple[Array, dict[str, Any]]]


def _captured(scene: Array, kernel: Array, noise: float) -> Array:
    kernel = kernel.reshape(kernel.shape + (1,) * (scene.ndim - 2))
    blurred = signal.fftconvolve(scene, kernel, mode="valid", axes=(0, 1))
    noisy = np.random.default_rng(0).normal(blurred, noise)
    return np.clip(np.rint(noisy), 0, 255).astype(np.uint8)


def blurred_photo() -> Layers:
    """A colour photo under the blur that the widget starts with."""
    image = _captured(data.astronaut(), psf.gaussian(2.0), 1.5)
    return [(image, {"name": "photo (gaussian blur 2)", "rgb": True})]


def noisy_image() -> Layers:
    """A sharp image in heavy noise."""
    return [(_captured(data.camera(), np.ones((1, 1)), 20), {"name": "noisy (no blur)"})]


def micrograph() -> Layers:
    """A phase image of a cell, out of focus."""
    image = _captured(data.cell(), psf.disk(6), 1.5)
    options = {"scale": (0.107, 0.107), "units": ("um", "um"), "colormap": "magma"}
    return [(image, {"name": "cell (disk blur 6)", **options})]
