import dask.array as da
import numpy as np
import pytest
from stacks import blur, counts, light, surveyed

from napari_hqrestore import Settings, restore, restore_tiled
from napari_hqrestore.core.acquisition.acquire import acquire
from napari_hqrestore.core.acquisition.artefacts.record import KINDS
from napari_hqrestore.core.acquisition.artefacts.survey import find_artefacts
from napari_hqrestore.core.jobs.plan import make_plan

QUICK = {"weight": 0.01, "max_iterations": 3}


def with_artefacts(seed=0, row_noise=0):
    """A stack with every kind. Stripes are estimated box by box, so they must be asked for."""
    z, y, x = np.indices((20, 48, 56))
    shading = 1 - ((y - 20) ** 2 + (x - 30) ** 2) / 6000
    lamp = np.random.default_rng(seed).normal(1, 0.05, (20, 1, 1))
    rows = np.random.default_rng(seed).normal(0, row_noise, (20, 48, 1))
    image = np.minimum(counts(light(seed=seed) * lamp * shading) + rows, 1800) / shading
    image[..., 40] = 0
    image[6 + seed] = 0
    return np.where(y < 5 + z // 4, 7, image)


def test_each_finding_is_reported_and_a_replay_gives_the_same_pixels():
    image = with_artefacts(row_noise=25)
    result = restore(image, blur(3), **QUICK)
    np.testing.assert_array_equal(image, with_artefacts(row_noise=25))
    for kind in KINDS:
        assert getattr(result.settings, kind) is True
        assert sum(f"{kind}=False" in note for note in result.notes) == 1
    np.testing.assert_array_equal(restore(image, blur(3), result.settings).image, result.image)


def test_a_clean_stack_reports_nothing():
    result = restore(counts(light()), blur(3), **QUICK)
    assert all(getattr(result.settings, kind) is False for kind in KINDS)
    assert not any("turns this off" in note for note in result.notes)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_can_be_turned_off(kind):
    assert kind not in surveyed(with_artefacts(row_noise=25), **{kind: False})[1]


def test_the_order_of_the_axes_does_not_matter():
    turned = surveyed(with_artefacts().transpose(2, 0, 1), axes="XZY")[0]
    np.testing.assert_allclose(turned.transpose(1, 2, 0), surveyed(with_artefacts())[0], rtol=1e-6)


def test_a_box_of_a_series_is_corrected_as_the_whole_is():
    series = np.array([[counts(light()), with_artefacts(seed)] for seed in (0, 1)])
    acquisition = acquire(da.from_array(series), blur(3), Settings(axes="TCZYX", **QUICK))
    plan = make_plan(acquisition)
    found = plan.channels[1].artefacts
    box = np.s_[1:2, 1:2, 3:15, 2:40, 20:50]
    part = plan.part(box).acquisition
    whole = acquisition.read(list(acquisition.layout.indices(1))[1], found)
    assert np.isnan(whole[0, 7]).all()
    assert not np.isnan(whole[0, 6]).all()
    np.testing.assert_array_equal(
        part.read(next(part.layout.indices(0)), found), whole[:, *box[2:]]
    )
    notes = [note for note in plan.notes if note.code != "noise"]
    assert {(note.channel, note[:9]) for note in notes} == {(1, "Channel 2")}


def test_tiles_agree_with_the_whole_run():
    image = counts(light((110, 110)))
    image[:, :20] = image[70] = 0
    whole, tiled = (
        restore(image, blur(2), weight=30),
        restore_tiled(image, blur(2), weight=30, tile=64),
    )
    assert tiled.settings == whole.settings
    assert whole.settings.fill_areas is whole.settings.dead_lines is True
    assert not whole.image[:, :20].any()
    assert np.abs(tiled.image - whole.image).max() < 0.03 * image.max()


@pytest.mark.parametrize("shape", [(20_000, 20_000), (100, 2000, 2000)])
def test_a_huge_image_is_only_sampled(shape):
    sizes = []

    class OnDisk:
        dtype, chunks = np.dtype("u2"), None

        def __getitem__(self, box):
            size = [len(range(n)[part]) for n, part in zip(shape, box, strict=True)]
            sizes.append(np.prod(size))
            return np.random.default_rng(0).integers(100, 200, size, "u2")

    OnDisk.shape = shape
    find_artefacts(acquire(OnDisk(), blur(len(shape)), Settings()), 0, Settings())
    assert 0 < sum(sizes) < 0.02 * np.prod(shape)
