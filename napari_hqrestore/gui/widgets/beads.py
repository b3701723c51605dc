"""The PSF from beads widget."""

from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from ...core.numerics.arrays import Shape
from ...core.numerics.axes import SPATIAL
from ...core.psf.beads import DIAMETER, SIZE, Beads, from_beads
from ...io.metadata import Metadata
from ..forms.blur.kernel_view import KernelView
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
        self.view = KernelView()
        self.arrange(Form([self.source, self.diameter, self.box]), self.view)
        self.follow_source(self._name_unit)

    def _name_unit(self, _: Shape, known: Metadata) -> None:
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
        voxel = known.voxel()
        record: dict[str, Any] = {"voxel": voxel, "widths": beads.widths}
        kernel = self.viewer.add_image(
            beads.kernel.astype(np.float32),
            name=f"{source.name} PSF",
            rgb=False,
            colormap="magma",
            visible=False,  # It would cover the beads.
            metadata={results.KEY: record},
            **results.geometry(source),
        )
        # With no depth, the rings show on every slice.
        self.viewer.add_points(
            beads.positions[:, -2:],
            name=f"{source.name} beads used",
            size=0.75 * beads.kernel.shape[-1],
            face_color="transparent",
            border_color="lime",
            **results.finer_plane(source, 1),
        )
        self.view.draw(beads.kernel, f"The hidden layer {kernel.name} holds this PSF.", voxel)
        sizes = (f"{1000 * w:.0f}" if voxel else f"{w:.3g}" for w in beads.widths)
        widths = ", ".join(f"{role} {size}" for role, size in zip(known.axes, sizes, strict=True))
        unit = "nm" if voxel else "voxels"
        self.status.value = f"{beads.message} Widths at half maximum: {widths} {unit}."
        self.progress.value = 100
