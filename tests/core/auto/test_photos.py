import io

import numpy as np
import pytest
from PIL import Image
from reference import blur_matrix, capture, minimise, penalty_groups, psnr, roughness, scene
from scipy import ndimage
from skimage import data

from napari_hqrestore import estimate_blur, psf, restore
from napari_hqrestore.core.acquisition.srgb import from_light, to_light

CAMERA = data.camera()[60:300, 120:360].astype(float)
STREAK = psf.motion(9, 30)


def as_jpeg(image):
    file = io.BytesIO()
    Image.fromarray(image.clip(0, 255).round().astype("u1")).save(file, "JPEG", quality=85)
    return np.asarray(Image.open(file), float)


def with_grain(image):
    return image + ndimage.gaussian_filter(np.random.default_rng(2).normal(0, 9, image.shape), 0.8)


def test_a_few_clipped_lights_do_not_lower_a_jpegs_weight():
    image = as_jpeg(capture(CAMERA * 0.9, psf.gaussian(1.5), 1)[0])
    weights = [
        restore(image, psf.gaussian(1.5), saturation=top, max_iterations=1).settings.weight
        for top in (None, np.quantile(image, 0.998))
    ]
    assert weights[1] == pytest.approx(weights[0], rel=0.3)


@pytest.mark.parametrize(
    ("kernel", "noise", "spoil", "loss"),
    [
        (psf.gaussian(1.5), 1, np.array, 0.25),
        (psf.disk(3), 8, np.array, 0.25),
        (STREAK, 3, np.array, 0.25),
        (np.ones((1, 1)), 15, np.array, 0.15),
        (psf.disk(3), 2, as_jpeg, 0.8),
        (psf.gaussian(1.5), 0.5, with_grain, 0.8),
    ],
)
def test_the_automatic_weight_is_near_the_best(kernel, noise, spoil, loss):
    observed, truth = capture(CAMERA, kernel, noise)
    result = restore(observed := spoil(observed), kernel)
    others = [restore(observed, kernel, result.settings, strength=s) for s in (0.3, 0.6, 1.7, 3)]
    assert psnr(result.image, truth) > max(psnr(r.image, truth) for r in others) - loss
    assert restore(observed, kernel, max_iterations=1).settings.weight == result.settings.weight


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ("gaussian", {"sigma": 2}),
        ("disk", {"radius": 4.5}),
        ("motion", {"length": 14, "angle": 115}),
    ],
)
def test_a_blur_is_found(model, parameters):
    found = estimate_blur(capture(CAMERA, getattr(psf, model)(**parameters))[0])
    assert found.model == model
    assert found.parameters == pytest.approx(parameters, rel=0.12)
    assert found.confidence > 0.5
    np.testing.assert_array_equal(found.kernel, getattr(psf, model)(**found.parameters))


@pytest.mark.parametrize("image", [CAMERA, data.rocket(), np.ones((40, 40))], ids=range(3))
def test_a_sharp_or_flat_image_has_no_blur(image):
    found = estimate_blur(image)
    assert (found.model, found.kernel.tolist()) == ("none", [[1]])


def test_real_motion_is_found():
    found = estimate_blur(data.clock())
    assert found.model == "motion"
    assert abs(np.sin(np.radians(found.parameters["angle"]))) < 0.1


def test_estimate_blur_refuses_what_it_cannot_use():
    with pytest.raises(ValueError, match="too small"):
        estimate_blur(np.eye(10))
    with pytest.raises(ValueError, match="Did you mean 'disk'"):
        estimate_blur(CAMERA, "disc")


def test_colours_share_their_edges_and_alpha_is_left_alone():
    colours, kernel = np.moveaxis(data.astronaut()[30:160, 160:290], -1, 0), psf.gaussian(1.5)
    pairs = [capture(plane.astype(float), kernel, 4, seed) for seed, plane in enumerate(colours)]
    observed, truth = (np.stack(part, -1) for part in zip(*pairs, strict=True))
    alpha = np.random.default_rng(0).integers(0, 256, observed.shape[:2])
    together = restore(np.dstack([observed, alpha]), kernel).image
    np.testing.assert_array_equal(together[..., 3], alpha)
    apart = restore(observed, kernel, axes="YXC").image
    assert psnr(together[..., :3], truth) > psnr(apart, truth) + 0.1
    fringes = [(image[..., :3] - truth).std(axis=-1).mean() for image in (together, apart)]
    assert fringes[0] < fringes[1]


