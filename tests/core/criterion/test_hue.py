"""The cost of hue."""

import numpy as np
import pytest
from reference import psnr
from scipy import ndimage, optimize
from skimage import data

from napari_hqrestore import psf, restore
from napari_hqrestore.core.operators.hue import POWERS

KERNEL = psf.gaussian(1.5)
PHOTO = data.astronaut()[60:156, 170:266].astype(float)


def captured(scene, noise=4):
    blurred = ndimage.gaussian_filter(scene, 1.5, mode="nearest", axes=(0, 1))
    return np.random.default_rng(0).normal(blurred, noise)


@pytest.mark.parametrize(
    "algorithm", ["memory-gradient", "block-memory-gradient", "geman-reynolds", "newton-additive"]
)
def test_the_result_is_scipys_minimiser(algorithm):
    image = np.random.default_rng(0).normal(PHOTO[40:46, 30:35], 10) / 50
    opponents = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
    gains = 3 ** np.array([0, *POWERS["slope"]])

    def criterion(values):
        x = values.reshape(image.shape)
        stressed = x @ opponents.T * gains
        slopes = [np.diff(stressed, axis=a, append=stressed.take([-1], a)) for a in (0, 1)]
        return (
            np.sum((x - image) ** 2) + 0.3 * np.sqrt(np.sum(np.square(slopes), (0, 3)) + 0.04).sum()
        )

    expected = optimize.minimize(criterion, image.ravel()).x.reshape(image.shape)
    settings = {"penalty": "gradient", "weight": 0.3, "delta": 0.2, "hue": 3, "axes": "YXS"}
    result = restore(image, algorithm=algorithm, tolerance=1e-7, dtype="float64", **settings)
    np.testing.assert_allclose(result.image, expected, atol=1e-4)


@pytest.mark.parametrize("kernel", [KERNEL, None])
def test_a_photo_gains_from_the_cost_of_hue(kernel):
    noisy = np.random.default_rng(2).normal(PHOTO, 20)
    image = noisy if kernel is None else captured(PHOTO)
    result, alike = restore(image, kernel), restore(image, kernel, hue=1)
    assert result.settings.hue > 1.5
    assert psnr(result.image, PHOTO) > psnr(alike.image, PHOTO) + 0.3


def test_unrelated_colours_keep_hue_at_1():
    overlay = np.stack([PHOTO[..., 1], PHOTO[::-1, :, 1], PHOTO[..., 1].T[:, ::-1]], axis=-1)
    assert restore(captured(overlay), KERNEL, max_iterations=1).settings.hue == 1


@pytest.mark.parametrize("kernel", [KERNEL, None])
def test_it_takes_about_as_many_iterations_as_without(kernel):
    image = captured(PHOTO, 4 if kernel is KERNEL else 20)
    stressed, alike = (restore(image, kernel, hue=hue) for hue in (5, 1))
    assert stressed.converged
    assert len(stressed.history) < 1.6 * len(alike.history)


def test_a_grey_edge_in_a_colour_picture_has_less_fringe():
    scene = PHOTO.copy()
    scene[30:70, 28:48], scene[30:70, 48:68] = 30, 220
    fringes = [
        restore(captured(scene), KERNEL, hue=hue).image[38:62, 44:52].std(axis=-1).mean()
        for hue in ("auto", 1)
    ]
    assert fringes[0] < 0.5 * fringes[1]
