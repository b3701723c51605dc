"""What a run leaves behind: its words, its layers, its file and its script."""

import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication
from reference import capture, scene

from napari_hqrestore import psf, read_image
from napari_hqrestore.cli import main
from napari_hqrestore.gui.forms import save
from napari_hqrestore.gui.layers.files.reader import read_layers
from napari_hqrestore.io.optics import TRANSMITTED, Optics
from napari_hqrestore.io.read import open_image

IMAGE = capture(scene((60, 60)), psf.gaussian(2.0))[0].astype("f4")
COUNTS = np.random.default_rng(0).poisson(20 + 200 * (np.arange(24) > 11), (3, 6, 24, 24))
KINDS = {460: "confocal", 610: "confocal", None: TRANSMITTED}
OPTICS = [Optics(kind, 1.2, 1.33, light) for light, kind in KINDS.items()]


@pytest.fixture
def saved(press, monkeypatch, tmp_path):
    def saved(panel):
        monkeypatch.setattr(save, "_ask", lambda *_: tmp_path / "saved.ome.tif")
        assert press(panel, panel.save_button).startswith("Saved")
        return tmp_path / "saved.ome.tif"

    return saved


@pytest.fixture
def channels(viewer, open_file, dock, press, qtbot):
    """The panel, once it has restored a file whose channels are layers of their own."""
    path = open_file("cells", COUNTS.astype("u2"), "CZYX", (0.2, 0.08, 0.08), *OPTICS).source.path
    viewer.layers.clear()
    for data, options, _ in read_layers(str(path)):
        viewer.add_image(data, **options)
    panel = dock("Restore")
    panel.settings.write({"weight": 0.01, "max_iterations": 3, "noise": "poisson"})
    press(panel)
    qtbot.waitUntil(lambda: len(viewer.layers) == 6 and panel.task.done, timeout=60_000)
    return panel, [viewer.layers[f"{each.name} restored"] for each in panel.channels()]


def test_the_status_and_the_name_say_what_was_changed(viewer, gaussian_panel, press):
    viewer.add_image(IMAGE, name="a")
    panel = gaussian_panel()
    assert ", memory-gradient. It took " in press(panel)
    panel.settings.write({"truncation": 0.1})
    assert "geman-reynolds at truncation 0.1." in press(panel)
    assert [each.name for each in viewer.layers[1:]] == [
        "a restored",
        "a restored (truncation 0.1)",
    ]


def test_a_run_that_keeps_its_iterations_ends_on_its_result(viewer, gaussian_panel, press, saved):
    viewer.add_image(IMAGE)
    panel = gaussian_panel()
    assert panel.keep.native.isVisibleTo(panel.native)
    panel.keep.value = True
    press(panel)
    _, result, kept = viewer.layers
    assert (viewer.layers.selection.active, kept.visible) == (result, False)
    np.testing.assert_array_equal(tifffile.imread(saved(panel)), result.data)
    viewer.dims.set_current_step(0, 0)
    assert kept.visible


def test_all_channels_go_to_one_file_whose_recipe_gives_them(channels, saved, tmp_path):
    panel, layers = channels
    path, expected = saved(panel), np.array([layer.data for layer in layers])
    np.testing.assert_array_equal(read_image(path), expected)
    known = open_image(path).metadata
    assert (known.axes, known.voxel()) == ("CZYX", pytest.approx((0.2, 0.08, 0.08)))
    assert [each.wavelength for each in known.optics] == [460, 610, None]
    record = tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Description"]
    (recipe := tmp_path / "r.json").write_text(json.dumps(json.loads(record)["recipe"]))
    source, again = tmp_path / "cells.ome.tif", tmp_path / "again.ome.tif"
    assert main([str(source), "-o", str(again), "--recipe", str(recipe)]) == 0
    np.testing.assert_allclose(read_image(again), expected, rtol=1e-4)


def test_the_line_on_the_psf_is_about_the_chosen_channel(channels, qtbot):
    panel, _ = channels
    for layer, light in zip(panel.channels(), (460, 610), strict=False):
        panel.source.value = layer
        qtbot.waitUntil(
            lambda nm=light: f"confocal at {nm} nm" in panel.blur.view.caption.value, timeout=20_000
        )


def test_the_script_of_a_channel_runs_without_napari(viewer, channels, tmp_path):
    panel, layers = channels
    viewer.layers.selection.active = layers[1]
    panel.copy()
    ending = "import numpy, sys\nassert 'napari' not in sys.modules\nnumpy.save('a', result.image)"
    code = QApplication.clipboard().text() + ending
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), layers[1].data)


@pytest.mark.parametrize(
    ("name", "sample", "part"),
    [
        ("Super-resolve", "shifted-frames", np.s_[:4, :30, :40]),
        ("Reconstruct", "sinogram", np.s_[::4]),
    ],
)
def test_the_other_widgets_save_too(viewer, dock, press, saved, name, sample, part):
    viewer.add_image(viewer.open_sample("napari-hqrestore", sample)[0].data[part])
    panel = dock(name)
    press(panel)
    np.testing.assert_array_equal(read_image(saved(panel)), viewer.layers[-1].data)
