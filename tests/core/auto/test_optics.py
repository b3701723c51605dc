import numpy as np
import pytest
from scipy import linalg, ndimage, signal
from stacks import dots

from napari_hqrestore import Settings, estimate_blur, psf, restore
from napari_hqrestore.core.acquisition.acquire import acquire
from napari_hqrestore.core.auto.weights.laplace import Laplace, passband
from napari_hqrestore.core.jobs.plan import make_plan
from napari_hqrestore.core.numerics.line import descend
from napari_hqrestore.core.solvers.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore:Voxels of")
PLANE = {"na": 1.3, "wavelength": 520, "voxel": (0.065, 0.065)}
SHARP = psf.microscope("widefield", **PLANE)
IMAGE, SCENE = dots(SHARP)


def codes(found):
    return [note.code for note in found.notes]


def likeness(image):
    return np.corrcoef(image.ravel(), SCENE.ravel())[0, 1]


def test_laplaces_trace_and_determinant_are_those_of_dense_matrices():
    data, kernel = np.random.default_rng(0).uniform(5, 9, 128), psf.gaussian(1.5, ndim=1)
    model = {"potential": "quadratic", "penalty": "differences", "weight": 3, "delta": 2}
    (channel,) = make_plan(acquire(data, kernel, Settings(noise="gaussian", **model))).channels
    problem = Problem(channel.model.blur((128,)), data[None], channel.model, channel.method)
    laplace = Laplace(problem, passband(problem, kernel))
    h, v = (linalg.circulant(np.pad(k, (0, 128 - len(k)))) for k in (kernel, [1, -1]))
    fit, prior = 2 * h.T @ h, 3 / 2 * (v.T @ v + 1e-12 * np.eye(128))
    freedom = np.trace(np.linalg.solve(fit + prior, fit))
    determinant = np.linalg.slogdet(fit + prior)[1] - np.linalg.slogdet(prior)[1]
    assert laplace.freedom.sum() == pytest.approx(freedom, rel=0.03)
    logarithms = passband(problem, kernel, np.log1p)(laplace.stiffness)
    assert logarithms.sum() == pytest.approx(determinant, rel=0.03)


@pytest.mark.parametrize(("least", "found"), [(0.83, 0.73), (-0.47, -0.37), (0.08, 0), (-9, -1)])
def test_the_line_search_finds_the_soft_threshold_within_its_bound(least, found):
    line = descend(lambda x: (x - least) ** 2, 0.2, (-1.01, 9), least**2, lambda x: 0.2 * np.abs(x))
    assert line.distance + line.remainder == pytest.approx(found, abs=0.005)


def test_a_stack_shows_its_aperture_and_aberration():
    told = {"na": 1.2, "wavelength": 520, "voxel": (0.25, 0.1, 0.1), "immersion_index": 1.33}
    true = psf.microscope("widefield", **told | {"na": 1.05}, spherical=-0.5)
    found = estimate_blur(dots(true, (16, 36, 36))[0], "widefield", **told)
    assert found.parameters["na"] == pytest.approx(1.05, abs=0.05)
    assert found.parameters["spherical"] == pytest.approx(-0.5, abs=0.15)
    np.testing.assert_array_equal(psf.microscope(found.model, **found.parameters), found.kernel)
    assert all(words in found.message for words in ("nm long", "effective NA", "index mismatch"))


def test_each_channel_is_fitted_and_right_optics_are_left_alone():
    noise = np.random.default_rng(0).poisson(20, IMAGE.shape)
    optics = PLANE | {"na": (1.3, 0.9, 0.9, 1.1, 1.1), "wavelength": (520, 520, None, 520, 520)}
    image = np.array([IMAGE, IMAGE, IMAGE, noise, 0 * noise])
    found = estimate_blur(image, "widefield", axes="CYX", **optics)
    assert found.parameters["na"] == (1.3, pytest.approx(1.3, abs=0.12), 1.3, 1.1, 1.1)
    assert [(note.channel, note.code) for note in found.notes] == [
        (0, "optics-confirmed"),
        (1, "optics-fitted"),
        (3, "optics-unknown"),
        (4, "optics-unknown"),
    ]
    np.testing.assert_array_equal(found.kernel[0], SHARP)
    assert found.kernel[2] is None


def test_a_smooth_specimen_does_not_widen_the_psf():
    optics = PLANE | {"voxel": (0.05, 0.05)}
    kernel = psf.microscope("confocal", **optics)
    image = dots(ndimage.gaussian_filter(np.pad(kernel, 8), 2.5), (128, 128))[0]
    found = estimate_blur(image, "confocal", **optics)
    np.testing.assert_array_equal(found.kernel, kernel)


def test_a_psf_is_not_narrowed_for_one_half_of_a_thick_sample():
    def scale(*widths):
        halves = [dots(psf.gaussian((s, s, s)), (20, 40, 40), 4000 / s)[0] for s in widths]
        return restore(
            np.vstack(halves), psf.gaussian((2,) * 3), max_iterations=1
        ).settings.psf_scale

    assert scale(1.4, 1.4) < 0.8
    assert scale(1.4, 3) == 1


def test_a_sted_psf_is_fitted_by_its_width_within_the_region():
    optics = PLANE | {"voxel": (0.03, 0.03)}
    sted, plain = (dots(psf.microscope("confocal", **optics, lateral_scale=s))[0] for s in (0.5, 1))
    found = estimate_blur(np.hstack([plain, sted]), "sted", region=np.s_[:, 96:], **optics)
    assert (found.model, found.parameters["na"]) == ("confocal", 1.3)
    assert found.parameters["lateral_scale"] == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize(
    ("model", "change", "words"),
    [
        ("widefield", {"na": None}, "Set na"),
        ("widefield", {"wavelenght": 500}, "mean 'wavelength'"),
        ("widefield", {"wavelength": (500, 600)}, "for 2 channels"),
        ("widefield", {"voxel": (0.2, 0.1, 0.1)}, "3 values"),
        ("widefield", {"voxel": 0.1}, "Give \\(Z, Y, X\\)"),
        ("confocal", {"region": np.s_[:9, :]}, "too small"),
        ("disk", {}, "name the microscope"),
    ],
)
def test_bad_optics_are_refused(model, change, words):
    with pytest.raises(ValueError, match=words):
        estimate_blur(IMAGE, model, **PLANE | change)


@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_too_wide_a_psf_is_narrowed_and_the_record_replays(noise):
    wide = psf.microscope("widefield", **PLANE | {"na": 0.75})
    result = restore(IMAGE, wide, noise=noise)
    assert "psf-too-wide" in codes(result)
    assert result.settings.psf_scale == pytest.approx(0.75 / 1.3, abs=0.1)
    assert likeness(result.image) > likeness(IMAGE) + 0.1
    np.testing.assert_array_equal(restore(IMAGE, wide, result.settings).image, result.image)
    assert restore(IMAGE, wide, psf_scale=1, max_iterations=1).kernel.shape == wide.shape


@pytest.mark.parametrize("sigma", [1.2, 2.5])
def test_an_exact_psf_is_kept_though_there_is_no_noise(sigma):
    kernel = psf.gaussian(sigma)
    image = signal.fftconvolve(SCENE, kernel, "same")
    assert restore(image, kernel, max_iterations=1).settings.psf_scale == 1
