"""Simulated captures of patches of the training photos.

A patch is one line of samples, read row by row and closed into a ring. A blur or a filter is then
a product of spectra, and each of its taps is a plain slice.
"""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from napari_hqrestore import psf

Array = np.ndarray
SIDE = 64
#: The shares of the captures whose kernel is inexact, and of those that have been through JPEG.
INEXACT, JPEG = 0.08, 0.08


@dataclass(frozen=True)
class Capture:
    truth: Array
    observed: Array
    response: Array
    noise: float
    #: The kernel's sum of squares.
    power: float


def shake(rng: np.random.Generator) -> Array:
    """A random, smooth path."""
    steps = ndimage.gaussian_filter1d(rng.normal(size=(300, 2)), rng.uniform(10, 50), 0)
    places = steps.cumsum(axis=0)
    places -= places.mean(axis=0)
    places *= rng.uniform(3, 10) / np.abs(places).max()
    kernel = np.histogram2d(*places.T, bins=23, range=[(-11.5, 11.5)] * 2)[0]
    return ndimage.gaussian_filter(kernel / kernel.sum(), 0.5)


def blur(rng: np.random.Generator) -> Array:
    makers = [
        lambda: psf.gaussian(rng.uniform(0.8, 3)),
        lambda: psf.disk(rng.uniform(1.5, 7)),
        lambda: shake(rng),
        lambda: psf.motion(rng.uniform(5, 20), rng.uniform(0, 180)),
        lambda: np.ones((1, 1)),
    ]
    return makers[rng.choice(5, p=(0.28, 0.28, 0.28, 0.08, 0.08))]()


def response(kernel: Array) -> Array:
    ring, (rows, columns) = np.zeros(SIDE**2, np.float32), np.indices(kernel.shape)
    ring[(rows - len(kernel) // 2) * SIDE + columns - kernel.shape[1] // 2] = kernel / kernel.sum()
    return fft.rfft(ring)


def patch(photos: list[Array], rng: np.random.Generator) -> Array:
    """A part that is not plain sky, turned at random."""
    while True:
        photo = photos[rng.integers(len(photos))]
        top, left = (rng.integers(n - SIDE) for n in photo.shape)
        part = photo[top : top + SIDE, left : left + SIDE]
        if part.std() > rng.uniform(0, 0.15):
            return np.rot90(part, rng.integers(4))[:: rng.choice([1, -1])].ravel()


def capture(photos: list[Array], rng: np.random.Generator) -> Capture:
    truth, kernel, fault = patch(photos, rng), blur(rng), rng.random()
    low, high = (0.7, 12) if kernel.size > 1 else (5, 35)
    noise = np.exp(rng.uniform(np.log(low), np.log(high))) / 255
    blurred = fft.irfft(fft.rfft(truth) * response(kernel))
    observed = rng.normal(blurred, noise)
    if fault < INEXACT and kernel.size > 1:
        kernel = ndimage.gaussian_filter(np.pad(kernel, 2), rng.uniform(0.3, 0.5))
    elif fault > 1 - JPEG:
        file, levels = io.BytesIO(), (255 * observed).round().clip(0, 255).astype("u1")
        picture = Image.fromarray(levels.reshape(SIDE, SIDE))
        picture.save(file, "JPEG", quality=int(rng.integers(75, 96)))
        observed = np.asarray(Image.open(file)).ravel() / 255
        noise = np.std(observed - blurred)
    power = float(np.sum(kernel**2))
    return Capture(truth, observed.astype(np.float32), response(kernel), float(noise), power)
