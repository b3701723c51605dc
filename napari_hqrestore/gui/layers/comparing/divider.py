"""A line across the canvas that can be dragged, and layers that are drawn on one side of it."""

from typing import Any

from napari.layers import Image
from qtpy.QtCore import QEvent, QPoint, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QLabel, QWidget
from vispy.visuals.filters import Filter  # type: ignore[import-untyped]

LEFT, RIGHT = -1.0, 1.0
#: The width in pixels of the strip that the mouse can drag.
GRIP = 18


class _ClipFilter(Filter):
    """A shader that discards fragments on one side of the line, so a drag copies no pixels."""

    def __init__(self, side: float) -> None:
        code = "void half_only() { if ((gl_FragCoord.x - $edge) * $side < 0.0) { discard; } }"
        super().__init__(fcode=code, fhook="pre")
        self.fshader["side"], self.fshader["edge"] = side, 0.0


class Divider(QWidget):
    """The dividing line. It stays in place on the screen while the image is panned and zoomed."""

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas.native)
        self._canvas = canvas
        self._fraction = 0.5
        self._sides: dict[Image, float] = {}
        self._filters: dict[Any, _ClipFilter] = {}
        self._labels = [QLabel(label, canvas.native) for label in ("before", "after")]
        for label in self._labels:
            label.setStyleSheet("color: white; background: black; padding: 2px 6px;")
            label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            label.show()
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setToolTip("Drag to compare.")
        canvas.native.installEventFilter(self)
        # napari swaps a layer's visual for the 3-D view, and for data too large for one texture.
        canvas._scene_canvas.events.draw.connect(self._update_filters, position="first")
        self.place(self._fraction)
        self.show()

    def divide(self, sides: dict[Image, float]) -> None:
        """Draw each of these layers on its side only, and all others whole."""
        self._sides = sides
        self._update_filters()
        self._canvas.native.update()

    def place(self, fraction: float) -> None:
        """Move the line to a fraction of the canvas's width."""
        native = self._canvas.native
        self._fraction = min(max(fraction, 0.0), 1.0)
        x = round(self._fraction * native.width())
        self.setGeometry(x - GRIP // 2, 0, GRIP, native.height())
        before, after = self._labels
        before.move(x - GRIP // 2 - before.width(), GRIP // 2)
        after.move(x + GRIP // 2, GRIP // 2)
        self.divide(self._sides)

    def remove(self) -> None:
        """Remove the line, and draw all layers whole again."""
        self.divide({})
        self._canvas._scene_canvas.events.draw.disconnect(self._update_filters)
        self._canvas.native.removeEventFilter(self)
        for widget in (*self._labels, self):
            widget.hide()
            widget.deleteLater()

    def _update_filters(self, _: Any = None) -> None:
        wanted: dict[Any, float] = {}
        for layer, side in self._sides.items():
            if (visual := self._canvas.layer_to_visual.get(layer)) is not None:
                tiles = getattr(visual.node, "adopted_children", [visual.node])
                wanted |= dict.fromkeys(tiles, side)
        for node, half in list(self._filters.items()):
            if wanted.get(node) != half.fshader["side"].value:
                node.detach(self._filters.pop(node))
        native = self._canvas.native
        edge = float(round(self._fraction * native.width()) * native.devicePixelRatioF())
        for node, side in wanted.items():
            if node not in self._filters:
                self._filters[node] = _ClipFilter(side)
                node.attach(self._filters[node])
            self._filters[node].fshader["edge"] = edge

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.place(self._fraction)
        return False

    def mousePressEvent(self, event: Any) -> None:
        event.accept()  # Otherwise the canvas would begin to pan.

    def mouseReleaseEvent(self, event: Any) -> None:
        event.accept()

    def mouseMoveEvent(self, event: Any) -> None:
        self.place(self.mapToParent(event.pos()).x() / self._canvas.native.width())

    def paintEvent(self, event: Any) -> None:
        # White edged with black shows on any picture.
        painter, middle = QPainter(self), GRIP // 2
        painter.fillRect(middle - 2, 0, 4, self.height(), QColor("black"))
        painter.fillRect(middle - 1, 0, 2, self.height(), QColor("white"))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor("black"))
        painter.setBrush(QColor("white"))
        painter.drawEllipse(QPoint(middle, self.height() // 2), middle - 1, middle - 1)
        painter.end()
