"""The PSF from beads widget."""

from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from ...core.numerics.axes import SPATIAL
from ...core.psf.beads import DIAMETER, SIZE, Beads, from_beads
from ...io.metadata import Metadata
from ..forms.controls import control, read
from ..forms.panel import Panel
from ..forms.parts import Form
from ..layers import results
from ..layers.describe import describe
from ..running.task import Call


class PsfFromBeads(Panel):
    """Average the isolated beads of a stack into a PSF layer."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "beads", "One channel of sparse, very small beads.")
        self.box = control("size", SIZE, None)
        self.diameter = control("diameter", DIAMETER, None)
        self.arrange(Form([self.source, self.diameter, self.box]))
        self.follow_source(self._name_unit)

    def _name_unit(self, known: Metadata) -> None:
        unit = "µm" if known.with_spatial_axes(3).voxel() else "voxels"
        self.diameter.label = f"diameter ({unit})"

    def begin(self) -> Call:
        layer = self.source.value
        data, known = results.full_resolution(layer), describe(layer).with_spatial_axes(3)
        if set(known.axes) - set(SPATIAL):
            raise ValueError(
                f"{layer.name!r} has the axes {known.axes}. Split off one channel and one time."
            )
        size, diameter = read(self.box, SIZE), read(self.diameter, DIAMETER)
        measure = partial(from_beads, data, known.voxel(), size=size, diameter=diameter)
        task = Call(measure, partial(self._show, layer, known))
        task.start()
        return task

    def _show(self, source: Image, known: Metadata, beads: Beads) -> None:
        geometry, voxel = results.geometry(source), known.voxel()
        self.viewer.add_points(
            beads.positions,
            name=f"{source.name} beads used",
            size=beads.kernel.shape[-1] / 2,
            face_color="transparent",
            border_color="lime",
            **geometry,
        )
        record: dict[str, Any] = {"voxel": voxel, "widths": beads.widths}
        self.viewer.add_image(
            beads.kernel.astype(np.float32),
            name=f"{source.name} PSF",
            rgb=False,
            colormap="magma",
            metadata={results.KEY: record},
            **geometry,
        )
        widths = ", ".join(f"{r} {w:.3g}" for r, w in zip(known.axes, beads.widths, strict=True))
        unit = "µm" if voxel else "voxels"
        self.status.value = f"{beads.message} Widths at half maximum: {widths} {unit}."
        self.progress.value = 100
