import numpy as np
import psf as oracle
import pytest
from scipy import ndimage, signal, special

from napari_hqrestore import psf, restore

pytestmark = pytest.mark.filterwarnings("ignore:Voxels of")
OIL = {"na": 1.2, "wavelength": 520, "voxel": (0.1, 0.1, 0.1)}


def sigmas(kernel):
    core = np.where(kernel > kernel.max() / 10, kernel, 0)
    offsets = np.indices(core.shape).reshape(core.ndim, -1).T - ndimage.center_of_mass(core)
    return np.sqrt(core.ravel() @ offsets**2 / core.sum())


def used(kernel, **settings):
    result = restore(np.ones((4,) * kernel.ndim), kernel, max_iterations=1, **settings)
    return result.kernel, " ".join(result.notes)


@pytest.mark.parametrize("pixel", [0.2, 2.0])
def test_a_low_aperture_gives_the_airy_pattern_integrated_over_the_pixel(pixel):
    kernel = psf.microscope(
        "widefield", na=0.1, wavelength=500, voxel=(pixel,) * 2, immersion_index=1
    )
    side = len(kernel)
    fine = ((np.arange(6 * side) + 0.5) / 6 - side / 2) * pixel
    v = 2 * np.pi * 0.1 / 0.5 * np.hypot(fine, fine[:, None])
    airy = ((special.j1(v) / v) ** 2).reshape(side, 6, side, 6).mean(axis=(1, 3))
    np.testing.assert_allclose(kernel / kernel.max(), airy / airy.max(), atol=0.006)
    assert airy.sum() * (2 * np.pi * 0.2 * pixel) ** 2 / np.pi > 0.97  # the share of the light


