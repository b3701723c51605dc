import gc
import tracemalloc

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication
from reference import capture, scene

from napari_hqrestore import psf, restore
from napari_hqrestore.gui.layers.view import visible_box
from napari_hqrestore.gui.running.task import ACTIVE

KERNEL = psf.gaussian(2.0)
IMAGE = capture(scene((254, 254)), KERNEL)[0]


@pytest.fixture
def widget(viewer, gaussian_panel):
    viewer.add_image(IMAGE, name="scene", scale=(2, 2), translate=(10, -30))
    return gaussian_panel()


@pytest.fixture
def settle(widget, qtbot):
    return lambda: qtbot.waitUntil(lambda: not widget.preview.busy, timeout=30_000)


def look_at(viewer, pixel, side):
    viewer.scene.camera.center = viewer.layers["scene"].data_to_world(pixel)
    viewer.scene.camera.zoom = max(viewer.canvas.size) / (2 * side)


def under(viewer, layer, whole):
    corner = viewer.layers["scene"].world_to_data(layer.data_to_world([0] * layer.ndim)[-2:])
    (y, x), (height, width) = np.rint(corner).astype(int), layer.data.shape[-2:]
    return whole[y : y + height, x : x + width]


def test_the_preview_follows_view_and_settings_and_agrees_with_the_run(
    viewer, widget, settle, press
):
    look_at(viewer, (120, 120), 60)
    widget.live.value = True
    for strength, pixel in ((1, (120, 120)), (4, (120, 120)), (4, (20, 200))):
        widget.settings.write({"strength": strength})
        look_at(viewer, pixel, 60)
        settle()
        preview = viewer.layers["scene preview"]
        assert 40 <= max(preview.data.shape) <= 62
        assert preview.get_value(viewer.scene.camera.center[1:], world=True) is not None
        whole = restore(IMAGE, KERNEL, strength=strength).image
        assert np.abs(preview.data - under(viewer, preview, whole)).max() < 0.01 * np.ptp(IMAGE)
    assert widget.status.value.startswith("Preview. Converged")
    assert preview not in widget.source.choices
    widget.before_after.flip.native.click()
    assert not preview.visible
    press(widget)
    assert [layer.name for layer in viewer.layers] == ["scene", "scene restored"]


def test_rapid_changes_leave_one_layer_no_worker_and_no_garbage(viewer, widget, settle):
    def burst():
        for count in range(80):
            widget.settings.controls["strength"].slider.value = count % 20
            look_at(viewer, (100 + count % 7, 120), 100)
            QApplication.processEvents()
            assert len(ACTIVE) <= 1
        settle()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    widget.live.value = True
    settle()
    tracemalloc.start()
    try:
        before, after = burst(), burst()
    finally:
        tracemalloc.stop()
    assert after - before < 4e5
    assert len(viewer.layers) == 2
    assert not ACTIVE


def test_the_preview_survives_bad_values_and_deletions(viewer, widget, settle):
    widget.live.value = True
    widget.settings.write({"weight": "-1"})
    settle()
    assert "weight=-1.0 is not valid" in widget.status.value
    widget.settings.write({"weight": "auto"})
    settle()
    viewer.layers.remove("scene preview")
    assert not widget.live.value
    widget.live.value = True
    settle()
    viewer.layers.remove("scene")
    settle()
    assert not viewer.layers


def test_the_preview_follows_the_slice(viewer, widget, settle):
    stack = np.stack([IMAGE[:60, :60], 1000 + IMAGE[:60, :60]])
    viewer.layers.clear()
    viewer.add_image(stack, name="stack")
    widget.blur.model.value, widget.live.value = "gaussian", True
    for index in (0, 1):
        viewer.dims.set_point(0, index)
        settle()
        preview = viewer.layers["stack preview"]
        assert preview.translate[0] == index
        assert preview.data.mean() == pytest.approx(stack[index].mean(), rel=0.05)


def test_the_visible_box_respects_mixed_units(viewer):
    layer = viewer.add_image(IMAGE, units=("um", "um"))
    viewer.add_image(IMAGE, units=("nm", "nm"))
    viewer.scene.camera.center, viewer.scene.camera.zoom = (100_000, 50_000), 1
    assert [part.start for part in visible_box(viewer, layer)] == [100, 50]


@pytest.mark.parametrize(("name", "typed", "last"), [("strength", "", 8), ("sigma", "1 2.5", 2.5)])
def test_a_sweep_shows_its_value_and_one_click_adopts_it(viewer, widget, press, name, typed, last):
    look_at(viewer, (120, 120), 40)
    widget.sweep.setting.value, widget.sweep.values.value = name, typed
    assert "Adopt" in press(widget, widget.sweep.sweep_button)
    layer = viewer.layers[-1]
    viewer.dims.set_point(0, len(layer.data) - 1)
    assert widget.sweep.caption.value == f"{name} = {float(last)}"
    widget.sweep.adopt_button.native.click()
    press(widget)
    whole = viewer.layers["scene restored"].data
    assert np.abs(layer.data[-1] - under(viewer, layer, whole)).max() < 0.01 * np.ptp(IMAGE)
    assert np.abs(layer.data[0] - layer.data[-1]).max() > 0.03 * np.ptp(IMAGE)


def test_estimate_fills_in_the_blur(viewer, dock, press):
    viewer.open_sample("napari-hqrestore", "blurred-photo")
    widget = dock("Restore")
    widget.blur.model.value = "motion"
    assert "gaussian" in press(widget, widget.estimator.button)
    assert widget.blur.read().parameters["sigma"] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("from_file", [False, True])
def test_the_script_and_the_loaded_settings_make_the_result_again(
    viewer, dock, press, tmp_path, from_file
):
    tifffile.imwrite(path := tmp_path / "it's.tif", image := IMAGE[:64, :64])
    layer = viewer.open(path, plugin="napari")[0] if from_file else viewer.add_image(image)
    layer.name = "a\"]'); raise SystemExit <b>\n#"
    widget = dock("Restore")
    widget.copy_button.native.click()
    assert "Run first" in widget.status.value
    if from_file:
        widget.blur.model.value = "disk"
    else:
        widget.blur.model.value = "PSF layer"
        widget.blur.layer.value = viewer.add_image(psf.disk(2))
    widget.mask.value = viewer.add_labels(np.eye(64, dtype=int))
    widget.settings.write({"strength": 2, "potential": "huber"})
    assert "64 masked values" in press(widget)
    first = viewer.layers[-1].data
    widget.copy_button.native.click()
    exec(QApplication.clipboard().text(), names := {})
    np.testing.assert_array_equal(names["result"].image, first)
    widget.settings.write({"strength": 1, "potential": "fair"})
    widget.blur.model.value, widget.mask.value = "box", None
    widget.load_button.native.click()
    press(widget)
    np.testing.assert_array_equal(viewer.layers[-1].data, first)


def test_the_weight_can_be_shown_as_a_layer(viewer, widget, press):
    widget.weight_map.value = True
    widget.settings.write({"nonnegative": True, "local_weight": True, "max_iterations": 2})
    press(widget)
    weights = viewer.layers["scene weight"].data
    assert weights.shape == IMAGE.shape
    assert 0 < 5 * weights.min() < weights.max()


def test_the_residual_is_the_image_less_the_blurred_result(viewer, widget, press):
    widget.residual.value = True
    press(widget)
    blurred = capture(viewer.layers["scene restored"].data, KERNEL, 0)[0]
    residual = viewer.layers["scene residual"].data
    np.testing.assert_allclose(residual[7:-7, 7:-7], IMAGE[7:-7, 7:-7] - blurred, atol=0.01)
