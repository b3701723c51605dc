"""The Split and Flip buttons, which compare an image with its restoration."""

from napari.layers import Image

from ...layers.channels import restored_channels
from ...layers.comparing.before_after import BeforeAfter
from ...running.preview import Preview
from ..panel import Panel
from ..parts import alive


class BeforeAfterButtons:
    """They act on the preview if there is one, and else on a result for each channel."""

    def __init__(self, panel: Panel, preview: Preview) -> None:
        self._panel, self._preview, self.view = panel, preview, BeforeAfter(panel.viewer)
        self.flip = panel.action(
            "Flip", "Switch between the original and its restoration.", self._flip
        )
        self.split = panel.action(
            "Split", "The original and its restoration, on either side of a line.", self._split
        )
        self.view.split_ended.connect(self._relabel)
        panel.closed.connect(self._unsplit)

    def _pairs(self) -> list[tuple[Image, Image]]:
        if self._preview.layer is not None:
            return [(self._panel.source.value, self._preview.layer)]
        if not (found := restored_channels(self._panel.viewer)):
            raise ValueError(
                "There is no result with its original. Press Run, or tick live preview."
            )
        return list(found.items())

    def pair(self) -> tuple[Image, Image]:
        """An original and its restoration. Among several channels, it is the chosen one."""
        return max(self._pairs(), key=lambda pair: pair[0] is self._panel.source.value)

    def _flip(self) -> None:
        for pair in self._pairs():
            self.view.flip(*pair)

    def _split(self) -> None:
        if self.view.is_split:
            self.view.end()
        else:
            for pair in self._pairs():
                self.view.split(*pair)
        self._relabel()

    def _unsplit(self) -> None:
        """A closed panel must not leave a dividing line that nothing can take away."""
        if self.view.is_split:
            self.view.end()

    def _relabel(self) -> None:
        if alive(self._panel):
            self.split.text = "Unsplit" if self.view.is_split else "Split"