@pytest.mark.parametrize(
    ("mode", "kind"),
    [
        ("widefield", oracle.EMISSION),
        ("confocal", oracle.CONFOCAL),
        ("two-photon", oracle.TWOPHOTON),
    ],
)
def test_it_matches_the_psf_package(mode, kind):
    # At a high aperture the two differ in their model of polarisation: see the next test.
    kernel = psf.microscope(mode, excitation=488, na=0.6, wavelength=520, voxel=(0.4, 0.06, 0.06))
    theirs = oracle.PSF(
        oracle.ISOTROPIC | kind,
        shape=(65, 257),
        dims=(25.6, 5.12),
        ex_wavelen=520 if mode == "two-photon" else 488,
        em_wavelen=520,
        num_aperture=0.6,
        refr_index=1.515,
        pinhole_radius=0.61 * 0.52 / 0.6,
        pinhole_shape="round",
        underfilling=1e-3,
    ).data[:7, :36:3]
    z, y, x = (n // 2 for n in kernel.shape)
    ours = kernel[z : z + 7, y, x : x + 12]
    np.testing.assert_allclose(ours / ours.max(), theirs / theirs.max(), atol=0.025)


def test_a_high_aperture_matches_a_sum_of_polarised_plane_waves():
    kernel = psf.microscope("widefield", na=1.4, wavelength=520, voxel=(0.02, 0.02))
    u, v = np.meshgrid(*[np.linspace(-1, 1, 300)] * 2)
    u, v = (a[np.hypot(u, v) < 1.4 / 1.515] for a in (u, v))
    w = np.sqrt(1 - u**2 - v**2)
    waves = np.exp(2j * np.pi * 1.515 / 0.52 * np.outer(u, 0.02 * np.arange(20)))
    along_x = [1 - u**2 / (1 + w), -u * v / (1 + w), -u]
    along_y = [-u * v / (1 + w), 1 - v**2 / (1 + w), -v]
    expected = np.sum(np.abs(np.array(along_x + along_y) / np.sqrt(w) @ waves) ** 2, axis=0)
    ours = kernel[len(kernel) // 2, len(kernel) // 2 :][:20]
    np.testing.assert_allclose(ours / ours[0], expected / expected[0], atol=0.006)


@pytest.mark.parametrize("spacing", [3, 5])
def test_a_spinning_disk_matches_a_sum_over_its_pinholes(spacing):
    optics = {"na": 0.8, "wavelength": 520, "voxel": (0.5, 0.1, 0.1), "planes": 40}
    plain = psf.microscope("widefield", **optics)
    kernel = psf.microscope("spinning-disk", pinhole_spacing=spacing, **optics)
    hole, reach = 1.22 * 0.52 / 0.8 / 0.1, plain.shape[1] - 1
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    disk = np.zeros(y.shape)
    for i, j in np.ndindex(31, 31):
        centre = spacing * hole * ((i - 15) + (j - 15) * np.exp(1j * np.pi / 3))
        disk += np.clip(hole / 2 + 0.5 - abs(x + 1j * y - centre), 0, 1)
    # Each plane of the widefield kernel is scaled to undo its taper.
    lit = signal.fftconvolve(plain / plain.sum((1, 2), keepdims=True), disk[None], "same")
    theirs, ours = (k[18:43].sum((1, 2)) / k[30].sum() for k in (plain * lit, kernel))
    # The mean transmission fills a shallow dip, where the cone has not reached the next pinholes.
    np.testing.assert_allclose(ours, theirs, rtol=0.1, atol=0.005)
    assert ours[0] > 0.9 / spacing**2  # This is the disk's mean transmission.


def test_a_stack_towards_the_objective_has_the_mirrored_psf():
    away, towards = (
        psf.microscope("confocal", sample_index=1.33, depth=9, z_direction=way, **OIL)
        for way in ("away", "towards")
    )
    np.testing.assert_allclose(towards, away[::-1], atol=1e-12)
    assert np.abs(towards - away).max() > 0.05 * away.max()


def test_a_thin_sheet_shortens_the_psf_and_depth_in_water_smears_it():
    plain = psf.microscope("widefield", **OIL)
    assert sigmas(psf.microscope("light-sheet", sheet=0.5, **OIL))[0] < 0.8 * sigmas(plain)[0]
    deep = psf.microscope("widefield", sample_index=1.33, depth=15, **OIL)
    assert sigmas(deep)[0] > 1.3 * sigmas(plain)[0]
    assert np.unravel_index(deep.argmax(), deep.shape) == tuple(n // 2 for n in deep.shape)
    assert np.abs(deep - deep[::-1]).max() > 0.1 * deep.max()


def test_spherical_aberration_gives_the_scalar_intensity_on_the_axis():
    optics = {"na": 0.2, "wavelength": 500, "voxel": (3, 0.2, 0.2), "immersion_index": 1}
    kernel = psf.microscope("two-photon", **optics, spherical=0.4, secondary=-0.2)
    found = np.sqrt(kernel[:, kernel.shape[1] // 2, kernel.shape[2] // 2])
    rho = np.sqrt(np.linspace(0, 1, 400))
    primary, secondary = np.polyval([6, 0, -6, 0, 1], rho), np.polyval([20, -30, 12, -1], rho**2)
    phase = 0.4 * 5**0.5 * primary - 0.2 * 7**0.5 * secondary

    def on_axis(z):
        defocus = 2 * np.pi / 0.5 * np.outer(z, np.sqrt(1 - (0.2 * rho) ** 2))
        return np.abs(np.exp(1j * (phase + defocus)).sum(axis=1)) ** 2

    scan = np.arange(-40, 40, 0.1)
    expected = on_axis(scan[on_axis(scan).argmax()] + 3 * (np.arange(len(found)) - len(found) // 2))
    np.testing.assert_allclose(found / found.max(), expected / expected.max(), atol=0.03)


def test_positive_spherical_aberration_is_that_of_a_watery_sample():
    def lopsided(**optics):
        kernel = psf.microscope("widefield", **OIL, **optics)
        middle = kernel[tuple(slice(n // 2 - 9, n // 2 + 10) for n in kernel.shape)]
        return (middle - middle[::-1]).ravel()

    assert np.corrcoef(lopsided(spherical=0.4), lopsided(sample_index=1.33, depth=4))[0, 1] > 0.7


def test_scales_stretch_the_psf():
    optics = OIL | {"voxel": (0.05, 0.02, 0.02)}
    plain = psf.microscope("confocal", **optics)
    scaled = psf.microscope("confocal", **optics, lateral_scale=0.6, axial_scale=1.5)
    np.testing.assert_allclose(sigmas(scaled) / sigmas(plain), (1.5, 0.6, 0.6), rtol=0.02)


def test_the_size_of_the_beads_is_taken_out():
    kernel = psf.gaussian((6, 3.9, 3.9))
    ball = np.linalg.norm(np.indices((13,) * 3) - 6, axis=0) <= 4.5
    bead = np.pad(signal.fftconvolve(ball, kernel), 24)[1::3, 1::3, 1::3]
    image, spacing = np.random.default_rng(0).poisson(2e4 * bead.clip(0) + 20), (0.09,) * 3
    expected = 2.355 * 0.03 * np.array((6, 3.9, 3.9))
    assert psf.from_beads(image, spacing).widths[1] > 1.14 * expected[1]
    widths = psf.from_beads(image, spacing, diameter=0.27).widths
    np.testing.assert_allclose(widths, expected, rtol=0.06)
    with pytest.raises(ValueError, match="units of the voxel"):
        psf.from_beads(image, spacing, diameter=270)


def test_coarse_voxels_warn_and_impossible_optics_are_refused():
    with pytest.warns(UserWarning, match="undersample"):
        psf.microscope("widefield", **OIL | {"voxel": (0.3, 0.3)})
    for change, words in [({"na": 1.6}, "not below"), ({"wavelength": 0.52}, "at least 200")]:
        with pytest.raises(ValueError, match=words):
            psf.microscope("widefield", **OIL | change)


def test_beads_are_found_aligned_and_averaged():
    rng, grid = np.random.default_rng(0), np.moveaxis(np.indices((31, 120, 120)), 0, -1)
    places = [np.array((15, 15 + 30 * y, 15 + 30 * x)) for y, x in np.ndindex(4, 4)]
    places = [place + rng.uniform(-2, 2, 3) for place in places]
    places += [places[0] + (0, 3, 0), places[5] + (0, 8, 0)]  # a clump, and a close pair
    light = sum(np.exp(-0.5 * (((grid - p) / (2.5, 1.3, 1.3)) ** 2).sum(-1)) for p in places)
    image = rng.poisson(600 * light + 20) + 100
    image[:, 30, 30] = 4000
    beads = psf.from_beads(image, (0.3, 0.1, 0.1))
    assert len(beads.positions) == 14
    errors = np.linalg.norm(beads.positions[:, None] - places, axis=-1).min(axis=1)
    assert errors.max() < 0.15
    np.testing.assert_allclose(beads.widths, 2.355 * np.array((0.75, 0.13, 0.13)), rtol=0.04)
    middle = np.array(beads.kernel.shape) // 2
    np.testing.assert_allclose(ndimage.center_of_mass(beads.kernel), middle, atol=0.1)
    with pytest.raises(ValueError, match="No bead"):
        psf.from_beads(rng.poisson(20, (9, 40, 40)))


def test_a_raw_psf_is_cleaned_centred_and_trimmed():
    truth = psf.gaussian((2, 1.5, 1.5), size=(25, 41, 41))
    raw = np.random.default_rng(0).poisson(ndimage.shift(truth, (2, -3.5, 4)) * 2e5 + 100)
    kernel, notes = used(raw)
    assert "a background of 100 was removed" in notes
    assert kernel.shape[1] < 20
    middle = np.array(kernel.shape) // 2
    np.testing.assert_allclose(ndimage.center_of_mass(kernel), middle, atol=0.05)
    np.testing.assert_allclose(sigmas(kernel), sigmas(truth), rtol=0.04)
    np.testing.assert_allclose(used(raw, prepare_psf=False)[0], raw / raw.sum())


@pytest.mark.parametrize("size", [15, 16, 64])
def test_an_origin_in_the_corner_is_recognised(size):
    truth = psf.gaussian(2.0, size=size)
    kernel, notes = used(np.fft.ifftshift(truth))
    np.testing.assert_allclose(kernel, truth)
    assert "corner" in notes


@pytest.mark.parametrize("step", [0.5, 1.7])
def test_another_voxel_size_is_resampled(step):
    kernel, notes = used(psf.gaussian(3 / step), spacing=(1, 1), psf_spacing=(step, step))
    np.testing.assert_allclose(sigmas(kernel), sigmas(psf.gaussian(3)), rtol=0.04)
    assert "resampled" in notes


def test_kernels_that_are_meant_as_they_are_stay_so():
    rng = np.random.default_rng(0)
    kernels = [psf.disk(9), psf.box(11), psf.motion(25, 45), psf.gaussian(4, size=9), np.eye(9)]
    kernels += [psf.microscope("widefield", **OIL | {"voxel": (0.3, 0.13, 0.13)})]
    for _ in range(40):
        path = signal.lfilter([1], [1, -1.8, 0.8], rng.normal(size=(2, 60)))
        kernels += [
            np.histogram2d(*path, rng.integers(5, 30))[0],
            rng.random(rng.integers(2, 14, 2)),
        ]
    for kernel in kernels:
        result, notes = used(kernel)
        assert "PSF" not in notes
        np.testing.assert_allclose(result, kernel / kernel.sum())
