import numpy as np
import pytest
from stacks import counts, light, surveyed

from napari_hqrestore import psf, restore


@pytest.mark.parametrize("shape", [(20, 48, 56), (64, 64), (700, 600)])
@pytest.mark.parametrize("value", [0, 700, 65535])
def test_dead_and_stuck_lines_are_gaps(shape, value):
    image, dead = counts(light(shape)), np.zeros(shape, bool)
    dead[..., 7, :] = dead[..., 30:32] = True
    corrected, found = surveyed(np.where(dead, value, image).astype("u2"))
    assert found == ["dead_lines"]
    np.testing.assert_array_equal(corrected, np.where(dead, np.nan, image))


def test_lines_that_are_empty_by_chance_or_drawn_are_not_dead():
    grid = np.full((100, 100), 255.0)
    grid[::8] = grid[:, ::8] = 0
    for image in (grid, counts(np.full((100, 100), 0.03))):
        assert surveyed(image)[1] == []


@pytest.mark.parametrize("kernel", [None, psf.gaussian(1.5)], ids=["denoised", "deblurred"])
@pytest.mark.parametrize(
    ("dtype", "value", "place", "colours"),
    [("u2", 4095, 31, 0), ("u2", 0, 31, 0), ("u1", 255, 20, 0), ("u1", 0, 20, 3)],
)
def test_a_montages_dividers_are_kept_and_do_not_ring(kernel, dtype, value, place, colours):
    mean = light((64, 64), 100, 50)
    image = counts(mean[..., None] * (1, 0.8, 0.6) if colours else mean).astype(dtype)
    figure, drawn = image.copy(), np.zeros((64, 64), bool)
    drawn[place : place + 2] = drawn[:, place : place + 2] = True
    figure[drawn] = value
    result, plain = (restore(each, kernel).image for each in (figure, image))
    assert (result[drawn] == value).all()
    assert np.abs(result - plain)[~drawn].max() < 20


def test_a_dead_column_near_the_middle_is_no_divider():
    image = counts(light((64, 64)))
    image[:, 32] = 0
    assert restore(image).image[:, 32].min() > 50
