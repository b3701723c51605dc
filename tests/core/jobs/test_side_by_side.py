"""Small pieces of work on several threads."""

import threading
from contextlib import closing

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_hqrestore import iterate, psf, restore
from napari_hqrestore.cli import main
from napari_hqrestore.core.numerics import side_by_side as module
from napari_hqrestore.core.numerics.interrupt import Interrupted, checkpoint, checkpoint_hook
from napari_hqrestore.core.numerics.parallel import MIN_THREADED_SIZE, each, limit_threads
from napari_hqrestore.core.numerics.side_by_side import side_by_side

SMALL, LARGE = MIN_THREADED_SIZE - 1, MIN_THREADED_SIZE


def frames(count):
    rng = np.random.default_rng(0)
    spots = ndimage.gaussian_filter(1.0 * (rng.random((count, 48, 40)) < 0.02), 2, axes=(1, 2))
    return rng.poisson(3000 * spots + 3).astype("u2")


@pytest.fixture
def tiny_is_enough(monkeypatch):
    monkeypatch.setattr(module, "SAMPLES_PER_THREAD", 100)


def where(piece):
    yield piece, threading.current_thread() is threading.main_thread()


@pytest.mark.parametrize(("size", "own"), [(SMALL, [0, 3, 6]), (LARGE, range(8)), (100, range(8))])
def test_pieces_come_in_order_and_only_those_of_middling_size_are_shared(size, own):
    with limit_threads(3):
        found = [
            step for _, steps in side_by_side(range(8), where, lambda _: size) for step in steps
        ]
    assert found == [(piece, piece in own) for piece in range(8)]


def test_no_piece_is_made_while_a_large_one_is_in_hand():
    sizes, made = [SMALL, SMALL, LARGE, LARGE, SMALL], []
    pieces = (made.append(number) or number for number in range(5))
    with limit_threads(2):
        seen = [made[-1] for _ in side_by_side(pieces, where, sizes.__getitem__)]
    assert seen == [2, 2, 2, 3, 4]


def test_a_helpers_error_is_raised_in_its_turn():
    with limit_threads(2):
        pieces = side_by_side([1, 0], lambda piece: [1 / piece], lambda _: SMALL)
        assert next(pieces) == (1, [1])
        with pytest.raises(ZeroDivisionError):
            next(pieces)


def test_leaving_ends_the_helpers():
    began, ended = threading.Event(), []

    def endless(piece):
        began.set()
        try:
            while True:
                checkpoint()
                yield
        except Interrupted:
            ended.append(piece)

    with limit_threads(2), closing(side_by_side(range(2), endless, lambda _: SMALL)) as pieces:
        next(pieces)
        assert began.wait(30)
    assert ended == [1]


def test_stop_reaches_the_threads_that_share_a_list():
    together = threading.Barrier(2, timeout=30)

    def stop():
        if threading.current_thread() is not threading.main_thread():
            raise Interrupted

    with limit_threads(2), checkpoint_hook(stop), pytest.raises(Interrupted):
        each(lambda _: (together.wait(), checkpoint()), range(2))


def test_the_cores_change_no_pixel_record_or_note_of_a_series(tiny_is_enough):
    image = frames(10).reshape(5, 2, 48, 40)
    image[3, 1, 20, 20] = 4000
    one, three = (limit_threads(n)(restore)(image, psf.gaussian(2), axes="TCYX") for n in (1, 3))
    np.testing.assert_array_equal(three.image, one.image)
    assert [r.criterion for r in three.history] == [r.criterion for r in one.history]
    assert (np.diff([record.seconds for record in three.history]) > 0).all()
    assert (three.settings, three.notes, three.message) == (one.settings, one.notes, one.message)
    assert "hot-pixels" in [note.code for note in three.notes]


def test_iterate_shows_each_iteration_of_each_frame(tiny_is_enough):
    with limit_threads(2):
        steps = iterate(frames(2), psf.gaussian(2), axes="TYX", max_iterations=3, tolerance=0)
        images = [estimate.image for estimate in steps]
    assert [np.any(step, axis=(1, 2)).tolist() for step in np.diff(images, axis=0)] == [
        *[[True, False]] * 2,
        *[[False, True]] * 3,
    ]


def test_files_side_by_side_give_the_same_outputs_and_reports(tiny_is_enough, tmp_path, capsys):
    (tmp_path / "in").mkdir()
    for number, frame in enumerate(frames(6)):
        tifffile.imwrite(
            tmp_path / "in" / f"{number}.tif", frame * np.nan if number == 1 else frame
        )
    (tmp_path / "in" / "4.tif").write_bytes(b"II*\0 broken")
    said = []
    for count in (1, 2):
        words = [
            tmp_path / "in",
            "-o",
            tmp_path / f"out{count}",
            "--blur",
            "gaussian",
            "--sigma",
            2,
        ]
        assert limit_threads(count)(main)(list(map(str, words))) == 1
        said.append([text.replace(f"out{count}", "out") for text in capsys.readouterr()])
    assert said[0] == said[1]
    assert "4 restored, 2 failed" in said[1][0]
    for path in (tmp_path / "out1").iterdir():
        other = tmp_path / "out2" / path.name
        np.testing.assert_array_equal(tifffile.imread(other), tifffile.imread(path))
