import time
from types import SimpleNamespace

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from reference import scene

from napari_hqrestore import estimate_blur, samples
from napari_hqrestore.core.numerics.interrupt import announce, checkpoint
from napari_hqrestore.core.numerics.notes import info, warning
from napari_hqrestore.gui.forms.buttons import recipes
from napari_hqrestore.io.recipes.recipe import load_recipe
from napari_hqrestore.io.request import estimate

IMAGE = scene((60, 70))
PATH = np.zeros((9, 9))
PATH[4, 1:7] = PATH[0:4, 1] = 0.1


@pytest.fixture
def found(monkeypatch):
    """What Estimate will find. It works for as long as `slow` is set."""
    found = SimpleNamespace(model="shake", parameters={}, kernel=PATH, strength=2.5, slow=False)
    found.notes = info("blur-found", "A shake."), warning("blur-doubtful", "it is doubtful.")

    def stand_in(image, model, axes, region):
        found.region = region
        while found.slow:
            announce("Tracing", 0.4)
            checkpoint()
            time.sleep(0.01)
        return found

    monkeypatch.setattr(estimate, "estimate_blur", stand_in)
    return found


def used(widget):
    return widget.state().order().complete().settings


def test_a_shake_fills_the_form_and_is_kept(viewer, dock, press, found, tmp_path, monkeypatch):
    viewer.add_image(IMAGE, name="photo")
    widget = dock("Restore")
    widget.settings.write({"strength": 2, "max_iterations": 2, "prepare_psf": True})
    for found.kernel in (PATH.T, PATH):
        viewer.layers[0].data = IMAGE.copy()  # Otherwise the last estimate would be used again.
        press(widget, widget.estimator.button)
        np.testing.assert_array_equal(widget.blur.read().parameters["kernel"], found.kernel)
        assert (used(widget).strength, used(widget).prepare_psf) == (5, "auto")
    assert widget.status.warning.value == "Warning: it is doubtful."
    assert len(viewer.layers) == 1
    assert widget.blur.view.caption.value == "shake, found in the picture: 9 × 9 pixels"

    press(widget)
    assert widget.status.warning.value.split("\n").count("Warning: it is doubtful.") == 1
    widget.copy()
    exec(QApplication.clipboard().text(), names := {})
    np.testing.assert_array_equal(names["result"].image, viewer.layers["photo restored"].data)
    monkeypatch.setattr(recipes, "ask_path", lambda *_: tmp_path / "r.json")
    widget.recipes[1].native.click()
    np.testing.assert_array_equal(load_recipe(tmp_path / "r.json").blur.parameters["kernel"], PATH)
    widget.blur.add_button.native.click()
    np.testing.assert_array_equal(viewer.layers["shake"].data, PATH)
    widget.load()
    assert (widget.blur.model.value, widget.source.value.name) == ("shake", "photo")

    vars(found).update(model="disk", parameters={"radius": 2}, strength=1, notes=[])
    viewer.layers[0].data = IMAGE.copy()
    press(widget, widget.estimator.button)
    assert (widget.blur.model.value, used(widget).strength) == ("disk", 2)
    assert not widget.status.warning.value + widget.aside.value


def test_an_estimate_takes_the_region_shows_progress_and_stops(viewer, dock, press, found, qtbot):
    viewer.add_image(np.dstack([IMAGE] * 3), rgb=True)
    shapes = viewer.add_shapes([[[5, 10], [45, 60]]], shape_type="rectangle")
    widget = dock("Restore")
    widget.image.region.value, found.slow = shapes, True
    for button in (widget.stop_button, widget.estimator.button):
        widget.estimator.button.native.click()
        qtbot.waitUntil(lambda: widget.progress.value == 40)
        assert widget.status.value == "Tracing…"
        assert press(widget, button) == "Stopped."
        assert (widget.blur.model.value, widget.estimator.button.text) == ("estimate", "Estimate")
    assert found.region == (slice(5, 45), slice(10, 60))


def test_a_recipe_that_says_estimate(viewer, dock, press, found, tmp_path, monkeypatch):
    monkeypatch.setattr(recipes, "ask_path", lambda *_: tmp_path / "r.json")
    files = dock("Batch")
    files.blur.model.value = "estimate"
    files.recipes[1].native.click()
    files.blur.model.value = "disk"
    files.recipes[0].native.click()
    assert files.blur.read().model == "estimate"
    viewer.add_image(IMAGE)
    widget = dock("Restore")
    widget.blur.model.value = "disk"
    press(widget, widget.recipes[0])
    assert (widget.blur.model.value, used(widget).strength) == ("estimate", 2.5)


def test_the_weight_of_a_shake_can_be_typed_back(viewer, dock, press, found):
    viewer.add_image(IMAGE)
    widget = dock("Restore")
    widget.settings.write({"max_iterations": 2})
    press(widget)
    first = viewer.layers[-1]
    widget.settings.write({"weight": first.metadata["hqrestore"]["settings"]["weight"]})
    press(widget)
    assert viewer.layers[-1] is not first
    np.testing.assert_array_equal(viewer.layers[-1].data, first.data)


def test_a_second_photo_does_not_keep_the_shake_of_the_first(viewer, dock, press, found):
    first = viewer.add_image(IMAGE)
    widget = dock("Restore")
    press(widget, widget.estimator.button)
    viewer.add_image(IMAGE.T)
    assert (widget.blur.model.value, widget.blur.estimate) == ("estimate", None)
    assert "shake" not in widget.blur.model.choices
    widget.source.value = first
    assert (widget.blur.model.value, used(widget).strength) == ("shake", 2.5)


def test_the_shaken_sample_is_seen_to_be_shaken():
    found = estimate_blur(samples.shaken_photo()[0][0])
    assert found.model == "shake"
    assert "Warning:" not in found.message
