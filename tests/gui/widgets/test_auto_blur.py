"""Open a file, and press Run."""

import re
import threading

import numpy as np
import pytest
import tifffile
from napari.layers._layer_actions import _split_stack
from skimage import data
from stacks import dots

from napari_hqrestore import estimate_blur, psf, restore
from napari_hqrestore.core.numerics.interrupt import checkpoint
from napari_hqrestore.io.optics import Optics
from napari_hqrestore.io.request import estimate

VOXEL = (0.05, 0.05)
SPOTS = dots(psf.microscope("confocal", na=1.2, wavelength=520, voxel=VOXEL))[0]
STATED = Optics("confocal", 1.4, 1.515, 520)
STACK = np.random.default_rng(0).poisson(20, (6, 24, 24)).astype("u2")


@pytest.fixture
def fits(monkeypatch):
    """The estimates that were made. Each waits while `fits.gate` is clear."""

    class Fits(list):
        gate = threading.Event()

    def counted(*arguments, **options):
        while not made.gate.wait(0.01):
            checkpoint()
        made.append(estimate_blur(*arguments, **options))
        return made[-1]

    made = Fits()
    made.gate.set()
    monkeypatch.setattr(estimate, "estimate_blur", counted)
    return made


def test_stated_optics_are_fitted_once_behind_a_first_look(
    viewer, open_file, dock, press, qtbot, fits
):
    open_file("spots", SPOTS, "YX", VOXEL, STATED)
    panel = dock("Restore")
    fits.gate.clear()
    panel.run()
    qtbot.waitUntil(lambda: len(viewer.layers) == 2, timeout=30_000)
    fits.gate.set()
    layer = panel.task.wait()
    expected = restore(SPOTS, fits[0].kernel, strength=fits[0].strength, prepare_psf=False).image
    np.testing.assert_allclose(layer.data, expected, atol=0.02 * expected.max())
    caption = panel.blur.view.caption
    words = r"confocal, from the file, fitted: \d+ nm wide"
    qtbot.waitUntil(lambda: bool(re.match(words, caption.value)), timeout=20_000)

    panel.settings.write({"strength": 2})
    panel.live.value = True
    qtbot.waitUntil(lambda: not panel.preview.busy, timeout=30_000)
    press(panel)
    assert len(fits) == 1
    panel.blur.parameters["wavelength"].value = "600"
    assert panel.state().order().fit.found is None


