"""Live plots of a run's history."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QEvent, QSize
from qtpy.QtGui import QPalette

from ...core.solvers.state import Record


class Plots(pg.GraphicsLayoutWidget):
    """Plots side by side, each with its title and the name of its horizontal axis."""

    def __init__(self, labels: Sequence[tuple[str, str]], height: int) -> None:
        self.plots: list[Any] = []
        super().__init__()
        self.setBackground(None)
        self.setFixedHeight(height)
        self.ci.setContentsMargins(0, 0, 0, 0)
        for title, x_label in labels:
            plot = self.addPlot(enableMenu=False)
            plot.setTitle(title, size="8pt")
            plot.setLabel("bottom", x_label)
            plot.setMouseEnabled(False, False)
            plot.hideButtons()
            plot.getAxis("left").setWidth(36)
            plot.getAxis("left").enableAutoSIPrefix(False)
            plot.getAxis("bottom").enableAutoSIPrefix(False)
            self.plots.append(plot)

    def changeEvent(self, event: Any) -> None:
        """Take the window's colours, which follow napari's theme."""
        super().changeEvent(event)
        if event.type() in (QEvent.Type.PaletteChange, QEvent.Type.StyleChange):
            foreground = self.palette().color(self.foregroundRole())
            if self.plots:  # Qt also sends these while the view is being built
                self.setBackground(self.palette().color(QPalette.ColorRole.Window))
            for plot in self.plots:
                plot.setTitle(plot.titleLabel.text, color=foreground)
                for side in ("left", "bottom"):
                    plot.getAxis(side).setPen(foreground)
                    plot.getAxis(side).setTextPen(foreground)

    def sizeHint(self) -> QSize:
        """A narrow size, since pyqtgraph's own hint would widen the dock to half the window."""
        return QSize(320, self.height())


def logarithm(values: Sequence[float]) -> Any:
    """Base-10 logarithms, with gaps for zeros."""
    array = np.asarray(values, float)
    return np.log10(np.where(array > 0, array, np.nan))


class HistoryPlot(Plots):
    """The criterion and the gradient norm against the iteration."""

    def __init__(self) -> None:
        super().__init__([("log₁₀ criterion", "iteration"), ("log₁₀ gradient", "iteration")], 110)
        self.curves = [plot.plot(pen=pg.mkPen("#3d9df2", width=2)) for plot in self.plots]

    def draw(self, history: Sequence[Record]) -> None:
        """Replace the curves."""
        for curve, name in zip(self.curves, ("criterion", "gradient_norm"), strict=True):
            values = logarithm([getattr(record, name) for record in history])
            shown = np.flatnonzero(np.isfinite(values))
            curve.setData(shown + 1, values[shown])
