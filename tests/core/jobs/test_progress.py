import numpy as np
import pytest
from reference import capture, scene

from napari_hqrestore import Settings, psf, restore, restore_tiled
from napari_hqrestore.core.acquisition.acquire import acquire
from napari_hqrestore.core.jobs.first_look import around, first_look
from napari_hqrestore.core.jobs.job import whole_job
from napari_hqrestore.core.jobs.plan import make_plan
from napari_hqrestore.core.jobs.progress import Clock, Reading
from napari_hqrestore.core.numerics.interrupt import announce

KERNEL = psf.gaussian(1.5)
IMAGE, TRUTH = capture(scene((96, 96)), KERNEL)


class Time:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.mark.parametrize("planes", [1, 3])
def test_the_time_left_is_right_to_a_factor_of_two(planes):
    time, readings = Time(), []
    clock = Clock(time)
    with clock.following():
        for _ in whole_job(
            make_plan(acquire(np.stack([IMAGE] * planes), KERNEL, Settings()))
        ).steps():
            readings.append(clock.read())
            time.now += 1
    count = len(readings)
    for number in range(count // 4, int(0.8 * count)):
        assert 0.5 < readings[number].seconds_left / (count - number) < 2
    assert (np.diff([each.share for each in readings]) > 0).all()
    assert readings[-1].share > 0.9
    assert readings[2].phase == ("Iteration 3" if planes == 1 else "Plane 1 of 3, iteration 3")


def test_a_colour_pictures_progress_is_known_before_each_axis_has_had_its_turn():
    image = np.stack([IMAGE, 0.8 * IMAGE + 20, 0.9 * IMAGE + 0.1 * IMAGE.T], axis=-1)
    job = whole_job(make_plan(acquire(image, KERNEL, Settings())))
    shares = [job.progress for _ in job.steps()]
    assert 0.5 < shares[7] / (8 / len(shares)) < 2


def test_the_bar_moves_while_the_work_is_silent():
    time, shares = Time(), []
    clock = Clock(time)
    with clock.following():
        announce("Measuring the noise")
    for time.now in (1, 2, 5, 30):
        shares.append(clock.read().share)
    assert 0 < shares[0] < shares[1] < shares[2] < shares[3] < 0.3
    assert str(clock.read()) == "Measuring the noise…"
    assert str(Reading("Iteration 14", 0.5, 21.7)) == "Iteration 14, about 20 s left"


def test_a_long_estimate_of_the_blur_leaves_most_of_the_bar_to_the_solve():
    clock = Clock(time := Time())
    for time.now in np.arange(0.2, 20, 0.2):
        clock.choosing("Fitting the optics", time.now / 20)
        clock.read()
    clock.expect(acquisition := acquire(IMAGE, KERNEL, Settings()))
    assert clock.read().seconds_left is None
    shares = []
    with clock.following():
        for _ in whole_job(make_plan(acquisition)).steps():
            time.now += 1
            shares.append(clock.read().share)
    assert len(shares) > 25
    assert shares[2] < 0.45


def test_the_learned_penalty_is_expected_to_take_longer(monkeypatch):
    monkeypatch.setattr("napari_hqrestore.core.jobs.progress._transform_seconds", lambda: 1e-8)
    left = {}
    for penalty in ("auto", "learned"):
        clock = Clock(Time())
        clock.expect(acquire(IMAGE, KERNEL, Settings(penalty=penalty)))
        clock.solving("Iteration 1", 0)
        left[penalty] = clock.read().seconds_left
    assert 2.5 < left["learned"] / left["auto"] <= 5


def test_tiles_report_from_within():
    clock, heard = Clock(), []
    clock.solving = lambda phase, share: heard.append((phase, share))
    with clock.following():
        restore_tiled(IMAGE, KERNEL, tile=64)
    assert any(phase == "Tile 1 of 4" and share > 0 for phase, share in heard)
    assert heard[-1] == ("Tile 4 of 4", 1)


def test_a_first_look_is_sharper_and_leaves_the_data_alone():
    stack = np.stack([IMAGE[::-1], IMAGE])
    stack[1, 5, 5] = np.nan
    data = acquire(stack, KERNEL, Settings())
    box = around(data.layout, (slice(1, 2), slice(0, 9), slice(0, 9)))
    look = first_look(data, box)
    assert look.shape == (1, *IMAGE.shape)
    assert np.std(look[0] - TRUTH) < 0.9 * np.std(IMAGE - TRUTH)
    np.testing.assert_array_equal(
        whole_job(make_plan(data)).run().image, restore(stack, KERNEL).image
    )
