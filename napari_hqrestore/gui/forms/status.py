"""The status line, with warnings and errors set apart."""

import re

from napari import Viewer
from napari.utils.theme import get_theme

from .controls import Form, alive, text_label


class Status(Form):
    """Plain text, then warnings, then an error. Each has the full width, and no room if empty."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self._text = viewer, ""
        self.plain, self.warning, self.error = map(text_label, ("plain", "warning", "error"))
        super().__init__([self.plain, self.warning, self.error], labels=False)
        viewer.events.theme.connect(self._on_theme)
        self._on_theme()
        self.value = ""

    @property
    def value(self) -> str:
        """All that is said. A warning runs from "Warning:" to the end of its line."""
        return self._text

    @value.setter
    def value(self, text: str) -> None:
        parts = [part.strip() for part in re.split(r"\n+|(?=Warning:)", text) if part.strip()]
        warnings = [part for part in parts if part.startswith("Warning:")]
        plain = [part for part in parts if part not in warnings]
        self._show(text, "\n".join(plain), "\n".join(warnings), "")

    def fail(self, text: str) -> None:
        """Show an error, in place of all else."""
        self._show(text, "", "", text)

    def _show(self, text: str, *parts: str) -> None:
        self._text = text
        for label, part in zip((self.plain, self.warning, self.error), parts, strict=True):
            label.value, label.visible = part, bool(part)

    def _on_theme(self) -> None:
        if alive(self):
            theme = get_theme(self._viewer.theme)
            # As a tint: yellow letters cannot be read on light grey, nor dark red ones on black.
            for label, colour in ((self.warning, theme.warning), (self.error, theme.error)):
                rgb = ", ".join(map(str, colour.as_rgb_tuple()[:3]))
                label.native.setStyleSheet(
                    f"QLabel {{ background: rgba({rgb}, 70); padding: 2px; "
                    f"border-left: 4px solid rgb({rgb}); }}"
                )
