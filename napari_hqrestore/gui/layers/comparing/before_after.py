"""Compares an original with its restoration, in turn or on either side of a dividing line."""

from dataclasses import dataclass, field
from typing import Any

from napari import Viewer
from napari.layers import Image
from psygnal import Signal

from .. import results
from ..canvas import canvas_of
from .divider import LEFT, RIGHT, Divider


@dataclass(eq=False)
class _Pair:
    source: Image
    result: Image
    #: The earlier visibility of each layer that has been shown or hidden for this pair.
    before: dict[Image, bool] = field(default_factory=dict)

    def set_visible(self, layer: Image, visible: bool) -> None:
        if layer.visible != visible:
            self.before.setdefault(layer, layer.visible)
            layer.visible = visible


class BeforeAfter:
    """Flips or splits the view, and changes only what is drawn.

    Channels with additive blending can be compared at the same time.
    """

    #: Emitted when the line is removed, also because a layer was deleted or a newer result arrived.
    split_ended = Signal()

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = results.unwrap(viewer)
        self._pairs: list[_Pair] = []
        self._divider: Divider | None = None
        self._viewer.layers.events.inserted.connect(self._on_inserted)
        self._viewer.layers.events.removed.connect(self._on_removed)

    @property
    def is_split(self) -> bool:
        """Whether the line is on the canvas."""
        return self._divider is not None

    def flip(self, source: Image, result: Image) -> None:
        """Show the original if the result can be seen, and otherwise the result."""
        source, result = self._checked(source, result)
        if self.is_split:
            self.end()
        showing = result.visible and not self._obscuring(result, source)
        pair = self._begin(source, result)
        if showing:
            pair.set_visible(result, False)
        self._reveal(pair, source if showing else result)

    def split(self, source: Image, result: Image) -> None:
        """Show the original to the left of a line that can be dragged, and the result right."""
        source, result = self._checked(source, result)
        if (canvas := canvas_of(self._viewer)) is None:
            raise ValueError("Split needs a viewer with a window.")
        if self._viewer.canvas.grid.enabled:
            raise ValueError("Split needs the layers on top of each other. Turn the grid off.")
        if not self.is_split:
            self.end()
        pair = self._begin(source, result)
        for layer in (source, result):
            self._reveal(pair, layer, keep=(source, result))
        self._divider = self._divider or Divider(canvas)
        self._divide()

    def end(self) -> None:
        """Take the line away, and show the layers that were shown before."""
        self._drop(self._pairs)

    def _checked(self, source: Image, result: Image) -> tuple[Image, Image]:
        source, result = results.unwrap(source), results.unwrap(result)
        if result is None or result is source or result not in self._viewer.layers:
            raise ValueError("There is no result to compare. Press Run, or tick live preview.")
        if source is None or source not in self._viewer.layers:
            raise ValueError(f"The original of {result.name} has been deleted. Open it again.")
        return source, result

    def _begin(self, source: Image, result: Image) -> _Pair:
        def is_other_channel(pair: _Pair) -> bool:
            layers = pair.source, pair.result, source, result
            channels = results.adds_light(pair.result) or results.adds_light(result)
            return channels and len(set(layers)) == len(layers)

        self._restore_visibility([pair for pair in self._pairs if not is_other_channel(pair)])
        self._pairs.append(_Pair(source, result))
        return self._pairs[-1]

    def _obscuring(self, layer: Image, source: Image) -> list[Image]:
        """The visible images that cover a layer, or are versions of it that mix with it."""
        layers = list(self._viewer.layers)
        above = layers[layers.index(layer) + 1 :]
        found = [each for each in above if isinstance(each, Image) and not results.adds_light(each)]
        versions = results.versions(layers, source)
        found += [each for each in versions if results.adds_light(layer) or each in above]
        return [each for each in found if each.visible and each is not layer]

    def _reveal(self, pair: _Pair, layer: Image, keep: tuple[Image, ...] = ()) -> None:
        others = self._obscuring(layer, pair.source)
        if results.adds_light(pair.source) and not results.adds_light(pair.result):
            # A channel's preview shows that channel alone, and so must its original.
            images = [each for each in self._viewer.layers if isinstance(each, Image)]
            others = images if layer is pair.source else others
        for other in others:
            if other is not layer and other not in keep:
                pair.set_visible(other, False)
        pair.set_visible(layer, True)

    def _restore_visibility(self, pairs: list[_Pair]) -> None:
        layers = self._viewer.layers
        for pair in pairs[::-1]:
            self._pairs.remove(pair)
            for layer, visible in pair.before.items():
                if layer in layers:
                    layer.visible = visible
            if pair.result not in layers:
                results.uncover(layers, pair.source)

    def _divide(self) -> None:
        if self._divider is None:
            return
        if not self._pairs:
            divider, self._divider = self._divider, None
            divider.remove()
            self.split_ended.emit()
            return
        sides, index = {}, self._viewer.layers.index
        for pair in self._pairs:
            source, result = pair.source, pair.result
            sides[result] = RIGHT
            # Around a preview or a rectangle, the original stays visible on both sides.
            patch = result.bounding_box.visible and index(result) > index(source)
            if results.adds_light(result) or not patch:
                sides[source] = LEFT
        self._divider.divide(sides)

    def _on_inserted(self, event: Any) -> None:
        self._drop([pair for pair in self._pairs if pair.source is results.source_of(event.value)])

    def _on_removed(self, event: Any) -> None:
        self._drop([pair for pair in self._pairs if event.value in (pair.source, pair.result)])

    def _drop(self, pairs: list[_Pair]) -> None:
        if pairs:
            self._restore_visibility(pairs)
            self._divide()