def test_a_stack_that_states_nothing_gets_a_question(viewer, open_file, dock, press):
    source = open_file("stack", STACK, "ZYX")
    panel = dock("Restore")
    boxes = panel.blur.parameters
    assert press(panel).startswith(
        "What are the kind of microscope, NA, wavelength and voxel size?"
    )
    assert (len(viewer.layers), panel.status.error.value) == (1, "")
    for name in ("na", "wavelength", "voxel"):
        assert boxes[name].native.isVisibleTo(panel.native)
        assert (boxes[name].value, boxes[name].native.placeholderText()) == ("", "needed")
    boxes["microscope"].value, boxes["na"].value, boxes["wavelength"].value = "confocal", "1", "520"
    boxes["voxel"].value = "100 nm"
    assert "Give Z, Y and X" in press(panel)
    boxes["voxel"].value = "0.3 µm, 100 × 100 nm"
    panel.settings.write({"weight": 0.01, "max_iterations": 2})
    press(panel)
    result = viewer.layers[-1]
    np.testing.assert_allclose(result.scale, (0.3, 0.1, 0.1))
    assert {str(unit) for unit in result.units} == {"micrometer"}
    np.testing.assert_allclose(result.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    assert tuple(source.scale) == (1, 1, 1)


def test_a_micrograph_with_no_optics_is_denoised_and_they_are_asked_for(viewer, dock, press):
    viewer.open_sample("napari-hqrestore", "micrograph")
    panel = dock("Restore")
    assert "give the kind of microscope, NA and wavelength." in press(panel)
    assert panel.task.layer.metadata["hqrestore"]["blur"]["model"] == "none"
    assert panel.blur.parameters["na"].native.placeholderText() == "needed"
    panel.blur.model.value = "disk"
    assert press(panel, panel.estimator.button).startswith("What are")
    assert panel.blur.parameters["na"].native.isVisibleTo(panel.native)


def test_the_line_under_blur_asks_a_bare_plane_for_its_microscope(viewer, dock, press):
    viewer.add_image(SPOTS)
    press(panel := dock("Restore"))
    assert panel.blur.view.caption.value.endswith("the wavelength and the pixel size.")


def test_a_colour_micrograph_is_never_given_a_shake(open_file, dock, press):
    open_file("a", np.dstack([data.clock()[100:230, 130:290]] * 3), "YXS", VOXEL)
    panel = dock("Restore")
    assert "Warning: with no optics" in press(panel)
    assert panel.task.layer.metadata["hqrestore"]["blur"]["model"] == "none"


@pytest.mark.filterwarnings("ignore:Voxels of")
def test_channels_in_layers_share_the_microscope_that_the_first_shows(
    viewer, open_file, dock, press
):
    voxel, unnamed = (0.25, 0.1, 0.1), Optics(None, 1.2, 1.515, 520)
    hazy = dots(psf.microscope("widefield", na=1.2, wavelength=520, voxel=voxel), (12, 32, 32))[0]
    empty = np.random.default_rng(0).poisson(5, hazy.shape).astype("u2")
    viewer.layers.selection.active = open_file(
        "a", np.array([hazy, empty]), "CZYX", voxel, unnamed, unnamed
    )
    panel = dock("Restore")
    _split_stack(viewer.layers)
    assert len(panel.state().channels) == 2
    said = press(panel, panel.estimator.button)
    assert (panel.blur.model.value, "Warning: neither" in said) == ("widefield", False)


def test_an_xz_scan_is_shown_from_the_side_and_keeps_its_optics(
    viewer, open_file, dock, press, qtbot
):
    panel = dock("Restore")
    open_file("scan", STACK[:, :1], "ZYX", (0.3, 0.1, 0.1), STATED)
    assert viewer.dims.displayed == (0, 2)
    assert "too small for a fit" in press(panel)
    qtbot.waitUntil(
        lambda: "confocal, from the file: " in panel.blur.view.caption.value, timeout=20_000
    )
    viewer.add_image(STACK)
    assert viewer.dims.displayed == (1, 2)
    assert (panel.status.value, panel.progress.value) == ("", 0)


def test_a_blurred_photo_is_sharpened_and_a_sharp_one_is_not(viewer, dock, press):
    panel = dock("Restore")
    sharp = data.camera()[60:300, 140:380]
    viewer.add_image(sharp)
    press(panel)
    assert np.std(viewer.layers[-1].data - sharp) < 4
    assert panel.blur.view.caption.value.startswith("No blur was found")
    blurred = viewer.open_sample("napari-hqrestore", "blurred-photo")[0].data[:240, 140:380]
    viewer.add_image(blurred, rgb=True)
    press(panel)
    blur = viewer.layers[-1].metadata["hqrestore"]["blur"]
    assert blur["parameters"]["sigma"] == pytest.approx(2, abs=0.3)


def test_the_preview_of_a_stack_is_not_burnt_out(viewer, open_file, dock, qtbot):
    optics = {"na": 1.1, "wavelength": 520, "voxel": (0.3, 0.1, 0.1), "immersion_index": 1.33}
    stack = dots(psf.microscope("widefield", **optics), (8, 32, 32))[0]
    source = open_file("a", stack, "ZYX", optics["voxel"], Optics("widefield", 1.1, 1.33, 520))
    panel = dock("Restore")
    panel.settings.write({"weight": 0.003, "max_iterations": 20})
    panel.blur.model.value, panel.live.value = "widefield", True
    qtbot.waitUntil(lambda: not panel.preview.busy, timeout=60_000)
    preview = panel.preview.layer
    assert np.mean(preview.data > source.contrast_limits[1]) > 0.01
    assert np.mean(preview.data > preview.contrast_limits[1]) < 0.002


def test_a_batch_finds_the_blur_too(dock, press, tmp_path, fits):
    tifffile.imwrite(tmp_path / "a.tif", data.camera()[100:200, 200:300])
    batch = dock("Batch")
    batch.input.value, batch.output.value = tmp_path / "a.tif", tmp_path / "out"
    assert (press(batch), len(fits)) == ("1 restored.", 1)
