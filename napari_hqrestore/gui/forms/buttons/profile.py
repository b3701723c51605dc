"""The Profile button, which plots an image and its restoration along a line."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.layers import Image, Shapes

from ...layers import results
from ...layers.comparing import profile
from ..panel import Panel
from ..parts import Form, alive, holding, text_label
from ..plot import Plots

COLOURS = {"before": "#999999", "after": "#3d9df2"}


class Profile(Form):
    """It follows its line, and the newest result, for as long as it is shown."""

    def __init__(self, panel: Panel, pair: Callable[[], tuple[Image, Image]]) -> None:
        self._panel, self._pair = panel, pair
        self._shapes: Shapes | None = None
        self.plot, self.widths = Plots([("", "")], 140), text_label("widths")
        self.curves = {
            n: self.plot.plots[0].plot(pen=pg.mkPen(c, width=2)) for n, c in COLOURS.items()
        }
        self.plot.plots[0].setTitle(None)
        super().__init__([holding(self.plot), self.widths], labels=False)
        self.button = panel.action(
            "Profile", "Plot before and after along a line that you draw.", self._toggle
        )
        self.visible = False
        panel.viewer.layers.events.removed.connect(self.refresh)
        panel.viewer.dims.events.point.connect(self.refresh)

    def _toggle(self) -> None:
        if self._shapes is not None:
            self.end()
            return
        source, viewer = self._pair()[0], self._panel.viewer
        layers = (viewer.layers.selection.active, *reversed(viewer.layers))
        drawn = (
            each
            for each in layers
            if isinstance(each, Shapes) and profile.last_line(each) is not None
        )
        shapes = next(drawn, None)
        if shapes is None:
            shapes = viewer.add_shapes(
                name="profile line",
                ndim=source.ndim,
                edge_color="yellow",
                edge_width=max(source.data.shape[source.ndim - 2 : source.ndim]) / 300,
                metadata={results.KEY: {"profile": True}},
                **results.geometry(source),
            )
            shapes.mode = "add_line"
        self._shapes, self.visible = shapes, True
        shapes.events.data.connect(self.refresh)
        self.refresh()
        self._panel.bring_into_view(self)

    def end(self) -> None:
        """Hide the plot. A layer that was made for the line goes too, unless a line was drawn."""
        if (shapes := self._shapes) is not None:
            self._shapes, self.visible = None, False
            shapes.events.data.disconnect(self.refresh)
            if results.KEY in shapes.metadata and not shapes.nshapes:
                results.remove(self._panel.viewer, shapes)

    def refresh(self, *_: Any) -> None:
        """Plot the profile anew."""
        if self._shapes is None or not alive(self):
            return
        if self._shapes not in self._panel.viewer.layers:
            self.end()
            return
        for curve in self.curves.values():
            curve.setData([], [])
        try:
            self.widths.value = self._draw(self._shapes)
        except ValueError as error:
            self.widths.value = str(error)

    def _draw(self, shapes: Shapes) -> str:
        if (line := profile.last_line(shapes)) is None:
            return "Draw a line across a spot or a filament."
        viewer, pair, words = self._panel.viewer, self._pair(), []
        length, unit = profile.length(viewer, line, shapes, pair[1])
        self.plot.plots[0].setLabel("bottom", f"distance ({unit})")
        for (name, curve), layer in zip(self.curves.items(), pair, strict=True):
            values = profile.along(viewer, line, shapes, layer)
            if np.isfinite(values).any():
                curve.setData(np.linspace(0, length, len(values)), values, connect="finite")
            share = profile.peak_width(values)
            digits = int(unit == "pixels")
            words.append(
                f"{name} no peak" if share is None else f"{name} {share * length:.{digits}f} {unit}"
            )
        return f"Width at half maximum: {words[0]} (grey), {words[1]} (blue)."
