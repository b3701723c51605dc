"""What the Restore panel holds for an image, apart from the widgets that show it."""

from dataclasses import dataclass, replace
from typing import Any

from napari.layers import Image, Shapes

from ...core.numerics.arrays import Box
from ...core.numerics.notes import Note, warning
from ...core.psf.catalog import Blur
from ...core.settings.declaration import Settings, split_channels
from ...io.pass_through import reasons_to_pass
from ..layers.channels import describe_together
from ..layers.describe import describe
from ..layers.rectangle import rectangle_box
from ..layers.results import full_resolution
from .order import Order


@dataclass(frozen=True, eq=False)
class PanelState:
    """The user's choices. A run, the preview and a sweep all take their orders from it."""

    image: Image
    #: The layers that were split from one image, with `image` among them.
    channels: list[Image]
    blur: Blur
    settings: Settings
    mask: Any = None
    region: Shapes | None = None
    all_channels: bool = True
    residual: bool = False
    keep_every: int = 0

    def _own_order(self, layer: Image, box: Box | None = None) -> Order:
        """A layer's order, with its own part of the values that are given per channel."""
        count, blurs = len(self.channels), self.blur.channels()
        if count < 2 or "C" in (self.settings.axes or describe(layer).axes).upper():
            return Order.of(layer, self.blur, self.settings, self.mask, box)
        if len(blurs) not in (0, count):
            raise ValueError(
                f"The blur has {len(blurs)} values for {count} channels. Give one for each of "
                f"{', '.join(each.name for each in self.channels)}, in that order."
            )
        place, requests = self.channels.index(layer), split_channels(self.settings, count)
        blur, request = blurs[place] if blurs else self.blur, requests[place]
        order = Order.of(layer, blur, request, self.mask, box)
        if not self.all_channels:  # To choose one channel is to ask for it.
            return order
        optics = describe_together(layer, self.channels).optics
        reasons = reasons_to_pass(self.blur, requests, optics)
        if reason := reasons[place]:
            return replace(order, settings=replace(request, pass_through=True), notes=(reason,))
        pairs = zip(self.channels, reasons, strict=True)
        others = (full_resolution(each) for each, why in pairs if not why and each is not layer)
        return replace(order, others=tuple(others))

    def _order(self, layer: Image, box: Box | None = None) -> Order:
        if not self.settings.match_channels:
            return self._own_order(layer, box)
        peers = tuple(self._own_order(each) for each in self.channels if each is not layer)
        return replace(self._own_order(layer, box), peers=peers)

    def order(self) -> Order:
        """The order for the chosen layer, with no region."""
        return self._order(self.image)

    def orders(self) -> list[Order]:
        """The orders that Run carries out in turn."""
        box = None if self.region is None else rectangle_box(self.region, self.image)
        layers = self.channels if self.all_channels else [self.image]
        return [self._order(layer, box) for layer in layers]

    def warnings(self) -> list[Note]:
        """What is likely a mistake in a run over several channels."""
        light = self.blur.parameters.get("wavelength")
        if not isinstance(light, float) or self.blur.model == "two-photon":
            return []
        words = f"every channel was given {light:g} nm. Type one wavelength for each."
        return [warning("one-wavelength", words)]
