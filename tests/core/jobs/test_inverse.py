import numpy as np
import pytest
import reference
from reference import psnr, scene
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from skimage import data, transform

from napari_hqrestore import psf, reconstruct, restore, super_resolve
from napari_hqrestore.core.operators.convolution import Bordered
from napari_hqrestore.core.operators.matrix import Radon
from napari_hqrestore.core.operators.sensors import SensorArray

SHIFTS = np.array([(0, 0), (0.5, 0.1), (-0.3, 0.5), (1.6, -2.4), (0.2, 0.7), (0.8, 0.3)])


def frames_of(wide, shifts, factor=2, margin=8):
    """Footprint means, taken on a grid ten times finer still."""
    fine, step = np.kron(wide, np.ones((10, 10))), 10 * factor
    count = (len(wide) - 2 * margin) // factor
    corners = np.rint(10 * margin + step * shifts).astype(int)
    cut = [fine[y : y + count * step, x : x + count * step] for y, x in corners]
    return np.reshape(cut, (-1, count, step, count, step)).mean((2, 4))


@pytest.mark.parametrize(
    "operator",
    [
        Radon(8, 11, np.array([0, 33.0, 90, 141]), "float64"),
        SensorArray((4, 5), 3, SHIFTS, None, "float64"),
        SensorArray((4, 5), 2, SHIFTS, np.arange(6.0).reshape(2, 3), "float64"),
        *(
            Bordered(SensorArray((4, 5), 2, SHIFTS, None, "float64"), b)
            for b in ("zero", "reflect", "periodic")
        ),
    ],
)
def test_adjoints(operator):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, *operator.input_shape)), rng.normal(size=(2, *operator.output_shape))
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)))


def test_the_sensor_array_averages_over_displaced_footprints():
    wide = np.pad(np.random.default_rng(0).random((12, 12)), 8, mode="symmetric")
    sensors = Bordered(SensorArray((6, 6), 2, SHIFTS, None, "float64"), "reflect")
    np.testing.assert_allclose(sensors.forward(wide[None, 8:-8, 8:-8])[0], frames_of(wide, SHIFTS))


@pytest.mark.parametrize("size", [16, 17])
def test_radon_matches_scikit_image(size):
    image, angles = (
        np.pad(np.random.default_rng(0).random((size - 4,) * 2), 2),
        np.array([0, 20.0, 90, 155]),
    )
    expected = transform.radon(image, angles, circle=False)
    np.testing.assert_allclose(
        Radon(size, len(expected), angles, "float64").forward(image[None])[0], expected, atol=1e-6
    )


@pytest.mark.parametrize("blur", [None, psf.gaussian(0.8)])
def test_super_resolution_beats_interpolation_with_estimated_shifts(blur):
    wide = data.camera()[100:212, 180:292].astype(float)
    seen = wide if blur is None else ndimage.convolve(wide, blur)
    frames = np.random.default_rng(0).normal(frames_of(seen, SHIFTS), 1)
    result = super_resolve(frames, 2, kernel=blur)
    np.testing.assert_allclose(result.shifts, SHIFTS, atol=0.03)
    cubic = ndimage.zoom(frames[0], 2, mode="reflect", grid_mode=True)
    assert psnr(result.image, wide[8:-8, 8:-8]) > psnr(cubic, wide[8:-8, 8:-8]) + 4
    again = super_resolve(frames, 2, result.shifts, result.settings, kernel=blur)
    np.testing.assert_array_equal(again.image, result.image)


def test_colour_frames():
    grey = frames_of(scene((48, 48)), SHIFTS)
    image = super_resolve(np.stack([grey, grey, 255 - grey], axis=-1), 2, SHIFTS, weight=0.1).image
    np.testing.assert_allclose(image[..., 2], 255 - image[..., 0], atol=0.1)


def test_a_cost_of_hue_gains_on_colour_frames_and_bears_wrong_shifts():
    truth = data.astronaut()[70:134, 180:244].astype(float)
    frames = np.stack([frames_of(truth[..., colour], SHIFTS) for colour in range(3)], axis=-1)
    frames, inside = np.random.default_rng(0).normal(frames, 5), truth[8:-8, 8:-8]
    for shifts, least in ((SHIFTS, 0.5), (-np.array(SHIFTS), -0.5)):
        stressed, alike = (super_resolve(frames, 2, shifts, hue=hue).image for hue in ("auto", 1))
        assert psnr(stressed, inside) > psnr(alike, inside) + least


def test_tomography_beats_filtered_back_projection():
    truth = transform.resize(data.shepp_logan_phantom(), (64, 64))
    angles = np.arange(0, 180, 10.0)
    sinogram = np.random.default_rng(0).normal(transform.radon(truth, angles), 0.2)
    assert (
        psnr(reconstruct(sinogram, angles).image, truth, 1)
        > psnr(transform.iradon(sinogram, angles), truth, 1) + 4
    )


@pytest.mark.parametrize("wrap", [sparse.coo_matrix, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("algorithm", ["auto", "geman-yang", "newton-multiplicative"])
def test_any_matrix_is_an_operator(wrap, algorithm):
    rng = np.random.default_rng(0)
    matrix, observed = rng.normal(size=(15, 20)), rng.normal(size=15)
    groups = reference.penalty_groups("gradient", (4, 5))
    expected = reference.minimise(
        lambda x: (
            ((matrix @ x - observed[:, None]) ** 2).sum(0)
            + reference.roughness(x, groups, "hyperbolic", 0.2)
        ),
        np.zeros(20),
    )
    settings = {
        "weight": 1,
        "delta": 0.2,
        "penalty": "gradient",
        "dtype": "float64",
        "tolerance": 1e-9,
    }
    result = restore(observed, wrap(matrix), shape=(4, 5), algorithm=algorithm, **settings)
    np.testing.assert_allclose(result.image.ravel(), expected.x, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: reconstruct(np.ones((9, 4)), [0, 90]), "one column per angle"),
        (lambda: super_resolve(np.ones((8, 8)), 2), "Stack them"),
        (lambda: super_resolve(np.ones((2, 8, 8)), 1.5), "factor=1.5"),
        (lambda: super_resolve(np.ones((2, 8, 8)), 2, [(0, 0)]), "pair per frame"),
        (lambda: restore(np.ones(5), sparse.eye(5, 6)), "shape="),
        (lambda: restore(np.ones(5), LinearOperator((5, 5), lambda x: x)), "rmatvec"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
