"""What the panel keeps for each image, and from one day to the next."""

import numpy as np
import pytest
from qtpy.QtWidgets import QInputDialog, QMessageBox

from napari_hqrestore.io.optics import Optics
from napari_hqrestore.io.recipes import microscopes

STACK = np.random.default_rng(0).poisson(20, (6, 24, 24)).astype("u2")
ENDLESS = {"tolerance": 0, "max_iterations": 10**7, "algorithm": "geman-yang"}


def shown(panel, *names):
    return [panel.blur.parameters[name].value for name in names]


@pytest.fixture
def reopen(viewer, dock):
    def reopen(panel):
        viewer.window.remove_dock_widget(panel.native)
        return dock("Restore")

    return reopen


def test_each_image_has_its_own_values(open_file, dock):
    panel = dock("Restore")
    first = open_file("a", STACK, "ZYX", (0.3, 0.1, 0.1), Optics("confocal", 1.4, 1.515, 520))
    panel.blur.parameters["voxel"].value = "500 130 130 nm"
    panel.settings.write({"strength": 3})
    second = open_file("b", STACK, "ZYX", (0.2, 0.08, 0.08))
    assert panel.source.value is second
    assert shown(panel, "na", "immersion_index", "voxel") == ["", "", "0.2, 0.08, 0.08"]
    assert (panel.state().voxel, panel.state().settings.strength) == (None, 1)
    panel.source.value = first
    assert shown(panel, "na", "voxel") == ["1.4", "500 130 130 nm"]
    assert panel.state().voxel == pytest.approx((0.5, 0.13, 0.13))
    assert panel.state().settings.strength == 3


def test_a_default_is_no_text_in_its_box(open_file, dock):
    open_file("a", STACK, "ZYX", (0.3, 0.1, 0.1), Optics("confocal", 1.2, 1.33, 520))
    boxes = dock("Restore").blur.parameters
    assert boxes["immersion_index"].value == "1.33"
    assert (boxes["pinhole"].value, boxes["pinhole"].native.placeholderText()) == (
        "",
        "1 by default",
    )


def test_a_result_is_never_taken_as_the_input(viewer, gaussian_panel, press, reopen):
    source = viewer.add_image(STACK[0])
    panel = gaussian_panel()
    press(panel)
    assert viewer.layers.selection.active is viewer.layers[1]
    assert panel.source.value is source
    panel = reopen(panel)
    assert panel.source.value is source
    viewer.layers.remove(source)
    assert panel.source.value is None


def test_closing_stops_the_work_and_keeps_the_choices(
    viewer, gaussian_panel, await_estimate, qtbot, reopen
):
    viewer.add_image(STACK[0], name="a")
    panel = gaussian_panel()
    panel.settings.write(ENDLESS)
    panel.run()
    run, asked = panel.task, panel.state()
    await_estimate(run)
    panel = reopen(panel)
    qtbot.waitUntil(lambda: run.done)
    assert run.layer.name == "a unfinished"
    assert (panel.state().settings, panel.blur.model.value) == (asked.settings, "gaussian")


def test_a_named_microscope_serves_another_file(viewer, open_file, dock, monkeypatch, reopen):
    name = "Room 3/4: µ-scope"
    monkeypatch.setattr(QInputDialog, "getText", lambda *_: (name, True))
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.Yes)
    open_file("a", STACK, "ZYX", (0.3, 0.1, 0.1), Optics("confocal", 1.2, 1.33, 520))
    panel = dock("Restore")
    panel.blur.saved.keep.native.click()
    viewer.layers.clear()

    panel = reopen(panel)
    open_file("b", STACK, "ZYX", (0.2, 0.08, 0.08))
    panel.blur.saved.names.value = name
    used = panel.state().start()
    assert (used.model, used.parameters["na"]) == ("confocal", 1.2)
    assert shown(panel, "wavelength", "voxel") == ["520.0", "0.2, 0.08, 0.08"]

    panel.blur.saved.names.value, panel.blur.model.value = None, "widefield"
    panel.blur.saved.names.value = name
    assert panel.blur.model.value == "confocal"

    (path,) = microscopes.folder().iterdir()
    path.write_text("{")
    panel.blur.saved.names.value = None
    panel.blur.saved.names.value = name
    assert path.name in panel.blur.problem.error.value
    panel.blur.saved.forget.native.click()
    assert microscopes.names() == []
