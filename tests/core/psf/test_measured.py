import json

import numpy as np
import pytest
from scipy import ndimage, signal

from napari_hqrestore import psf, restore
from napari_hqrestore.core.psf.catalog import Blur
from napari_hqrestore.core.psf.measured import prepare
from napari_hqrestore.io.recipes.recipe import Recipe, load_recipe

pytestmark = pytest.mark.filterwarnings("ignore:Voxels of")
BACKGROUNDS = {
    "flat": lambda z, y, x: 100,
    "sloping": lambda z, y, x: 100 + 15 * x + 30 * y,
    "vignetted": lambda z, y, x: 300 * np.exp(-((x - 0.2) ** 2 + y**2) / 2),
    "fading": lambda z, y, x: 100 + 10 * x - 10 * z,
}


def photographed(kernel, background, noise=1.5):
    frame = 3000 * kernel / kernel.max()
    places = np.ix_(*(np.linspace(-1, 1, n) for n in frame.shape))
    frame = frame + BACKGROUNDS[background](*(0, *places)[-3:])
    return np.random.default_rng(0).normal(frame, noise)


def misplaced(kernel, truth):
    """The share of the light that differs, with the origins laid on one another."""
    shape = np.maximum(kernel.shape, truth.shape) | 1
    first, second = (
        np.pad(
            k / k.sum(),
            [(m // 2 - n // 2, m // 2 - (n - 1) // 2) for m, n in zip(shape, k.shape, strict=True)],
        )
        for k in (kernel, truth)
    )
    return np.abs(first - second).sum() / 2


@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize("sigma", [2.0, (2, 1.5, 1.5)])
@pytest.mark.parametrize("noise", [0, 1.5])
def test_an_uneven_background_is_removed(background, sigma, noise):
    truth = psf.gaussian(sigma)
    frame = np.pad(truth, [(0, 0), (30, 12), (20, 25)][-truth.ndim :])
    kernel, notes = prepare(photographed(frame, background, noise))
    assert misplaced(kernel, truth) < 0.01
    assert max(kernel.shape) < 21
    assert ("uneven" in notes[0]) == (background != "flat")


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_a_cone_that_leaves_the_frame_is_not_background(background):
    whole = psf.microscope("widefield", na=1.2, wavelength=520, voxel=(0.25, 0.1, 0.1), planes=6)
    truth = whole[
        tuple(
            slice(n // 2 - r, n // 2 + r + 1)
            for n, r in zip(whole.shape, (10, 16, 16), strict=True)
        )
    ]
    assert misplaced(prepare(photographed(truth, background))[0], truth) < 0.1
    assert not prepare(truth)[1]


def test_another_bead_a_hot_pixel_and_empty_end_planes_are_left_out():
    truth = psf.gaussian((2, 1.5, 1.5))
    frame = np.pad(truth, [(0, 0), (25, 25), (25, 25)])
    frame = photographed(frame + 0.5 * np.roll(frame, (20, -18), (1, 2)), "sloping")
    frame[:, 5, 7] = 9000
    assert misplaced(prepare(np.pad(frame, [(2, 1), (0, 0), (0, 0)]))[0], truth) < 0.01


def test_noise_alone_is_refused():
    with pytest.raises(ValueError, match="no spot"):
        prepare(np.random.default_rng(0).normal(100, 2, (40, 40)), True)


@pytest.mark.parametrize("sigma", [1.5, (2, 1, 1)])
def test_a_clean_bead_is_centred_unless_it_is_to_stay(sigma):
    truth = psf.gaussian(sigma)
    shifted = np.pad(truth, [(4, 0), (12, 0), (0, 8)][-truth.ndim :])
    kernel, notes = prepare(shifted)
    assert misplaced(kernel, truth) < 1e-12
    assert "-6, 4) voxels" in notes[0]
    np.testing.assert_allclose(prepare(shifted, False)[0], shifted)


def test_a_shift_that_may_be_meant_stays_and_is_reported():
    for shifted in (np.pad(psf.gaussian(1.5), [(2, 0), (0, 0)]), np.pad([[1.0]], [(4, 0), (1, 1)])):
        kernel, notes = prepare(shifted)
        np.testing.assert_allclose(kernel, shifted)
        assert "moves the picture" in notes[0]


def test_shake_paths_keep_their_origin():
    rng = np.random.default_rng(0)
    for _ in range(30):
        path = signal.lfilter([1], [1, -1.8, 0.8], rng.normal(size=(2, 60)))
        shake = ndimage.gaussian_filter(np.pad(np.histogram2d(*path, 15)[0], [(8, 3), (3, 6)]), 0.6)
        np.testing.assert_allclose(prepare(shake)[0], shake / shake.sum())


@pytest.mark.parametrize("measured", ["auto", False])
@pytest.mark.parametrize("frame", [[(40, 40), (41, 40)], [(30, 45), (52, 40)]])
def test_an_empty_frame_is_cut_off_around_the_origin(measured, frame):
    framed = np.pad(np.triu(np.random.default_rng(0).random((6, 7))), frame)
    kernel, notes = prepare(framed, measured)
    assert max(kernel.shape) < 25
    assert "empty frame" in notes[0]
    image = np.random.default_rng(1).random((30, 30))
    blurred = [ndimage.convolve(image, k / k.sum(), mode="constant") for k in (kernel, framed)]
    np.testing.assert_allclose(*blurred)


def test_a_frame_of_next_to_nothing_is_cut_off_too():
    kernel = prepare(psf.gaussian(2.0, size=201))[0]
    assert max(kernel.shape) < 25
    assert misplaced(kernel, psf.gaussian(2.0, size=201)) < 1e-5


def test_a_run_replays_and_an_older_record_keeps_its_kernel(tmp_path):
    image = np.random.default_rng(0).random((24, 24))
    framed = np.pad(psf.gaussian(1.0), [(30, 20), (20, 20)])
    result = restore(image, framed, weight=0.1, max_iterations=3)
    np.testing.assert_array_equal(restore(image, framed, result.settings).image, result.image)
    record = Recipe(Blur("none"), result.settings).as_json() | {"version": 1}
    record["settings"]["gy_scale"] = result.settings.delta
    (tmp_path / "r.json").write_text(json.dumps(record))
    older = restore(image, framed, load_recipe(tmp_path / "r.json").settings)
    for kernel, rows in ((result.kernel, 0), (older.kernel, 5)):
        assert ndimage.center_of_mass(kernel)[0] - len(kernel) // 2 == pytest.approx(rows, abs=1e-6)


def test_a_spot_of_one_pixel_is_not_taken_for_a_hot_one():
    frame = photographed(np.pad([[1.0]], 10), "flat")
    assert prepare(frame)[0].max() > 0.95


@pytest.mark.parametrize("shape", [(16, 16), (16, 15), (12, 17, 18)])
def test_a_symmetric_psf_of_even_size_is_centred(shape):
    squares = [(np.arange(n) - (n - 1) / 2) ** 2 for n in shape]
    kernel, notes = prepare(np.exp(-sum(np.ix_(*squares)) / 2 / 1.5**2))
    np.testing.assert_allclose(ndimage.center_of_mass(kernel), np.array(kernel.shape) // 2)
    assert kernel.max() == pytest.approx((2 * np.pi * 1.5**2) ** (-len(shape) / 2), rel=0.02)
    assert "half a voxel" in notes[0]


def test_an_even_psf_keeps_its_place_if_it_is_on_its_origin_or_is_not_to_be_prepared():
    on_origin, box = psf.gaussian(1.5, size=15)[:-1, :-1], np.ones((4, 4)) / 16
    np.testing.assert_allclose(prepare(on_origin)[0], on_origin / on_origin.sum())
    np.testing.assert_allclose(prepare(box, False)[0], box)


def test_a_small_estimate_with_a_faint_ragged_rim_is_not_taken_for_a_bead():
    kernel = psf.gaussian(1.0, size=11)
    kernel += np.random.default_rng(0).uniform(-0.005, 0.01, kernel.shape) * kernel.max()
    kernel[kernel < 0.002 * kernel.max()] = 0
    np.testing.assert_allclose(prepare(kernel)[0], kernel / kernel.sum())
