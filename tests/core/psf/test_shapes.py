import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_hqrestore import psf


def moments(kernel):
    points = np.indices(kernel.shape).reshape(kernel.ndim, -1).T - np.array(kernel.shape) // 2
    return kernel.ravel() @ points, (points.T * kernel.ravel()) @ points


def test_gaussian_has_its_variance_along_each_axis():
    np.testing.assert_allclose(np.diag(moments(psf.gaussian((3, 1, 2)))[1]), [9, 1, 4], rtol=0.01)


@pytest.mark.parametrize("radius", [0.3, 1.0, 2.5, 4.2])
def test_disk_matches_a_finely_sampled_circle(radius):
    kernel = psf.disk(radius)
    side = len(kernel)
    fine = (np.arange(side * 100) + 0.5) / 100 - side / 2
    covered = (
        (np.hypot(*np.meshgrid(fine, fine)) < radius).reshape(side, 100, side, 100).sum((1, 3))
    )
    np.testing.assert_allclose(kernel, covered / covered.sum(), atol=1e-3)


@given(st.floats(6, 30), st.floats(-180, 180))
def test_motion_is_centred_with_its_length_and_angle(length, angle):
    kernel = psf.motion(length, angle)
    mean, spread = moments(kernel)
    values, vectors = np.linalg.eigh(spread)
    heading = [-np.sin(np.radians(angle)), np.cos(np.radians(angle))]
    assert kernel.sum() == pytest.approx(1)
    np.testing.assert_allclose(mean, 0, atol=0.02)
    assert np.sqrt(12 * values[1]) == pytest.approx(length, abs=0.4)
    assert abs(vectors[:, 1] @ heading) > 0.999


def test_a_level_streak_is_a_box():
    np.testing.assert_allclose(psf.motion(5), psf.box((1, 5)))


@pytest.mark.parametrize(
    ("make", "value", "words"),
    [
        (psf.gaussian, -1, "sigma=-1"),
        (psf.disk, 0, "radius=0"),
        (psf.motion, np.inf, "length=inf"),
        (psf.box, (3000,) * 3, "too large"),
    ],
)
def test_bad_parameters_are_named(make, value, words):
    with pytest.raises(ValueError, match=words):
        make(value)
