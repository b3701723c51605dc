"""Scrolling parts of a panel, in which the wheel changes no value."""

from typing import Any

from magicgui.widgets import Widget
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QApplication, QComboBox, QFrame, QScrollArea, QSlider


class Scrolling(QScrollArea):
    """Holds a column of widgets, and takes the wheel from its lists and sliders."""

    def __init__(self, column: Widget) -> None:
        super().__init__()
        column.native.layout().addStretch()
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        controls = [*column.native.findChildren(QComboBox), *column.native.findChildren(QSlider)]
        self.setWidget(column.native)
        for control in controls:
            control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            control.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Scroll, whichever control lies under the pointer."""
        if event.type() == QEvent.Type.Wheel and isinstance(watched, QComboBox | QSlider):
            QApplication.sendEvent(self.verticalScrollBar(), event)
            event.accept()
            return True
        return super().eventFilter(watched, event)
