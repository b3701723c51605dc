import numpy as np
import pytest
import tifffile
from napari.layers._layer_actions import _split_stack
from napari.utils.theme import get_theme
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QScrollArea, QSlider
from reference import capture, scene

from napari_hqrestore import Settings, psf, restore
from napari_hqrestore.core.numerics.notes import warning
from napari_hqrestore.core.psf.catalog import MODELS, PARAMETERS, Blur
from napari_hqrestore.gui.forms import save
from napari_hqrestore.gui.forms.buttons import recipes
from napari_hqrestore.gui.layers.channels import channels_of
from napari_hqrestore.io.output.guard import Guard
from napari_hqrestore.io.recipes.recipe import Recipe
from napari_hqrestore.io.units import microns

IMAGE = capture(scene((76, 76)), psf.gaussian(2.0))[0]
COUNTS = np.random.default_rng(0).poisson(20, (2, 6, 24, 24)).astype(np.uint16)
QUICK = {"weight": 0.01, "max_iterations": 3, "noise": "poisson"}


@pytest.fixture
def cells(viewer, tmp_path):
    light = {"EmissionWavelength": [460, 610], "ExcitationWavelength": [800, 920]}
    sizes = {"PhysicalSizeZ": 0.4, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    path = tmp_path / "cells.ome.tif"
    tifffile.imwrite(path, COUNTS, metadata={"axes": "CZYX", "Channel": light, **sizes})
    return viewer.open(path, plugin="napari")[0]


@pytest.mark.parametrize("text", ["2,5", "0,3 0,1", "100,5", "1,5e-3"])
def test_a_comma_that_may_be_a_decimal_mark_is_refused(text):
    with pytest.raises(ValueError, match="two ways"):
        PARAMETERS["sigma"][1].parse("sigma", text)


@pytest.mark.parametrize(
    ("text", "value"), [("2, 5", (2, 5)), ("460,520", (460, 520)), ("2.0,5", (2, 5))]
)
def test_plain_lists_are_read(text, value):
    assert PARAMETERS["sigma"][1].parse("sigma", text) == value


@pytest.mark.parametrize(
    ("text", "sides"),
    [
        ("130 nm", [0.13]),
        ("0.13", [0.13]),
        ("1e2nm", [0.1]),
        ("0.3 μm; 65x65 nm", [0.3, 0.065, 0.065]),
    ],
)
def test_a_length_may_have_a_unit(text, sides):
    assert microns("voxel", text) == pytest.approx(sides)


@pytest.mark.parametrize("text", ["130 s", "wide", "0,13"])
def test_what_is_no_length_is_refused(text):
    with pytest.raises(ValueError, match="voxel="):
        microns("voxel", text)


def test_the_panel_is_narrow_and_readable_in_both_themes(viewer, dock, press, qtbot):
    viewer.add_image(IMAGE, name="a long name " * 20)
    widget = dock("Restore")
    widget.blur.parameters["microscope"].value = "spinning-disk"
    form = widget.native.findChild(QScrollArea).widget()
    for model, title in zip(
        ("estimate", *MODELS), [*widget.settings.folds.sections] * 2, strict=False
    ):
        widget.blur.model.value = model
        widget.settings.folds.open(title)
        form.layout().activate()
        assert form.minimumSizeHint().width() <= 320, (model, title)
    assert widget.blur.parameters["voxel"].label == "voxel (µm)"
    assert widget.convergence.native.isHidden()
    widget.blur.model.value = "gaussian"
    press(widget)
    assert not widget.convergence.native.isHidden()
    status = widget.status
    status.tell("Done.", warning("ringing", "it rings."), "More.")
    assert (status.plain.value, status.warning.value) == ("Done. More.", "Warning: it rings.")
    widget.settings.write({"weight": "lots"})
    assert press(widget) == status.error.value != ""
    assert status.warning.native.isHidden()
    for name in ("light", "dark"):
        viewer.theme, theme = name, get_theme(name)
        widget.plot.ensurePolished()
        ink = widget.plot.plots[0].getAxis("left").textPen().color()
        assert ink.getRgb()[:3] == theme.text.as_rgb_tuple()[:3]
        paper = widget.plot.grab().toImage().pixelColor(2, 2)
        assert paper.getRgb()[:3] == theme.background.as_rgb_tuple()[:3]
        assert str(theme.error.as_rgb_tuple()[:3]) in status.error.native.styleSheet()


def test_the_wheel_only_scrolls_and_run_stays_in_its_place(viewer, gaussian_panel, press, qtbot):
    viewer.add_image(IMAGE)
    panel = gaussian_panel()
    viewer.window.resize(1000, 600)
    viewer.show()
    panel.settings.folds.open("Camera")
    bar = panel.native.findChild(QScrollArea).verticalScrollBar()
    qtbot.waitUntil(lambda: bar.maximum() > 0)
    before, place = panel.state(), panel.run_button.native.mapTo(panel.native, QPoint())
    keys = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    for control in (panel.blur.model, panel.settings.controls["strength"].slider):
        bar.setValue(0)
        wheel = QWheelEvent(QPointF(5, 5), QPointF(5, 5), QPoint(), QPoint(0, -120), *keys, False)
        QApplication.sendEvent(control.native.findChild(QSlider) or control.native, wheel)
        assert bar.value() > 0
    assert (panel.state().settings, panel.blur.model.value) == (before.settings, "gaussian")
    press(panel)
    panel.status.tell(*[warning("long", "it says a lot. " * 20)] * 3)
    QApplication.processEvents()
    assert panel.run_button.native.mapTo(panel.native, QPoint()) == place


def test_sliders_drive_the_preview_and_typed_values_stay_exact(viewer, dock, qtbot):
    viewer.add_image(IMAGE)
    widget = dock("Restore")
    widget.blur.model.value, widget.live.value = "motion", True
    pictures = []
    for angle in (0, 90):
        widget.blur.parameters["angle"].slider.value = angle
        qtbot.waitUntil(lambda: not widget.preview.busy, timeout=60_000)
        pictures.append(widget.preview.layer.data)
    assert not np.allclose(*pictures)
    widget.live.value = False
    widget.blur.parameters["length"].value = "212.345"
    assert widget.blur.read().parameters == {"length": 212.345, "angle": 90}


def test_estimate_leaves_a_run_alone(viewer, gaussian_panel, qtbot):
    viewer.add_image(IMAGE)
    widget = gaussian_panel()
    widget.run()
    run = widget.task
    run.pause()
    widget.estimator.button.native.click()
    qtbot.waitUntil(lambda: "…" not in widget.aside.value, timeout=60_000)
    assert widget.aside.plain.value
    assert widget.task is run
    run.resume()
    run.wait()
    assert run.complete


def test_a_stack_gets_no_guessed_blur(viewer, cells, dock, press, qtbot):
    widget = dock("Restore")
    assert widget.image.facts.value == "CZYX, 2 × 6 × 24 × 24"
    assert widget.blur.parameters["voxel"].value == "0.4, 0.2, 0.2"
    assert "What are the kind of microscope and NA?" in press(widget, widget.estimator.button)
    assert widget.blur.view.side_view.native.isHidden()
    widget.blur.model.value = "PSF layer"
    assert "no PSF layer" in press(widget)
    widget.blur.parameters["na"].value = "1.4"
    for model, light in (("two-photon", (800, 920)), ("confocal", (460, 610))):
        widget.blur.model.value = model
        assert widget.state().order().complete().blur.parameters["wavelength"] == light
    qtbot.waitUntil(lambda: not widget.blur.view.side_view.native.isHidden(), timeout=20_000)


@pytest.mark.filterwarnings("ignore:Voxels of")
def test_one_run_restores_each_split_channel_at_its_wavelength(viewer, cells, dock, press):
    widget = dock("Restore")
    _split_stack(viewer.layers)
    sources = list(viewer.layers)
    widget.blur.model.value, widget.blur.parameters["na"].value = "widefield", "1.4"
    widget.settings.write(QUICK)
    press(widget)
    voxel = (0.4, 0.2, 0.2)
    for source, counts, light in zip(sources, COUNTS, (460, 610), strict=True):
        kernel = psf.microscope("widefield", na=1.4, wavelength=light, voxel=voxel, planes=6)
        expected = restore(counts, kernel, spacing=voxel, prepare_psf=False, **QUICK).image
        layer = viewer.layers[f"{source.name} restored"]
        np.testing.assert_allclose(layer.data, expected, rtol=1e-4)
        assert layer.colormap.name == source.colormap.name
    widget.before_after.split.native.click()
    assert all(layer.visible for layer in viewer.layers)
    widget.blur.parameters["wavelength"].value = "460 520 610"
    assert "3 values for 2 channels" in press(widget)


def test_a_recipe_with_choices_for_each_channel_fills_the_form(
    viewer, dock, press, tmp_path, monkeypatch
):
    kernels = [psf.gaussian(1.0), psf.disk(2)]
    own = {"penalty": ("mixed", "hessian"), "saturation": (None, 30), "hot_pixels": (True, False)}
    settings = Settings(**QUICK, **own)
    Recipe(Blur.of(kernels), settings).save(tmp_path / "r.json", Guard())
    monkeypatch.setattr(recipes, "ask_path", lambda *_: tmp_path / "r.json")
    sources = viewer.add_image(COUNTS[:, 0], channel_axis=0)
    widget = dock("Restore")
    press(widget, widget.recipes[0])
    viewer.add_points()  # A change of the layers resets the choices of every list.
    assert widget.state().settings == settings
    orders = widget.state().orders()
    assert [order.layer for order in orders] == sources
    assert [order.settings.penalty for order in orders] == ["mixed", "hessian"]
    for order, kernel in zip(orders, kernels, strict=True):
        np.testing.assert_array_equal(
            np.trim_zeros(order.blur.parameters["kernel"]), np.trim_zeros(kernel)
        )


def test_warnings_of_split_channels_name_their_layer(viewer, gaussian_panel, press):
    images = np.array([IMAGE, capture(scene((76, 76)), psf.gaussian(0.7, size=15))[0]])
    viewer.add_image(images, channel_axis=0, name=["soft", "sharp"])
    widget = gaussian_panel()
    widget.settings.write({"weight": 0.1, "psf_scale": 1, "max_iterations": 20})
    press(widget)
    assert widget.status.warning.value.startswith(
        "Warning: in channel 2 (sharp), the picture rings"
    )
    assert [line.split(":")[0] for line in widget.status.plain.value.split("\n")] == [
        "soft",
        "sharp",
    ]


def test_only_parts_of_one_image_are_channels(viewer):
    channels = viewer.add_image(COUNTS, channel_axis=0)
    other = viewer.add_image(COUNTS[0].copy())
    viewer.add_image(other.data)
    viewer.layers.reverse()
    assert channels_of(viewer, channels[1]) == channels
    assert channels_of(viewer, other) == [other]


def test_a_region_is_restored_compared_and_saved(
    viewer, gaussian_panel, press, tmp_path, monkeypatch
):
    viewer.add_image(IMAGE, name="scene")
    widget = gaussian_panel()
    assert "Press Run" in press(widget, widget.before_after.split)
    assert widget.image.region.native.isHidden()
    widget.image.region.value = viewer.add_shapes([[[10, 20], [40, 60]]], shape_type="rectangle")
    press(widget)
    result = viewer.layers["scene restored"]
    assert (result.data.shape, tuple(result.translate)) == ((30, 40), (10, 20))
    press(widget, widget.before_after.split)
    assert widget.before_after.view.is_split
    press(widget, widget.before_after.flip)
    assert (result.visible, widget.before_after.split.text) == (False, "Split")
    monkeypatch.setattr(save, "_ask", lambda *_: tmp_path / "a.ome.tif")
    assert "a.ome.tif" in press(widget, widget.save_button)
    assert tifffile.imread(tmp_path / "a.ome.tif").shape == (30, 40)


def test_the_learned_penalty_is_one_tick_away(viewer, dock):
    widget = dock("Restore")
    widget.learned.value = True
    assert widget.settings.read().penalty == "learned"
    assert not widget.settings.controls["potential"].enabled
    widget.settings.write({"penalty": "hessian"})
    assert widget.settings.controls["potential"].enabled
    assert (widget.learned.value, widget.settings.read().penalty) == (False, "hessian")
    widget.learned.value = True
    widget.learned.value = False
    assert widget.settings.read().penalty == "auto"
