import numpy as np
import pytest
from skimage import data
from stacks import blur, counts, light, surveyed

from napari_hqrestore import restore, restore_tiled

IMAGE = counts(light((128, 160), peak=300))


def stripes(period, shape=IMAGE.shape):
    """A wave along each row, with a phase of its own."""
    phases = np.random.default_rng(3).random((*shape[:-1], 1))
    return 15 * np.cos(2 * np.pi * (np.arange(shape[-1]) / period + phases))


@pytest.mark.parametrize("period", [np.inf, 11.3, 4])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_most_of_the_stripes_are_removed(period, turn):
    corrected, found = surveyed(turn(IMAGE + stripes(period)))
    assert found == ["stripes"]
    assert np.var(turn(corrected) - IMAGE) < stripes(period).var() / 3


def test_clipped_values_and_gaps_stay_as_they_are():
    image = np.minimum(IMAGE + stripes(np.inf), 300)
    image[20:30, 40:60] = np.nan
    corrected, found = surveyed(image)
    assert found == ["stripes"]
    np.testing.assert_array_equal(np.isnan(corrected), np.isnan(image))
    assert (corrected[image == 300] == 300).all()


def test_ruled_lines_print_and_wide_gaps_are_no_stripes():
    ruled, cut = IMAGE.copy(), IMAGE.copy()
    ruled[::9] += 60
    cut[:, 50:] = np.nan
    for image in (IMAGE, ruled, cut, data.page(), data.text(), data.brick()):
        assert "stripes" not in surveyed(image)[1]


def test_tiles_agree_with_the_whole_run_within_the_noise():
    image = IMAGE + stripes(np.inf)
    whole, tiled = restore(image, blur(2)), restore_tiled(image, blur(2), tile=64)
    assert tiled.settings.stripes is True
    assert np.std(tiled.image - whole.image) < 0.25 * np.std(image - whole.image)
