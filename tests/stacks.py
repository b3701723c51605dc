"""A small specimen, and what the survey of an instrument makes of it."""

import numpy as np
from scipy import ndimage, signal

from napari_hqrestore import Settings, psf
from napari_hqrestore.core.acquisition.acquire import acquire
from napari_hqrestore.core.acquisition.artefacts.survey import find_artefacts


def light(shape=(20, 48, 56), peak=3000, floor=100, seed=0):
    """Blurred blobs above a floor, with no noise."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3, mode="wrap")
    blurred = ndimage.gaussian_filter(field.clip(0), 1.5, mode="wrap")
    return floor + peak * blurred / blurred.max()


def counts(mean):
    return np.random.default_rng(1).poisson(mean).astype(float)


def dots(kernel, shape=(96, 96), peak=2000):
    """Photon counts of small objects under a PSF, and the objects."""
    rng, scene = np.random.default_rng(2), np.zeros(shape)
    scene[tuple(rng.integers(0, shape, (60, len(shape))).T)] = rng.uniform(0.3, 1, 60)
    scene = ndimage.gaussian_filter(scene, 0.6)
    mean = signal.fftconvolve(scene, kernel, "same").clip(0)
    return rng.poisson(peak * mean / mean.max() + 2).astype("u2"), scene


def blur(ndim):
    return psf.gaussian((1.5,) * ndim)


def surveyed(image, **settings):
    """The corrected image, and the settings that found something."""
    acquisition = acquire(image, blur(image.ndim), Settings(**settings))
    found = find_artefacts(acquisition, 0, acquisition.request)
    return acquisition.read(next(acquisition.layout.indices(0)), found)[0], found.kinds
