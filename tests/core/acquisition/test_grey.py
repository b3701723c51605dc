"""Grey that is stored as RGB."""

import numpy as np
import pytest
from stacks import counts, light

from napari_hqrestore import psf, restore, restore_tiled
from napari_hqrestore.core.acquisition import acquire

GREY = counts(light((48, 56), 150, 10)).astype("u1")


@pytest.mark.parametrize("kernel", [None, psf.gaussian(1.5)], ids=["denoised", "deblurred"])
def test_it_gives_the_grey_result_in_each_colour_and_keeps_its_alpha(kernel):
    expected = restore(GREY, kernel, initial=GREY).image
    image = np.dstack([GREY, GREY, GREY, 255 - GREY])
    result = restore(image, kernel, initial=image)
    np.testing.assert_array_equal(result.image, np.dstack([*[expected] * 3, 255 - GREY]))
    np.testing.assert_array_equal(restore(image, kernel, result.settings).image, result.image)


def test_tiles_are_grey_too():
    grey, colour = (restore_tiled(x, tile=32).image for x in (GREY, np.dstack([GREY] * 3)))
    np.testing.assert_array_equal(colour[..., 2], grey)


def test_a_mark_in_colour_anywhere_keeps_its_colour(monkeypatch):
    monkeypatch.setattr(acquire, "BAND", 500)
    image = np.array([np.dstack([GREY] * 3)] * 2)
    image[1, -4:, -9:] = 255, 0, 0
    red, green, _ = restore(image, axes="TYXS").image[1, -2, -5]
    assert red > green + 200
