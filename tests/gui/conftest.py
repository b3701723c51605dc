import pytest

from napari_hqrestore.gui.running.task import ACTIVE


@pytest.fixture
def viewer(make_napari_viewer, qtbot):
    yield make_napari_viewer()
    for task in list(ACTIVE):
        task.abandon()
    qtbot.waitUntil(lambda: not ACTIVE, timeout=20_000)


@pytest.fixture
def dock(viewer):
    """Opens one of our widgets as a user does, through the manifest."""
    return lambda name: viewer.window.add_plugin_dock_widget("napari-hqrestore", name)[1]


@pytest.fixture
def await_estimate(qtbot):
    """Waits for a run's first iteration. Its layer comes sooner, with the first look."""
    return lambda run: qtbot.waitUntil(
        lambda: run.result is not None and len(run.result.history) > 0, timeout=60_000
    )


@pytest.fixture
def press(qtbot):
    """Presses a panel's button, and waits for the work that it starts."""

    def press(panel, button=None):
        (button or panel.run_button).native.click()
        qtbot.waitUntil(lambda: panel.task is None or panel.task.done, timeout=60_000)
        return panel.status.value

    return press
