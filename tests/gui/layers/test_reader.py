from pathlib import Path

import mrc
import npe2
import numpy as np
import pytest
from napari.components import ViewerModel

from napari_hqrestore.gui.layers.describe import describe, file_channel
from napari_hqrestore.gui.layers.files.reader import get_reader
from napari_hqrestore.io.optics import Optics
from napari_hqrestore.io.read import VENDORS
from napari_hqrestore.io.vendors import common


def test_the_manifest_claims_the_makers_formats_and_not_tiff():
    manifest = npe2.PluginManifest.from_file(Path(__file__).parents[3] / "napari.yaml")
    (reader,) = manifest.contributions.readers
    assert set(reader.filename_patterns) == {f"*{ending}" for ending in VENDORS}
    assert get_reader("a.CZI")
    assert get_reader("a.ome.tif") is None


@pytest.mark.parametrize("limit", [0, 2**28])
def test_each_channel_is_a_calibrated_layer_with_its_optics(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(common, "IN_MEMORY_BYTES", limit)
    pixels = np.random.default_rng(0).integers(0, 999, (1, 3, 2, 8, 9)).astype(np.uint16)
    header = {"d": (0.1, 0.1, 0.3), "wave": [525, 632, 0, 0, 0], "LensNum": 10612}
    mrc.save(pixels[0], path := str(tmp_path / "cell.dv"), zAxisOrder="zw", metadata=header)
    viewer = ViewerModel()
    first, second = (viewer.add_image(data, **own) for data, own, _ in get_reader(path)(path))
    np.testing.assert_array_equal(
        second.data, pixels[0, :, 1, ::-1]
    )  # It stores the bottom row first.
    assert (second.name, second.axis_labels) == ("cell :: 632 nm", ("z", "y", "x"))
    assert first.colormap.name != second.colormap.name
    known = describe(second)
    assert (known.axes, known.voxel(), file_channel(second)) == ("ZYX", (0.3, 0.1, 0.1), 1)
    assert known.optics == (Optics("widefield", 1.42, 1.515, 632),)
    second.scale = (0.5, 0.1, 0.1)
    assert describe(second).voxel() == (0.5, 0.1, 0.1)
