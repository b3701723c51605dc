"""A given value changes that value, and nothing else."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_hqrestore import Settings, psf, restore
from napari_hqrestore.core.settings.declaration import as_dict

PLANE, DEEP = psf.gaussian(1.5), psf.gaussian((1.2,) * 3)


def light(shape, seed, peak):
    rng = np.random.default_rng(seed)
    scene = ndimage.gaussian_filter(1.0 * (rng.random(shape) < 0.004), 1.7)
    return rng.poisson(peak * scene / scene.max() + 0.5).astype(float)


def photo(scene):
    blurred = ndimage.gaussian_filter(scene / 1.0, 1.5, axes=(0, 1))
    return np.random.default_rng(0).normal(blurred, 2)


#: An image, its kernel, and the settings that every run of it is given.
KINDS = {
    "grey photo": (photo(data.camera()[100:148, 200:248]), PLANE, {}),
    "colour photo": (photo(data.astronaut()[90:130, 200:240]), PLANE, {}),
    "dark field": (light((48, 48), 0, 300), PLANE, {}),
    "dark field, least squares": (light((48, 48), 0, 300), PLANE, {"noise": "gaussian"}),
    "few photons": (light((48, 48), 1, 3), PLANE, {}),
    "camera's stack": (2 * light((6, 24, 24), 2, 200) + 100, DEEP, {}),
    "shot noise alone": (light((48, 48), 3, 300), None, {}),
    "too wide a PSF": (light((40, 40), 4, 3000), psf.gaussian(2.6), {}),
    "matched channels": (
        np.array([light((40, 40), 5, 900), light((40, 40), 6, 40)]),
        PLANE,
        {"axes": "CYX", "match_channels": True},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_giving_an_automatic_value_back_gives_the_same_picture(kind):
    image, kernel, given = KINDS[kind]
    request = Settings(max_iterations=4, **given)
    first = restore(image, kernel, request)
    used = as_dict(first.settings)
    chosen = [name for name, value in as_dict(request).items() if value != used[name]]
    assert {"weight", "delta", "penalty", "tolerance"} <= set(chosen)
    rng = np.random.default_rng(0)
    groups = [[name] for name in chosen] + [rng.choice(chosen, 5) for _ in range(3)]
    for names in groups:
        # A typed weight alone is the papers' single one.
        names = [*names, "local_weight"] if "weight" in names else names
        again = restore(image, kernel, request, **{name: used[name] for name in names})
        assert again.settings == first.settings, names
        np.testing.assert_array_equal(again.image, first.image, err_msg=str(names))


def test_one_channel_may_be_given_its_weight_back():
    image, kernel, given = KINDS["matched channels"]
    first = restore(image, kernel, max_iterations=4, **given)
    weights = (np.ravel(first.settings.weight)[0], "auto")
    again = restore(image, kernel, max_iterations=4, weight=weights, **given)
    np.testing.assert_array_equal(again.image, first.image)


def test_equal_settings_give_equal_runs():
    image, kernel, _ = KINDS["dark field"]
    used = restore(image, kernel, max_iterations=4).settings
    typed = Settings(**as_dict(used))
    runs = [restore(image, kernel, each, algorithm="geman-yang", delta=1) for each in (used, typed)]
    np.testing.assert_array_equal(runs[0].image, runs[1].image)
