import re

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from stacks import dots

from napari_hqrestore import psf, restore
from napari_hqrestore.gui.layers.describe import READ, describe
from napari_hqrestore.io.metadata import Axis, Metadata
from napari_hqrestore.io.optics import TRANSMITTED, Optics

QUICK = {"weight": 0.01, "max_iterations": 3, "noise": "poisson"}
COUNTS = np.random.default_rng(0).poisson(20, (2, 6, 24, 24)).astype(np.uint16)


@pytest.mark.filterwarnings("ignore:Voxels of")
def test_axes_voxels_and_optics_come_from_the_file(viewer, dock, press, tmp_path):
    light = {"EmissionWavelength": [460, 610], "EmissionWavelengthUnit": ["nm"] * 2}
    sizes = {"PhysicalSizeZ": 0.4, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    path = tmp_path / "cells.ome.tif"
    tifffile.imwrite(path, COUNTS, metadata={"axes": "CZYX", "Channel": light, **sizes})
    viewer.open(path, plugin="napari")
    widget = dock("Restore")
    assert widget.settings.controls["axes"].native.placeholderText() == "CZYX"
    widget.blur.model.value, widget.blur.parameters["na"].value = "confocal", "1.4"
    widget.settings.write(QUICK)
    assert "undersample" in press(widget)
    voxel = (0.4, 0.2, 0.2)
    kernels = [psf.microscope("confocal", na=1.4, wavelength=w, voxel=voxel) for w in (460, 610)]
    expected = restore(COUNTS, kernels, axes="CZYX", spacing=voxel, **QUICK)
    np.testing.assert_allclose(viewer.layers[-1].data, expected.image, rtol=1e-4)
    widget.settings.write({"axes": "TZYX"})
    assert "Set wavelength" in press(widget)
    widget.blur.parameters["wavelength"].value = "460 610"
    assert "the axes TZYX have 1" in press(widget)


def test_split_channels_that_are_transmitted_or_empty_pass_through(viewer, dock, press, qtbot):
    light = np.random.default_rng(0).poisson(10 + 90 * (np.indices((24, 24))[0] > 11))
    stated = [Optics("confocal", 1.2, 1.33, 520), Optics(TRANSMITTED), Optics(wavelength=600)]
    sources = viewer.add_image(np.array([light, light, 0 * light]), channel_axis=0)
    for number, (layer, optics) in enumerate(zip(sources, stated, strict=True)):
        known = Metadata(tuple(Axis(r, 0.1, "micrometer") for r in "YX"), optics=(optics,))
        layer.metadata[READ] = {"known": known, "shape": light.shape, "channel": number}
    widget = dock("Restore")
    assert widget.blur.parameters["wavelength"].value == "520, None, 600"
    widget.blur.model.value, widget.blur.parameters["na"].value = "confocal", "1.2"
    widget.settings.write(QUICK)
    press(widget)
    qtbot.waitUntil(lambda: len(viewer.layers) == 6 and widget.task.done)
    results = [viewer.layers[f"{layer.name} restored"] for layer in sources]
    same = [np.array_equal(a.data, b.data) for a, b in zip(results, sources, strict=True)]
    assert same == [False, True, True]
    codes = [[note.code for note in each.metadata["hqrestore"]["notes"]] for each in results]
    assert [own.count("passed-through") for own in codes] == [0, 1, 1]


def test_estimate_fits_each_channel_and_the_fit_stays_with_its_optics(viewer, dock, press):
    image, _ = dots(psf.microscope("confocal", na=1.3, wavelength=520, voxel=(0.05, 0.05)))
    sources = viewer.add_image(np.array([image] * 3), channel_axis=0)
    stated = [Optics("confocal", 1.3, 1.515, light) for light in (520, 900)] + [Optics(TRANSMITTED)]
    for number, (layer, optics) in enumerate(zip(sources, stated, strict=True)):
        known = Metadata(tuple(Axis(r, 0.05, "micrometer") for r in "YX"), optics=(optics,))
        layer.metadata[READ] = {"known": known, "shape": image.shape, "channel": number}
    widget = dock("Restore")
    assert "Channel 2" in press(widget, widget.estimator.button)
    widget.source.value = sources[1 if widget.source.value is sources[0] else 0]
    blur = widget.blur.read()
    assert (blur.model, blur.parameters["na"][0]) == ("confocal", pytest.approx(1.3, abs=0.07))
    assert blur.parameters["lateral_scale"] == (1, pytest.approx(0.66, abs=0.1), None)
    viewer.add_image(image)
    widget.blur.model.value = "confocal"
    assert "lateral_scale" not in widget.blur.read().parameters


def test_a_layers_own_labels_and_units_are_used(viewer):
    units = ("s", "um", "nm", "nm")
    layer = viewer.add_image(
        COUNTS, axis_labels=("time", *"zyx"), scale=(5, 0.3, 90, 90), units=units
    )
    assert describe(layer).axes == "TZYX"
    assert describe(layer).voxel() == pytest.approx((0.3, 0.09, 0.09))


def test_optics_ask_for_a_voxel_size_that_is_not_known(viewer, dock, press):
    viewer.add_image(COUNTS[0])
    widget = dock("Restore")
    widget.blur.model.value = "two-photon"
    widget.settings.write(QUICK)
    assert "What are the NA, wavelength and voxel size?" in press(widget)
    widget.blur.parameters["na"].value, widget.blur.parameters["laser"].value = "1.1", "920"
    assert "What is the voxel size?" in press(widget)
    widget.blur.parameters["voxel"].value = "0.3 0.1 0.1"
    press(widget)
    used = viewer.layers[-1].metadata["hqrestore"]["settings"]
    assert (used["axes"], used["spacing"]) == ("ZYX", (0.3, 0.1, 0.1))


def test_a_psf_from_beads_restores_an_image_with_other_voxels(viewer, dock, press):
    viewer.open_sample("napari-hqrestore", "bead-stack")
    status = press(dock("PSF from beads"))
    assert re.match(r"Averaged 16 of 16 beads\. Widths at half maximum: Z \d{3}, .* nm\.", status)
    beads, kernel, rings = viewer.layers
    assert (beads.visible, kernel.visible, rings.data.shape) == (True, False, (16, 2))
    viewer.add_image(COUNTS[0], scale=(0.4, 0.16, 0.16), units=("um",) * 3)
    widget = dock("Restore")
    widget.blur.model.value, widget.blur.layer.value = "PSF layer", kernel
    widget.settings.write(QUICK)
    assert "resampled" in press(widget)


def test_split_channels_are_matched_as_those_of_one_array_are(viewer, gaussian_panel, press, qtbot):
    _, truth = dots(psf.gaussian(1.5), (48, 48))
    light = ndimage.gaussian_filter(truth / truth.max(), 1.5)
    image = np.random.default_rng(0).poisson([20_000 * light + 5, 500 * light + 5])
    sources = viewer.add_image(image, channel_axis=0)
    widget, settings = gaussian_panel(), {"match_channels": True, "max_iterations": 2}
    widget.settings.write(settings)
    press(widget)
    qtbot.waitUntil(lambda: len(viewer.layers) == 4 and widget.task.done)
    whole = restore(image, psf.gaussian(2), axes="CYX", **settings).image
    for layer, expected in zip(sources, whole, strict=True):
        np.testing.assert_allclose(viewer.layers[f"{layer.name} restored"].data, expected, 1e-4)