@pytest.mark.parametrize(
    "algorithm", ["memory-gradient", "geman-yang", "newton", "newton-additive"]
)
def test_the_robust_term_reaches_scipys_minimum_and_never_rises(algorithm):
    kernel, rng = psf.gaussian(0.8, size=3), np.random.default_rng(0)
    image = rng.normal(scene((9, 8)), 3) + 200 * (rng.random((9, 8)) < 0.1)
    image = np.minimum(image, 210)
    blur, shape, window = blur_matrix(kernel, image.shape, "free")
    groups, knee = penalty_groups("mixed", shape, None), 1.3 * 4

    def criterion(x):
        residual = blur @ x - image.reshape(-1, 1)
        residual = np.where((image.reshape(-1, 1) >= 210) & (residual.real > 0), 0, residual)
        size = residual * np.sign(residual.real)
        misfit = np.where(size.real < knee, size**2, 2 * knee * size - knee**2)
        return misfit.sum(0) + 2 * roughness(x, groups, "hyperbolic", 5)

    found = minimise(criterion, np.full(blur.shape[1], 100.0))
    given = {"weight": 2, "delta": 5, "read_noise": 4, "saturation": 210, "dtype": "float64"}
    result = restore(
        image,
        kernel,
        robust=True,
        algorithm=algorithm,
        tolerance=1e-7,
        max_iterations=3000,
        **given,
    )
    np.testing.assert_allclose(result.image, found.x.reshape(shape)[window], atol=0.05)
    assert np.diff([record.criterion for record in result.history]).max() < 1e-8


def test_outliers_are_shed_by_the_robust_term_or_by_a_mask():
    observed, truth = capture(CAMERA[:120, :120], STREAK)
    clean, rng = psnr(restore(observed, STREAK).image, truth), np.random.default_rng(0)
    specks = rng.random(observed.shape) < 0.04
    observed[specks] = rng.uniform(0, 250, specks.sum())
    assert psnr(restore(observed, STREAK).image, truth) < clean - 4
    assert psnr(restore(observed, STREAK, robust=True).image, truth) > clean - 1.5
    assert psnr(restore(observed, STREAK, mask=specks).image, truth) > clean - 1


def test_bad_masks_and_combinations_are_refused():
    for options, words in [
        ({"mask": np.ones((3, 3))}, "mask has shape"),
        ({"mask": np.ones(CAMERA.shape)}, "whole image"),
        ({"robust": True, "noise": "poisson"}, "robust=True"),
    ]:
        with pytest.raises(ValueError, match=words):
            restore(CAMERA, STREAK, **options)


def test_the_tone_curve_is_srgb():
    assert to_light(np.array([10.0, 128, 255]), 255) / 255 == pytest.approx(
        [0.003035, 0.21586, 1], 1e-3
    )
    values = np.linspace(-0.5, 3, 99)
    np.testing.assert_allclose(from_light(to_light(values, 1), 1), values, atol=1e-6)


def test_linear_light_undoes_a_blur_of_the_light():
    light, truth = capture(to_light(CAMERA[:140, :140], 255), psf.disk(3), 0)
    observed = np.random.default_rng(0).normal(from_light(light, 255), 1).round().astype("u1")
    plain, linear = (restore(observed, psf.disk(3), linear_light=on) for on in (False, True))
    assert linear.settings.white == 255
    assert (
        psnr(linear.image, from_light(truth, 255)) > psnr(plain.image, from_light(truth, 255)) + 3
    )


def test_clipped_lights_do_not_ring():
    night = np.full((90, 90), 40.0)
    night[30:35, 30:35] = night[60:64, 50:55] = 1500
    observed, truth = capture(night, STREAK, 1)
    away = ~ndimage.binary_dilation(truth > 50, iterations=3)
    ours = restore(observed.clip(0, 255), STREAK)
    naive = restore(observed.clip(0, 255), STREAK, ours.settings, saturation=None)
    assert np.abs(ours.image - 40)[away].max() < 0.2 * np.abs(naive.image - 40)[away].max()


def test_clipped_paper_stays_white():
    observed = capture(np.pad(np.zeros((6, 30)), 30, constant_values=300), psf.disk(3))[0]
    assert restore(observed.clip(0, 255), psf.disk(3), saturation=255).image[:15].min() > 250


def test_an_overstated_blur_is_named_and_does_not_blow_up():
    image = data.astronaut()[:300, :300]
    result = restore(image, psf.gaussian(2.0), max_iterations=20)
    assert result.image.std() < 1.3 * image.std()
    assert "sharper than this blur allows" in " ".join(result.notes)


def test_a_scene_with_no_fine_detail_gets_enough_weight():
    observed, truth = capture(data.cell()[200:400, 150:350], psf.disk(4), 1)
    result = restore(observed, psf.disk(4))
    for strength in (3, 4):
        stronger = restore(observed, psf.disk(4), result.settings, strength=strength)
        assert psnr(result.image, truth) > psnr(stronger.image, truth) - 1
