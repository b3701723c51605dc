"""Plain magicgui parts, laid out alike in every panel."""

import html
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import (
    ComboBox,
    Container,
    Label,
    PushButton,
    Widget,
    show_file_dialog,
)
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QMessageBox, QSizePolicy, QWidget

from ..layers.results import KEY, unwrap

LABEL_WIDTH = 116


class Form(Container[Any]):
    """A column of labelled controls that lines up with the others."""

    def __init__(self, widgets: Iterable[Widget] = (), **options: Any) -> None:
        super().__init__(widgets=list(widgets), **options)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(3)
        self._unify_label_widths()

    # magicgui has no public way to set the labels' width, and resets it whenever a row changes.
    def _unify_label_widths(self, *_: Any) -> None:
        for widget in self:
            if row := widget._labeled_widget():
                row.label_width = LABEL_WIDTH


def alive(widget: Widget) -> bool:
    """Whether the Qt side still exists."""
    try:
        widget.native.objectName()
    except RuntimeError:
        return False
    return True


def column(*widgets: Widget, **options: Any) -> Form:
    """Widgets one above another, with no labels."""
    return Form(widgets, labels=False, **options)


def holding(native: QWidget) -> Form:
    """A plain Qt widget, as a part of a form."""
    holder = column()
    holder.native.layout().addWidget(native)
    return holder


def row(*widgets: Widget, **options: Any) -> Form:
    """Widgets side by side, with no labels."""
    return Form(widgets, labels=False, layout="horizontal", **options)


def captioned(*widgets: Widget) -> Form:
    """Controls side by side, each under its label."""
    return row(*(column(Label(value=widget.label), widget) for widget in widgets))


class Folds(Form):
    """Rows of headings, of which one at a time is open below them."""

    def __init__(self, sections: Mapping[str, Widget]) -> None:
        self.sections = dict(sections)
        self.headings = {
            title: button(title, f"Show or hide: {title.lower()}.", partial(self._toggle, title))
            for title in sections
        }
        headings = list(self.headings.values())
        across = 4 if len(headings) == 4 else 3
        rows = [row(*headings[i : i + across]) for i in range(0, len(headings), across)]
        super().__init__([*rows, *sections.values()], labels=False)
        for heading in headings:
            heading.native.setStyleSheet("QPushButton { background: none; text-align: left; }")
        self.open(None)

    def open(self, title: str | None) -> None:
        """Show this section alone, or none."""
        self._opened = title
        for name, section in self.sections.items():
            section.visible = name == title
            self.headings[name].text = f"{'▾' if name == title else '▸'} {name}"

    def _toggle(self, title: str) -> None:
        self.open(None if title == self._opened else title)


def text_label(name: str) -> Label:
    """A wrapping label that never reads its text as markup."""
    label = Label(name=name)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def tooltip(text: str) -> str:
    """Qt wraps a tooltip only if it is markup."""
    return f"<p>{html.escape(text, quote=False)}</p>"


def choice(name: str, choices: Any, help: str, **options: Any) -> ComboBox:
    """A drop-down list that long entries do not widen."""
    box = ComboBox(name=name, choices=choices, tooltip=tooltip(help), **options)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(5)
    return box


def button(text: str, help: str, action: Callable[[], Any]) -> PushButton:
    """A button that calls `action`."""
    widget = PushButton(text=text, tooltip=tooltip(help))
    widget.clicked.connect(lambda: action())
    return widget


def layer_choice(
    viewer: Viewer, name: str, help: str, kinds: Any = Image, *, optional: bool = False
) -> ComboBox:
    """A list of the viewer's layers. The panel that holds it keeps it up to date."""

    def options(_: Widget) -> list[tuple[str, Any]]:
        found = [
            (layer.name, layer)
            for layer in unwrap(viewer).layers
            if isinstance(layer, kinds)
            and not layer.metadata.get(KEY, {}).keys() & {"preview", "profile"}
        ]
        return [("none", None), *found] if optional else found

    return choice(name, options, help)


def confirm(parent: QWidget, title: str, question: str) -> bool:
    """Whether the user answers yes."""
    return QMessageBox.question(parent, title, question) == QMessageBox.StandardButton.Yes


def ask_path(parent: Widget, mode: str, pattern: str) -> Path | None:
    """A file to read ("r") or write ("w"), unless the user cancels."""
    name = show_file_dialog(mode, filter=pattern, parent=parent.native)
    return Path(name) if name else None
