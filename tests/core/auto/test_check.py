import numpy as np
import pytest
from scipy.signal import fftconvolve
from skimage import data

from napari_hqrestore import psf, restore, restore_tiled
from napari_hqrestore.core.auto.check import RINGS, SATURATED, SPECKLE, UNEXPLAINED

PHOTO = data.camera()[80:240, 170:330].astype(float)


def photographed(kernel, scene=PHOTO):
    image = fftconvolve(scene, kernel, "valid")
    return image + np.random.default_rng(0).normal(0, 1, image.shape)


def warnings(result):
    return [note for note in result.notes if note.startswith("Warning:")]


@pytest.mark.parametrize(
    ("true", "given", "expected"),
    [
        (psf.gaussian(2), psf.gaussian(2.8), RINGS),
        (psf.disk(4), psf.disk(5.3), RINGS),
        (psf.motion(13, 20), psf.motion(13, 55), RINGS),
    ],
)
def test_only_a_wrong_blur_is_warned_of(true, given, expected):
    image = photographed(true)
    right = restore(image, true)
    assert not warnings(right)
    assert expected in restore(image, given, weight=right.settings.weight, psf_scale=1).notes


def test_too_much_weight_leaves_the_image_unexplained():
    image = photographed(psf.gaussian(2))
    assert warnings(restore(image, psf.gaussian(2), strength=1000)) == [UNEXPLAINED]


def test_planes_and_tiles_warn_once_and_an_empty_one_has_no_say():
    image, empty = (photographed(psf.disk(4), scene) for scene in (PHOTO, 0 * PHOTO + 90))
    stack = np.stack([empty, image, image.T])
    assert not warnings(restore(stack, psf.disk(4)))
    assert restore(stack, psf.disk(5.3), weight=0.1).notes.count(RINGS) == 1
    assert restore_tiled(image, psf.disk(5.3), weight=0.1, tile=80).notes.count(RINGS) == 1


def test_speckle_is_told_from_beads():
    rng, kernel = np.random.default_rng(1), psf.gaussian((1.5, 2, 2))
    slab, beads = np.zeros((2, 12, 48, 48))
    slab[3:9, 8:40, 12:36] = 20
    beads[tuple(rng.integers(3, n - 3, 12) for n in beads.shape)] = 2e4

    def restored(scene):
        counts = rng.poisson(fftconvolve(scene, kernel, "same").clip(0) + 1)
        return restore(counts, kernel, noise="poisson", weight=1e-6, max_iterations=150)

    assert warnings(restored(slab)) == [SPECKLE]
    assert not warnings(restored(beads))


@pytest.mark.parametrize(("height", "expected"), [(1.9, []), (15, [SATURATED])])
def test_only_a_heavily_saturated_star_is_warned_of(height, expected):
    kernel = (1 + ((np.indices((21, 21)) - 10) ** 2).sum(0) / 9) ** -3.0
    rng, scene = np.random.default_rng(0), np.zeros((64, 64))
    scene[tuple(rng.integers(0, 64, (2, 15)))] = rng.uniform(100, 3000, 15)
    scene[32, 32] = height * 65535
    counts = rng.poisson(fftconvolve(scene, kernel, "same") + 500).clip(0, 65535).astype("u2")
    result = restore(counts, kernel)
    assert result.settings.saturation == 65535
    assert warnings(result) == expected
