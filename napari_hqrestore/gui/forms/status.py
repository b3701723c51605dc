"""The status line, with warnings and errors set apart."""

from napari import Viewer
from napari.utils.theme import get_theme

from ...core.jobs.messages import sentence
from ...core.numerics.notes import is_warning
from ..running.state import Question
from .parts import Form, alive, text_label


class Status(Form):
    """An error, then warnings, then plain text. Each has the full width, and no room if empty."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self.plain, self.warning, self.error = map(text_label, ("plain", "warning", "error"))
        self._parts = self.plain, self.warning, self.error
        super().__init__(self._parts[::-1], labels=False)
        viewer.events.theme.connect(self._on_theme)
        self._on_theme()
        self.tell()

    @property
    def value(self) -> str:
        """All that is said. Setting it shows plain text."""
        return "\n".join(label.value for label in self._parts if label.value)

    @value.setter
    def value(self, text: str) -> None:
        self.tell(text)

    def tell(self, *parts: str) -> None:
        """Show the parts as one text. Those that are warnings get a line each, above it."""
        plain = " ".join(part for part in parts if not is_warning(part)).strip()
        self._show(plain, "\n".join(filter(is_warning, parts)), "")

    def fail(self, text: str) -> None:
        """Show an error, in place of all else."""
        self._show("", "", text)

    def refuse(self, error: Exception) -> None:
        """Show why something was not done. A question to the user is no error."""
        if isinstance(error, Question):
            self._show("", str(error), "")
        else:
            self.fail(sentence(error))

    def _show(self, *texts: str) -> None:
        for label, text in zip(self._parts, texts, strict=True):
            label.value, label.visible = text, bool(text)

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
