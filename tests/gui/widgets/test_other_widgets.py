import csv

import numpy as np
import pytest
from reference import capture, scene
from skimage.metrics import peak_signal_noise_ratio

from napari_hqrestore import psf, reconstruct, super_resolve


def test_super_resolve_covers_its_frames(viewer, dock, press):
    frames = viewer.open_sample("napari-hqrestore", "shifted-frames")[0].data[:4, :30, :40]
    layer = viewer.add_image(frames, scale=(1, 2, 3), translate=(0, 5, 7), rotate=30)
    widget = dock("Super-resolve")
    assert "Estimated shifts" in press(widget)
    result = viewer.layers[-1]
    np.testing.assert_array_equal(result.data, super_resolve(frames, 3).image)
    for fine, coarse in (((-0.5, -0.5), (0, -0.5, -0.5)), ((89.5, 119.5), (0, 29.5, 39.5))):
        np.testing.assert_allclose(result.data_to_world(fine), layer.data_to_world(coarse)[1:])
    widget.shifts.value = "0 0, 0 0.3"
    assert "two numbers per frame" in press(widget)
    widget.shifts.value += ", 0 0.7, 0.3 0"
    press(widget)
    assert viewer.layers[-1].metadata["hqrestore"]["shifts"][3].tolist() == [0.3, 0]
    widget.source.value = result
    assert "Choose a stack" in press(widget)


def test_reconstruct_takes_a_sweep_or_a_list(viewer, dock, press):
    sinogram = viewer.open_sample("napari-hqrestore", "sinogram")[0].data[::4]
    viewer.add_image(sinogram)
    widget = dock("Reconstruct")
    expected = reconstruct(sinogram, np.arange(0, 180, 5)).image
    for text in ("180", " ".join(map(str, range(0, 180, 5)))):
        widget.angles.value = text
        press(widget)
        np.testing.assert_array_equal(viewer.layers[-1].data, expected)
    assert viewer.layers[-1].contrast_limits[1] == pytest.approx(expected.max())
    widget.angles.value = "0 90"
    assert "one column per angle" in press(widget)


def test_the_compared_algorithms_meet_at_one_minimum(viewer, dock, press, tmp_path):
    viewer.add_image(capture(scene((50, 50)), psf.gaussian(2.0))[0])
    widget = dock("Compare algorithms")
    widget.algorithms["newton-additive"].value = True
    widget.settings.write({"gradient_tolerance": 1e-4, "potential": "lp"})
    assert press(widget) == "7 of 7 trials are done."
    assert [len(plot.curves) for plot in widget.plot.plots] == [7, 7]
    widget.save(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["truncation"] for row in rows] == ["", *["0.5", "0.01"] * 3]
    assert {row["status"] for row in rows} == {"converged"}
    values = [float(row["criterion"]) for row in rows]
    np.testing.assert_allclose(values, values[0], rtol=1e-4)
    assert float(rows[2]["inner"]) > float(rows[1]["inner"])

    widget.settings.write({"potential": "cauchy", "max_iterations": 2})
    press(widget)
    assert "needs a convex potential" in widget.table["status"][-1]
    widget.save(tmp_path)
    assert "is a folder" in widget.status.value


def test_each_compared_algorithm_shows_its_picture_and_its_psnr(viewer, dock, press):
    blurred, sharp = capture(scene((50, 50)), psf.gaussian(2.0))
    reference, small = viewer.add_image(sharp), viewer.add_image(sharp[1:])
    source = viewer.add_image(blurred, name="a", scale=(2, 3))
    widget = dock("Compare algorithms")
    widget.truncations.value, widget.reference.value, widget.pictures.value = "0.5", reference, True
    for _ in range(2):  # the second run's pictures replace the first's
        assert press(widget) == "3 of 3 trials are done."
        pictures = viewer.layers[3:]
        names = ["a memory-gradient", "a geman-reynolds 0.5", "a geman-yang 0.5"]
        assert [layer.name for layer in pictures] == names
    for layer, shown in zip(pictures, widget.table["PSNR"], strict=True):
        expected = peak_signal_noise_ratio(
            sharp, layer.data.astype(float), data_range=np.ptp(sharp)
        )
        assert float(shown) == pytest.approx(expected, abs=0.01)
        assert layer.metadata["hqrestore"]["settings"]["algorithm"] in layer.name
        np.testing.assert_array_equal(layer.scale, source.scale)
    widget.table.native.cellClicked.emit(1, 0)
    assert [layer.visible for layer in pictures] == [False, True, False]
    widget.reference.value = small
    assert "The reference has shape" in press(widget)
