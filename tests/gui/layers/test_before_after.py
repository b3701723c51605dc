"""Judged by the colours on the canvas."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt

from napari_hqrestore.gui.layers import results
from napari_hqrestore.gui.layers.comparing.before_after import BeforeAfter
from napari_hqrestore.gui.layers.comparing.divider import Divider

GREY = {"contrast_limits": (0, 255)}


@pytest.fixture
def viewer(viewer, qtbot):
    viewer.window.resize(800, 500)
    with qtbot.waitExposed(viewer.window._qt_window):
        viewer.show()
    return viewer


def flat(value, shape=(16, 16)):
    return np.full(shape, value, np.float32)


def result_of(viewer, source, value):
    return results.add(viewer, source, flat(value, source.data.shape), **results.appearance(source))


def seen(viewer):
    """The colours to the left and to the right of the middle."""
    shot = viewer.screenshot(flash=False)
    row = shot[len(shot) // 2, :, :3]
    return [row[len(row) // 2 + step].tolist() for step in (-30, 30)]


def greys(viewer):
    return [colour[0] for colour in seen(viewer)]


def test_flip_shows_the_original_and_back_whatever_lies_between(viewer):
    source = viewer.add_image(flat(50), visible=False, **GREY)
    earlier, result = result_of(viewer, source, 100), result_of(viewer, source, 150)
    viewer.add_image(flat(250), **GREY)
    compare = BeforeAfter(viewer)
    for expected in (150, 50, 150, 50):
        compare.flip(source, result)
        assert greys(viewer) == [expected] * 2
    compare.end()
    assert [layer.visible for layer in viewer.layers] == [False, True, True, True]
    viewer.layers.pop()
    viewer.layers.move(0, 3)
    source.visible = True
    for expected in (100, 50):
        compare.flip(source, earlier)
        assert greys(viewer) == [expected] * 2
    viewer.layers.remove(source)
    with pytest.raises(ValueError, match="has been deleted"):
        compare.flip(source, result)


def test_split_channels_keep_their_brightness_and_are_compared_together(viewer):
    data = np.stack([flat(50), flat(60)])
    red, green = viewer.add_image(data, channel_axis=0, colormap=["red", "green"], **GREY)
    result_of(viewer, green, 90)
    pairs = [(green, result_of(viewer, green, 120)), (red, result_of(viewer, red, 100))]
    before, after = [50, 60, 0], [100, 120, 0]
    assert seen(viewer) == [after, after]
    compare = BeforeAfter(viewer)
    steps = [(compare.flip, before, before), (compare.flip, after, after)]
    for act, *expected in [*steps, (compare.split, before, after)]:
        for pair in pairs:
            act(*pair)
        assert seen(viewer) == expected
    compare.end()
    assert seen(viewer) == [after, after]
    results.remove(viewer, pairs[0][1])
    assert seen(viewer) == [[100, 60, 0]] * 2

    trial = results.add(viewer, green, flat(200), **results.patch(green, np.s_[0:16, 0:16]))
    compare.split(green, trial)
    assert seen(viewer) == [[0, 60, 0], [0, 200, 0]]


def test_the_line_is_dragged_survives_the_3d_view_and_goes_with_its_result(viewer, qtbot):
    source = viewer.add_image(flat(200, (4, 16, 16)), **GREY)
    result, compare = result_of(viewer, source, 100), BeforeAfter(viewer)
    compare.split(source, result)
    assert greys(viewer) == [200, 100]
    viewer.dims.ndisplay = 3
    assert greys(viewer) == [200, 100]
    viewer.dims.ndisplay = 2
    line, centre = viewer.window._qt_window.findChild(Divider), viewer.scene.camera.center
    qtbot.mousePress(line, Qt.MouseButton.LeftButton, pos=QPoint(9, 50))
    qtbot.mouseMove(line, QPoint(-50, 50))
    qtbot.mouseRelease(line, Qt.MouseButton.LeftButton)
    assert greys(viewer) == [100, 100]
    assert viewer.scene.camera.center == centre
    assert compare.is_split
    viewer.layers.remove(result)
    assert not compare.is_split
    assert greys(viewer) == [200, 200]
