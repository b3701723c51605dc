import dask.array as da
import numpy as np
import psutil
import pytest
import skimage.data
import zarr
from distributed import LocalCluster
from reference import capture, psnr, scene
from scipy import ndimage, signal

from napari_hqrestore import Settings, psf, restore, restore_tiled
from napari_hqrestore.core.acquisition.acquire import acquire
from napari_hqrestore.core.jobs import regions
from napari_hqrestore.core.jobs.plan import make_plan
from napari_hqrestore.tiling import memory, tiles
from napari_hqrestore.tiling.job import TiledJob

KERNEL = psf.motion(7, 30)
PHOTO = capture(scene((200, 230)), KERNEL)[0]


@pytest.mark.parametrize(
    ("kernel", "settings"),
    [(KERNEL, {}), (KERNEL, {"boundary": "reflect"}), (psf.gaussian(1.5), {}), (None, {})],
)
def test_tiles_leave_no_seams(kernel, settings):
    image = PHOTO if kernel is None else capture(scene((200, 230)), kernel)[0]
    whole, tiled = (
        restore(image, kernel, **settings),
        restore_tiled(image, kernel, tile=64, **settings),
    )
    assert tiled.settings == whole.settings
    assert tiled.converged
    assert np.abs(tiled.image - whole.image).max() < 0.005 * np.ptp(image)


def test_a_tiled_poisson_stack_is_as_good():
    rng, kernel = np.random.default_rng(0), psf.gaussian((1.2, 1, 1))
    truth = 3e4 * ndimage.gaussian_filter(1.0 * (rng.random((12, 80, 80)) < 1e-3), 1) + 3
    counts = rng.poisson(signal.fftconvolve(truth - 3, kernel, "same").clip(0) + 3)
    whole = restore(counts, kernel)
    tiled = restore_tiled(counts, kernel, whole.settings, tile=40)
    assert whole.settings.noise == "poisson"
    assert abs(psnr(tiled.image, truth) - psnr(whole.image, truth)) < 0.2


def test_channels_alpha_gaps_and_masks_are_as_in_a_whole_run():
    image = np.stack([PHOTO[:80, :90], PHOTO[80:160, :90] / 10])[..., None] * [1, 0.5]
    image[0, 39:41, 5, 0] = np.nan
    options = {"axes": "CYXS", "mask": np.eye(80, 90, dtype=bool), "weight": (0.5, 0.05)}
    whole, tiled = (
        restore(image, KERNEL, **options),
        restore_tiled(image, KERNEL, tile=40, **options),
    )
    np.testing.assert_allclose(tiled.image, whole.image, atol=2)
    assert any("2 NaN" in note for note in tiled.notes)


def test_a_lazy_image_is_streamed_into_zarr(tmp_path):
    class Watched:
        shape, dtype, ndim, most = (900, 900), np.dtype("f4"), 2, 0

        def __getitem__(self, index):
            part = np.pad(PHOTO, [(0, 900)] * 2, "symmetric")[:900, :900][index].astype("f4")
            Watched.most = max(Watched.most, part.size)
            return part

    out = zarr.create_array(tmp_path / "out.zarr", shape=(900, 900), chunks=(300, 300), dtype="f4")
    lazy, options = da.from_array(Watched(), 900), {"tile": 300, "max_iterations": 2}
    assert restore_tiled(lazy, KERNEL, out=out, **options).image is out
    assert 0 < Watched.most < 900**2 / 4
    np.testing.assert_array_equal(out, restore_tiled(lazy.compute(), KERNEL, **options).image)


def resolved(image, kernel=KERNEL):
    settings = Settings(weight=0.5, delta=2, noise="gaussian", read_noise=2)
    return make_plan(acquire(image, kernel, settings))


def test_tiles_are_chosen_by_the_memory_and_not_by_the_size(monkeypatch):
    large, huge = (resolved(da.zeros((n, n), chunks=2000)) for n in (5000, 50_000))
    assert tiles.needs_tiles(large)
    assert not tiles.needs_tiles(resolved(PHOTO))
    assert tiles.choose_tile(large) == tiles.choose_tile(huge)
    monkeypatch.setattr(memory, "available", lambda: 4e7)
    assert tiles.needs_tiles(resolved(np.zeros((800, 800))))
    assert tiles.tile_bytes(large, tiles.choose_tile(large)) < 2e7


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (PHOTO, {"boundary": "periodic"}, "cannot work in tiles"),
        (PHOTO, {"out": PHOTO[:]}, "the image itself"),
        (PHOTO, {"out": np.zeros(PHOTO.shape, "u1")}, "float array"),
        (np.full((70, 70), np.nan), {}, "only NaN"),
    ],
)
def test_what_cannot_be_tiled_is_refused(image, options, words):
    with pytest.raises(ValueError, match=words):
        restore_tiled(image, KERNEL, tile=64, **options)


def test_a_tile_with_no_data_is_finite():
    image = PHOTO.copy()
    image[:110, :110] = np.nan
    assert np.isfinite(restore_tiled(image, KERNEL, tile=64, max_iterations=3).image).all()


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_gives_the_same_pixels_though_a_worker_dies():
    plan, out = resolved(da.from_array(PHOTO, 100)), np.zeros(PHOTO.shape, "f4")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        job = TiledJob(plan, out, (40, 40), cluster.scheduler_address)
        victim = psutil.Process(cluster.workers[0].pid)
        for count, _ in enumerate(job.steps()):
            if count == 3:
                victim.kill()
    assert not victim.is_running()
    np.testing.assert_array_equal(out, restore_tiled(PHOTO, KERNEL, plan.settings, tile=40).image)


def test_tiles_of_a_colour_photo_leave_no_seams():
    scene = skimage.data.astronaut()[40:200, 130:290].astype(float)
    blurred = ndimage.gaussian_filter(scene, 1.5, axes=(0, 1))
    image, kernel = np.random.default_rng(0).normal(blurred, 2), psf.gaussian(1.5)
    error = restore_tiled(image, kernel, tile=80).image - restore(image, kernel).image
    assert np.abs(error).max() < 0.01 * np.ptp(image)


def test_a_stacks_halo_holds_most_of_a_wide_psfs_light_and_all_of_a_compact_ones():
    def halo(kernel):
        image = np.random.default_rng(0).random((8, 300, 300))
        return regions.halo(resolved(image, kernel))[1]

    wide = psf.microscope("widefield", na=1.2, wavelength=520, voxel=(0.3, 0.1, 0.1), planes=24)
    middle, reach = wide.shape[1] // 2, halo(wide)
    assert reach < 0.7 * middle
    assert wide[:, middle - reach : middle + reach + 1].sum() > 0.9
    assert halo(psf.gaussian((1, 4, 4))) > psf.gaussian(4).shape[0] // 2
