"""The viewer holds nothing stale, and saves nothing that is not finished."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from qtpy.QtWidgets import QFileDialog
from reference import capture, scene

from napari_hqrestore import psf, restore_layer
from napari_hqrestore.gui.forms.buttons import recipes
from napari_hqrestore.gui.layers.files.writer import write_image
from napari_hqrestore.gui.layers.pixels import glance
from napari_hqrestore.gui.running.script import script

KERNEL = psf.gaussian(1.0)
IMAGE = capture(scene((48, 48)), KERNEL)[0].astype("f4")
QUICK = {"weight": 0.5, "delta": 5, "max_iterations": 3, "noise": "gaussian"}
ENDLESS = QUICK | {"tolerance": 0, "max_iterations": 10**7, "algorithm": "geman-yang"}


@pytest.mark.parametrize("wrap", [np.array, da.from_array, zarr.array])
@given(st.lists(st.integers(1, 6), min_size=2, max_size=4))
def test_an_edit_in_place_shows(wrap, shape):
    data = wrap(np.zeros(shape))
    before = glance(data)
    assert glance(data) == before
    data[tuple((n - 1) // 2 for n in shape)] = 1
    assert glance(data) != before


def test_an_edit_in_place_asks_for_a_new_blur_and_a_new_preview(viewer, dock, qtbot):
    layer = viewer.add_image(IMAGE.copy())
    panel = dock("Restore")
    fit = panel.state().order().fit
    assert panel.state().order().fit is fit
    layer.data[5, 5] += 1
    assert panel.state().order().fit is not fit
    panel.blur.model.value, panel.live.value = "gaussian", True
    for offset in (0, 1000):
        layer.data[...] = IMAGE + offset
        layer.refresh()
        qtbot.waitUntil(lambda: not panel.preview.busy, timeout=60_000)
        assert panel.preview.layer.data.mean() == pytest.approx(layer.data.mean(), abs=3)


def test_a_script_reads_only_pixels_that_are_still_the_restored_ones(viewer, tmp_path):
    def copied():
        return script(result.metadata["hqrestore"], viewer.layers)

    for name, pixels in (("a.tif", IMAGE), ("k.tif", KERNEL)):
        tifffile.imwrite(tmp_path / name, pixels)
    layer, kernel = (viewer.open(tmp_path / n, plugin="napari")[0] for n in ("a.tif", "k.tif"))
    mask = viewer.add_labels(np.eye(48, dtype=int)[: len(IMAGE), : len(IMAGE)])
    result = restore_layer(viewer, layer, kernel, mask=mask, **QUICK).wait()
    layer.data[5, 9] += 50
    assert ("a.tif" in copied(), "k.tif" in copied()) == (True, True)
    kernel.data = KERNEL**2
    result = restore_layer(viewer, layer, kernel, mask=mask, **QUICK).wait()
    assert ".tif" not in copied()
    exec(copied(), names := {})
    np.testing.assert_array_equal(names["result"].image, result.data)
    for changed in (mask, layer):
        changed.data[0, 9] = 1
        with pytest.raises(ValueError, match=f"{changed.name} was .* Run again"):
            copied()


def save(layer, path):
    write_image(str(path), *layer.as_layer_data_tuple()[:2])


@pytest.mark.parametrize("frames", [1, 3])
def test_only_a_whole_estimate_is_saved(viewer, await_estimate, tmp_path, frames):
    source = viewer.add_image(np.array([IMAGE] * frames), axis_labels="tyx")
    run = restore_layer(viewer, source, KERNEL, **ENDLESS)
    await_estimate(run)
    with pytest.raises(OSError, match="not finished"):
        save(run.layer, tmp_path / "a.tif")
    run.stop()
    run.wait()
    if frames == 1:
        save(run.layer, tmp_path / "a.tif")
    else:
        with pytest.raises(OSError, match="not finished"):
            save(run.layer, tmp_path / "a.tif")
    assert (tmp_path / "a.tif").exists() == (frames == 1)


def test_save_writes_the_result_and_never_the_preview_or_over_an_open_file(
    viewer, gaussian_panel, press, qtbot, tmp_path, monkeypatch
):
    exif = Image.Exif()
    exif[0x8825] = {1: "N"}
    Image.fromarray(IMAGE.astype("u1")).save(source := tmp_path / "in.png", exif=exif)
    viewer.open(source, plugin="napari")
    panel = gaussian_panel()
    press(panel)
    result, panel.live.value = viewer.layers[-1], True
    panel.settings.write({"strength": 30})
    qtbot.waitUntil(lambda: not panel.preview.busy, timeout=60_000)
    with pytest.raises(OSError, match="only a preview"):
        save(panel.preview.layer, tmp_path / "a.tif")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a.tif"), ""))
    for panel.keep_gps.value in (False, True):
        assert "To save the preview, press Run" in press(panel, panel.save_button)
        with tifffile.TiffFile(tmp_path / "a.tif") as file:
            np.testing.assert_array_equal(file.asarray(), result.data)
            assert ("GPSTag" in file.pages.first.tags) == panel.keep_gps.value
    monkeypatch.setattr(recipes, "ask_path", lambda *_: source)
    assert "overwrite an input" in press(panel, panel.recipes[1])
