"""Previews and runs that cover a part of the image."""

import numpy as np
import pytest
from reference import capture, scene

from napari_hqrestore import Settings, psf, restore, restore_layer
from napari_hqrestore.core.criterion.penalty import LEARNED_COST
from napari_hqrestore.gui.layers import view
from napari_hqrestore.gui.running.order import Order
from napari_hqrestore.gui.running.preview import Preview
from napari_hqrestore.gui.running.script import script

KERNEL = psf.gaussian(1.5)
IMAGE = capture(scene((130, 160)), KERNEL)[0]


@pytest.fixture(scope="module")
def whole():
    return restore(IMAGE, KERNEL).image


def test_a_box_is_restored_as_in_the_whole_run_and_lies_in_its_place(viewer, whole):
    source = viewer.add_image(IMAGE, scale=(2, 2), translate=(5, -3), rotate=20)
    box = np.s_[30:60, 100:]
    for options in ({"tile": 64}, {"residual": True, "keep_every": 2}):
        layer = restore_layer(viewer, source, KERNEL, box=box, **options).wait()
        np.testing.assert_allclose(layer.data, whole[box], atol=0.01 * np.ptp(IMAGE))
    for each in viewer.layers[1:]:
        assert each.data.shape[-2:] == whole[box].shape
        corner = each.data_to_world([0] * each.ndim)[-2:]
        np.testing.assert_allclose(corner, source.data_to_world((30, 100)))
    assert layer.bounding_box.visible
    exec(script(layer.metadata["hqrestore"], viewer.layers), names := {})
    np.testing.assert_array_equal(names["rectangle"], whole[box])
    for bad in (np.s_[500:, :], np.s_[::2, :], (3, 4), np.s_[:, :, :]):
        with pytest.raises(ValueError, match="no part of an image"):
            restore_layer(viewer, source, KERNEL, box=bad)


def test_a_preview_with_the_learned_penalty_begins_with_less(viewer):
    source, box = viewer.add_image(np.zeros((900, 900))), np.s_[0:900, 0:900]
    plans = (Order.of(source, KERNEL, Settings(penalty=p)).acquire() for p in ("auto", "learned"))
    usual, learned = (source.data[view.capped(box, plan)].size for plan in plans)
    assert learned == pytest.approx(usual / LEARNED_COST, rel=0.2)


def test_a_large_view_is_covered_in_steps_and_the_outline_never_claims_more(
    viewer, qtbot, monkeypatch, whole
):
    monkeypatch.setitem(view.MOST_SAMPLES, 2, 50**2)
    monkeypatch.setattr(view, "STRIP", 40)
    source = viewer.add_image(IMAGE)
    preview = Preview(viewer, lambda: Order.of(source, KERNEL, Settings()))
    frames = []

    def note(parts):
        words = " ".join(parts)
        if "outlined" in words or "Converged" in words:
            frames.append((words, preview.layer.translate.astype(int), preview.layer.data.copy()))

    preview.said.connect(note)
    preview.switch(True)
    qtbot.waitUntil(lambda: not preview.busy, timeout=30_000)
    assert len(frames) > 4
    for _, (y, x), data in frames:
        under = whole[y : y + data.shape[0], x : x + data.shape[1]]
        np.testing.assert_allclose(data, under, atol=0.02 * np.ptp(IMAGE))
    assert preview.layer.data.shape == IMAGE.shape
    assert preview.layer.bounding_box.visible

    frames.clear()
    viewer.scene.camera.zoom *= 3
    qtbot.waitUntil(lambda: not preview.busy)
    assert not frames

    monkeypatch.setattr(view, "WIDEST", 60**2)
    viewer.reset_view()
    preview.refresh()
    qtbot.waitUntil(lambda: not preview.busy, timeout=30_000)
    assert frames[-1][0].startswith("Preview of the outlined part only.")
    preview.switch(False)
