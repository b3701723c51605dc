"""The live preview of a 4096 × 4096 layer in a 512 × 512 view. It needs a display."""

import time
from pathlib import Path
from typing import Any

import napari
import numpy as np
from common import photo, run_sections, table
from qtpy.QtWidgets import QApplication
from scipy import ndimage

from napari_hqrestore import psf, restore
from napari_hqrestore.gui.forms.controls import SettingsControls
from napari_hqrestore.gui.running import preview


def timed(owner: type, name: str, record: list[tuple[str, float, float]]) -> None:
    """Record when each call of a method began and ended."""
    method = getattr(owner, name)

    def call(self: Any, *arguments: Any) -> Any:
        start = time.perf_counter()
        try:
            return method(self, *arguments)
        finally:
            record.append((name, start, time.perf_counter()))

    setattr(owner, name, call)


def _changes(data: Path, penalty: str) -> None:
    scene = np.pad(photo(data, "boat"), [(0, 3584)] * 2, "symmetric")
    image = np.random.default_rng(0).normal(ndimage.gaussian_filter(scene, 2), 2).astype("f4")
    calls: list[tuple[str, float, float]] = []
    for name in ("_start", "_show"):
        timed(preview.Preview, name, calls)
    timed(SettingsControls, "write", calls)
    viewer = napari.Viewer()
    viewer.add_image(image)
    widget = viewer.window.add_plugin_dock_widget("napari-hqrestore", "Restore")[1]
    canvas = viewer.window._qt_viewer.canvas.native
    canvas.setFixedSize(512, 512)

    def settle() -> None:
        while QApplication.processEvents() or widget.preview.busy:
            time.sleep(0.002)

    for _ in range(20):
        settle()
    viewer.scene.camera.center, viewer.scene.camera.zoom = (2303.5, 2303.5), 1
    widget.blur.model.value = "gaussian"
    widget.settings.write({"penalty": penalty})
    widget.live.value = True
    settle()
    rows = []
    for value in (1.5, 2, 1, 0.7, 0.5, 1, 3, 1):
        calls.clear()
        start = time.perf_counter()
        widget.settings.write({"strength": value})
        settle()
        frames = [end - start for name, _, end in calls if name == "_show"]
        rows.append([frames[0], frames[-1], 1000 * max(end - begin for _, begin, end in calls)])
    layer = widget.preview.layer
    box = tuple(
        slice(int(a), int(a) + n) for a, n in zip(layer.translate, layer.data.shape, strict=True)
    )
    shown = layer.data
    viewer.close()
    header = ["", "first frame (s)", "settled (s)", "main thread held (ms)"]
    table(header, [["median", *np.median(rows, axis=0)], ["worst", *np.max(rows, axis=0)]])
    if penalty == "learned":  # its whole run would take many minutes
        return
    error = np.abs(shown - restore(image, psf.gaussian(2.0)).image[box]).max() / np.ptp(image)
    print(
        f"The {shown.shape} preview differs from the full run by {error:.2%} of the range at most."
    )


def strength(data: Path) -> None:
    _changes(data, "auto")


def learned(data: Path) -> None:
    _changes(data, "learned")


if __name__ == "__main__":
    run_sections(__doc__, [strength, learned])
