import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

from napari_hqrestore import estimate_blur, psf, restore
from napari_hqrestore.core.auto.calm import calm_strength
from napari_hqrestore.core.auto.measure.findings import Findings
from napari_hqrestore.core.auto.shake import (
    attempts,
    level,
    network,
    path,
    pyramid,
    rating,
    regions,
    step,
)
from napari_hqrestore.core.auto.weights import choice
from napari_hqrestore.core.numerics.parallel import limit_threads

SCENE = data.camera()[60:320, 130:390].astype(float)
START = pyramid.Start(1.0, 0, 30)


def curve(side=17):
    t = np.linspace(-1, 1, 400)
    places = np.rint(side // 2 + (side // 2 - 2) * np.array([np.sin(3 * t) * t, t])).astype(int)
    kernel = np.zeros((side, side))
    np.add.at(kernel, tuple(places), 1 + t**2)
    return ndimage.gaussian_filter(kernel, 0.5) / kernel.sum()


def shaken(scene, kernel):
    return np.random.default_rng(0).normal(signal.fftconvolve(scene, kernel, "valid"), 1.5)


def test_a_curved_path_is_found_and_undone():
    image = shaken(SCENE, curve())
    found = estimate_blur(image)
    assert (found.model, found.parameters) == ("shake", {})
    assert found.strength > 1
    assert path.likeness(found.kernel, curve()) > 0.95
    assert path.likeness(found.kernel, np.flip(curve())) < 0.9
    result = restore(image, found.kernel, strength=found.strength)
    np.testing.assert_allclose(result.kernel, found.kernel)
    assert np.abs(np.diff(result.image)).max() > 2 * np.abs(np.diff(image)).max()


def test_the_region_is_used_in_colour_and_in_any_units():
    blurred = shaken(SCENE, curve())
    image = np.hstack([SCENE[: len(blurred)], blurred])[..., None] * (0.004, 0.003, 0.002)
    assert estimate_blur(image, "shake", region=np.s_[:, :260]).model == "none"
    found = estimate_blur(image, "shake", region=np.s_[:, 260:])
    assert path.likeness(found.kernel, curve()) > 0.95


def test_a_failure_is_not_passed_off_as_a_path():
    lights = ndimage.maximum_filter(np.random.default_rng(1).random((230, 230)) < 2e-3, 2)
    found = estimate_blur(shaken(2e4 * lights + 10, curve(25)).clip(0, 255), "shake")
    assert found.model == "none" or path.likeness(found.kernel, curve(25)) > 0.9


@pytest.mark.parametrize(
    ("region", "words"),
    [((0, 50, 0, 50), "two slices"), (np.s_[::2, :], "two slices"), (np.s_[:20, :], "too small")],
)
def test_a_bad_region_is_refused(region, words):
    with pytest.raises(ValueError, match=words):
        estimate_blur(SCENE, region=region)


def test_a_long_path_is_found_in_larger_pixels_and_refined():
    true = curve(71)
    region = regions.Region(shaken(data.camera().astype(float), true)[None])
    found = pyramid.search(region, START)
    assert found.level > 0
    assert path.likeness(pyramid.refined(region, found), true) > 0.9


def night():
    lamps = ndimage.gaussian_filter(1.0 * (np.random.default_rng(3).random(SCENE.shape) < 3e-4), 1)
    light = signal.fftconvolve(0.1 * (SCENE / 255) ** 2.2 + 400 * lamps, curve(25), "valid")
    return (255 * light.clip(0, 1) ** (1 / 2.2)).round()


def test_a_path_is_found_among_clipped_lights():
    assert path.likeness(estimate_blur(night()).kernel, curve(25)) > 0.85


def test_clipped_lights_raise_the_weight_only_so_far(monkeypatch):
    def weight(overshoot):
        monkeypatch.setattr(choice, "OVERSHOOT", overshoot)
        monkeypatch.setattr(choice, "RAISED_OVERSHOOT", overshoot)
        return restore(night(), curve(25), max_iterations=1, nonnegative=False).settings.weight

    assert weight(0) / weight(np.inf) == pytest.approx(25)


def test_only_the_whole_path_the_right_way_round_is_rated_highly():
    true = curve(25)
    region = regions.Region(shaken(SCENE, true)[None])
    half = path.framed(true * (np.arange(25) < 12))
    assert rating.chance_of_success(region, true) > 0.8
    for wrong in (np.flip(true), true.T, half, path.point()):
        assert rating.chance_of_success(region, wrong) < 0.5


def test_two_blurs_in_one_picture_are_left_alone():
    first, second = shaken(SCENE, curve(25)), shaken(SCENE, curve(25).T)
    stripes = np.arange(len(first)) // 60 % 2 == 0
    found = estimate_blur(np.where(stripes, first, second), "shake")
    assert (found.model, found.notes[0].code) == ("none", "blur-not-found")


@pytest.mark.parametrize(("path_chance", "model"), [(0.6, "disk"), (0.9999, "shake")])
def test_the_likelier_of_a_path_and_a_model_is_taken(monkeypatch, path_chance, model):
    monkeypatch.setattr(attempts.Attempts, "best", lambda _: attempts.Shake(curve(), path_chance))
    assert estimate_blur(shaken(SCENE, psf.disk(4))).model == model


def test_a_model_is_taken_for_a_path_that_is_like_it(monkeypatch):
    like = attempts.Shake(psf.disk(4.1), 0.9999)
    monkeypatch.setattr(attempts.Attempts, "best", lambda _: like)
    assert estimate_blur(shaken(SCENE, psf.disk(4))).model == "disk"


def test_a_slight_defocus_is_no_shake():
    found = estimate_blur(shaken(SCENE, psf.disk(2.2)))
    assert (found.model, found.strength) == ("disk", 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_scenes_own_straight_lines_are_no_streak(seed):
    rng = np.random.default_rng(seed)
    slats = ndimage.gaussian_filter1d(rng.uniform(40, 200, 60).repeat(rng.integers(3, 12, 60)), 1)
    scene = np.tile(slats[:256, None], 256)
    scene[100:140, 60:100] = SCENE[60:100, 60:100]
    grain = ndimage.gaussian_filter(rng.normal(0, 6, scene.shape), 0.7)
    region = regions.Region((scene + grain)[None])
    assert rating.chance_of_success(region, psf.motion(41)) < 0.25
    found = estimate_blur(scene + grain)
    assert (found.model, "Warning:" in found.message) == ("none", False)


@pytest.mark.parametrize("ground", [0, 0.6], ids=["dark field", "tissue"])
def test_a_smooth_specimen_is_not_taken_for_blurred(ground):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 3)
    light = (field / field.max() + ground).clip(0) ** 2
    found = estimate_blur(np.random.default_rng(1).poisson(2000 * light + 10))
    assert (found.model, found.notes[-1].code) == ("none", "optics-needed")


def test_a_kernel_that_would_ring_gets_more_strength():
    image = shaken(SCENE[:160, :160], psf.motion(13, 20))[None]
    found = Findings(image[None])
    assert calm_strength(found, image, psf.motion(13, 40), 0.01) > 0.01
    assert calm_strength(found, image, psf.motion(13, 20), 1) == 1


def test_gaps_do_not_mislead_the_search():
    image = shaken(SCENE, curve())
    image[60:100, 90:150] = np.nan
    assert path.likeness(pyramid.search(regions.Region(image[None]), START).at(0), curve()) > 0.95


@pytest.mark.parametrize("shape", [(32, 32), (33, 300), (70, 41)])
def test_small_pictures_and_noise_give_no_confident_path(shape):
    found = estimate_blur(np.random.default_rng(0).normal(size=shape), "shake")
    assert found.model == "none"


@pytest.mark.parametrize("side", [1, 3])
def test_a_layer_is_scipys_correlation_on_any_number_of_cores(side):
    rng = np.random.default_rng(0)
    x, filters = rng.normal(size=(2, 50, 37, 4)), rng.normal(size=(side, side, 4, 5))
    backend = network.Backend({"a": np.vstack([filters.reshape(-1, 5), range(5)]).astype("f4")})
    ours = backend.layer("a", x, 5, side)
    for n in range(5):
        own = (
            ndimage.correlate(x[..., c], filters[None, ..., c, n], mode="constant")
            for c in range(4)
        )
        np.testing.assert_allclose(ours[..., n], sum(own) + n, atol=1e-4)
    for count in (1, 2):
        with limit_threads(count):
            np.testing.assert_array_equal(backend.layer("a", x, 5, side), ours)


def test_newtons_steps_reach_the_kernel_of_the_pixels_that_have_weight():
    rng = np.random.default_rng(0)
    edges, true = rng.normal(size=(1, 2, 24, 24)), rng.random((1, 5, 3))
    root, kernel = rng.uniform(0.5, 1, (24, 24)), 0 * true
    gradients = signal.convolve(edges, true[None], "same")
    root[5:9, 5:12], gradients[..., 5:9, 5:12] = 0, 100
    for _ in range(20):
        response = np.fft.rfft2(np.roll(np.pad(kernel[0], [(0, 27), (0, 29)]), (-2, -1), (0, 1)))
        inputs = step.Inputs(kernel, response[None], None, None, gradients, None)
        kernel = kernel + step._newton_steps(network.Backend({}), inputs, edges, root)[0]
    np.testing.assert_allclose(kernel, true, atol=1e-6)


def test_a_gap_is_filled_with_the_blurred_scene():
    image = signal.fftconvolve(SCENE[:81, :81] / 255, curve(), "valid").astype("f4")
    gap = np.zeros_like(image)
    gap[30:33, 20:40] = 1
    own = level.Level(regions.Crop(image + 0.3 * gap, 0 * gap, gap), 17)
    for _ in range(8):
        own.inputs(curve())
    np.testing.assert_allclose(own._picture[:65, :65], image, atol=0.04)


@pytest.mark.parametrize("turn", range(8))
def test_each_orientation_is_its_own_and_can_be_undone(turn):
    kernel = np.arange(15).reshape(3, 5)
    turned = path.turned(kernel, turn)
    np.testing.assert_array_equal(path.turned(turned, turn, back=True), kernel)
    assert not any(np.array_equal(turned, path.turned(kernel, other)) for other in range(turn))


def test_the_mean_of_a_kernel_in_several_frames_is_that_kernel():
    kernels = [np.pad(curve(), margins) for margins in ([(4, 0), (0, 2)], 0, [(0, 6), (2, 0)])]
    np.testing.assert_allclose(path.mean(kernels), path.framed(curve()), atol=1e-12)


@pytest.mark.parametrize("factor", [0.3, 0.5, 1, 2**0.5, 3])
def test_a_resampled_kernel_keeps_its_light_and_its_place(factor):
    kernel = ndimage.gaussian_filter(np.pad(curve()[2:], 8), 2)
    other = path.resampled(kernel, factor)
    before, after = (ndimage.center_of_mass(k) - np.array(k.shape) // 2 for k in (kernel, other))
    assert other.sum() == pytest.approx(1)
    np.testing.assert_allclose(after, factor * before, atol=0.03)


def test_roundness_is_the_ratio_of_the_widths_at_any_angle():
    oval = ndimage.gaussian_filter(np.pad(path.point(), 30), (2, 5))
    assert path.roundness(ndimage.rotate(oval, 30).clip(0)) == pytest.approx(0.4, abs=0.01)
