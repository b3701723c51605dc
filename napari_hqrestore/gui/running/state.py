"""What the Restore panel holds for an image, apart from the widgets that show it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from napari.layers import Image, Shapes

from ...core.numerics.arrays import Box
from ...core.numerics.notes import Note, warning
from ...core.psf.catalog import ESTIMATE, Blur
from ...core.settings.declaration import Settings, split_channels
from ...io.metadata import Metadata
from ...io.request.complete import with_axes
from ...io.request.estimate import in_words, is_stack, starting_blur, unknown_optics
from ...io.request.pass_through import reasons_to_pass
from ..layers.channels import describe_together
from ..layers.rectangle import rectangle_box
from ..layers.results import full_resolution
from .fit import Fit
from .order import Order, as_typed

_MAYBE_FRAMES = "If these are separate pictures, press Change and name their axis T."


class Question(ValueError):
    """A request for what only the user can know."""


@dataclass(frozen=True, eq=False)
class PanelState:
    """The user's choices. A run, the preview and a sweep all take their orders from it."""

    image: Image
    #: The layers that were split from one image, with `image` among them.
    channels: list[Image]
    blur: Blur
    settings: Settings
    #: The voxel's sides in µm, if the user has typed them.
    voxel: tuple[float, ...] | None = None
    mask: Any = None
    region: Shapes | None = None
    all_channels: bool = True
    extras: tuple[str, ...] = ()
    keep_every: int = 0
    #: The warnings of the estimate that the blur came from.
    notes: tuple[Note, ...] = ()

    @cached_property
    def _known(self) -> Metadata:
        known = describe_together(self.image, self.channels)
        return with_axes(full_resolution(self.image).shape, known, self.settings.axes)

    def start(self, asks: bool = False) -> Blur | None:
        """The microscope's blur before any fit, or None if there is no microscope.

        A plane with no optics at all is denoised, unless the caller `asks` for them.
        """
        shape, known = full_resolution(self.image).shape, self._known
        start = starting_blur(shape, known, self.blur)
        unknown = unknown_optics(shape, known, self.blur)
        if unknown and (asks or start or is_stack(shape, known)):
            may_be_frames = is_stack(shape, known) and not known.with_spatial_axes(3).voxel()
            other_way = (
                _MAYBE_FRAMES if may_be_frames else "To only remove noise, choose the blur none."
            )
            raise Question(
                f"What {'are' if unknown[1:] else 'is'} the {in_words(unknown)}? Fill in what is "
                f"marked above, and press Run. {other_way}"
            )
        return start

    def _parts(self, blur: Blur) -> dict[Image, tuple[Blur, Settings, Note | None]]:
        """Each layer's part of the values per channel, and why it is passed through, if it is."""
        count, blurs, known = len(self.channels), blur.channels(), self._known
        if count < 2 or "C" in known.axes:
            return dict.fromkeys(self.channels, (blur, self.settings, None))
        if len(blurs) not in (0, count):
            raise ValueError(
                f"The blur has {len(blurs)} values for {count} channels. Give one for each of "
                f"{', '.join(each.name for each in self.channels)}, in that order."
            )
        requests = split_channels(self.settings, count)
        reasons = reasons_to_pass(blur, requests, known.optics)
        if not self.all_channels:  # To choose one channel is to ask for it.
            reasons = [None] * count
        pairs = zip(requests, reasons, strict=True)
        requests = [replace(own, pass_through=True) if why else own for own, why in pairs]
        rows = zip(blurs or [blur] * count, requests, reasons, strict=True)
        return dict(zip(self.channels, rows, strict=True))

    def _box(self) -> Box | None:
        return None if self.region is None else rectangle_box(self.region, self.image)

    def _fit(
        self, layer: Image, start: Blur | None, request: Settings, first: Fit | None = None
    ) -> Fit:
        data, known = full_resolution(layer), as_typed(layer, request.axes, self.voxel)
        return Fit(data, known, start, self.blur, request, self._box(), first).shared(layer)

    def _own_order(self, layer: Image, box: Box | None = None) -> Order:
        start = self.start()
        parts = self._parts(start or self.blur)
        blur, request, reason = parts[layer]
        order = Order.of(layer, blur, request, self.mask, box, self.voxel)
        if request.pass_through is True or blur.model == "none" != self.blur.model:
            blur = Blur("none") if blur.model == ESTIMATE else blur
            return replace(order, blur=blur, notes=(reason,) if reason else ())
        group = self.channels if self.all_channels else [layer]
        group = [each for each in group if parts[each][1].pass_through is not True]
        others = tuple(full_resolution(each) for each in group if each is not layer)
        if self.blur.model != ESTIMATE:
            return replace(order, others=others, notes=self.notes)
        # Each channel has optics of its own, but all share a microscope, or a picture's blur.
        first = next((each for each in group if parts[each][0].is_optical), group[0])
        fit = self._fit(first, parts[first][0] if start else None, parts[first][1])
        if start and layer is not first:
            fit = self._fit(layer, blur, request, fit)
        return replace(order, others=others, blur=self.blur, fit=fit)

    def _order(self, layer: Image, box: Box | None = None) -> Order:
        if not self.settings.match_channels:
            return self._own_order(layer, box)
        peers = tuple(self._own_order(each) for each in self.channels if each is not layer)
        return replace(self._own_order(layer, box), peers=peers)

    def order(self) -> Order:
        """The order for the whole of the chosen layer."""
        return self._order(self.image)

    def orders(self) -> list[Order]:
        """The orders that Run carries out in turn."""
        layers = self.channels if self.all_channels else [self.image]
        return [self._order(layer, self._box()) for layer in layers]

    def warnings(self) -> list[Note]:
        """What is likely a mistake in a run over several channels."""
        light = self.blur.parameters.get("wavelength")
        if not isinstance(light, float) or getattr(self.start(), "model", "") == "two-photon":
            return []
        words = f"every channel was given {light:g} nm. Type one wavelength for each."
        return [warning("one-wavelength", words)]
