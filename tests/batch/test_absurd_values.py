import numpy as np
import pytest

from napari_hqrestore import psf, restore

IMAGE = np.random.default_rng(0).normal(100, 4, (24, 24))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((name, 1e300) for name in ("strength", "weight", "delta", "delta_growth", "offset")),
        *((name, 1e-300) for name in ("delta", "gain", "white", "gy_scale")),
        ("saturation", -1e300),
        ("background", -1e30),
        ("spacing", (1e300, 1)),
    ],
)
def test_an_absurd_setting_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name}=.* far"):
        restore(IMAGE, psf.gaussian(1), **{name: value})


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_a_level_is_judged_by_the_images_own_values(scale):
    plain = restore(IMAGE, weight=2, delta=1).image
    scaled = restore(IMAGE * scale, weight=2 * scale, delta=scale).image
    np.testing.assert_allclose(scaled / scale, plain, rtol=1e-3)


def test_the_settings_chosen_for_a_nearly_flat_image_are_accepted():
    first = restore(flat := 1 + IMAGE * 1e-15, max_iterations=2)
    assert first.settings.delta < 1e-12
    np.testing.assert_array_equal(restore(flat, None, first.settings).image, first.image)


@pytest.mark.parametrize(
    "blur",
    [
        "--blur gaussian --sigma 200",
        "--blur box --width 900",
        "--blur disk --radius 200",
        "--blur motion --length 3000",
        "--blur widefield --na 0.1 --wavelength 520 --voxel 0.018 0.018",
        "--psf k.npy --psf-spacing 1000 --spacing 1",
    ],
)
def test_a_blur_far_wider_than_the_image_is_refused(run, blur):
    np.save("a.npy", IMAGE)
    np.save("k.npy", psf.gaussian(1))
    code, said = run(f"a.npy -o b.npy {blur}")
    assert (code, "the image is only 24 × 24" in said) == (1, True), said


def test_a_kernel_is_refused_before_it_is_made():
    with pytest.raises(ValueError, match="too large"):
        psf.gaussian(1, size=10**12)


@pytest.mark.parametrize("changes", [{"na": 0.01}, {"voxel": (100, 100, 100)}])
def test_absurd_optics_are_refused(changes):
    optics = {"na": 1.2, "wavelength": 520, "voxel": (0.2, 0.1, 0.1)} | changes
    with pytest.raises(ValueError, match="voxel"):
        psf.microscope("confocal", **optics)
