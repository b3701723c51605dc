"""Sample data: scikit-image's public-domain pictures, degraded in code. Private."""

from typing import Any

import numpy as np
from scipy import signal
from skimage import data, transform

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


def shifted_frames() -> Layers:
    """Nine coarse views of one scene, each a third of a pixel from the next."""
    scene, rng = data.camera()[40:343, 100:403].astype(float), np.random.default_rng(0)
    views = [scene[y : y + 300, x : x + 300] for y, x in np.ndindex(3, 3)]
    frames = rng.normal(transform.downscale_local_mean(np.array(views), (1, 3, 3)), 1)
    return [(frames.astype(np.float32), {"name": "frames (factor 3)"})]


def sinogram() -> Layers:
    """Thirty-six noisy projections of the Shepp–Logan phantom."""
    phantom = transform.resize(data.shepp_logan_phantom(), (128, 128))
    clean = transform.radon(phantom, np.arange(0, 180, 5.0))
    noisy = np.random.default_rng(0).normal(clean, 0.3).astype(np.float32)
    return [(noisy, {"name": "sinogram (180 degrees)"})]
