"""The estimate of a layer's blur, made once for all the work that needs it."""

import weakref
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from napari.layers import Image

from ...core.numerics.arrays import Box
from ...core.psf.catalog import Blur
from ...core.settings.declaration import Settings
from ...io.metadata import Metadata
from ...io.request.estimate import Found, named_kind, of_microscope, of_picture
from ..layers.pixels import glance

#: How many fits a layer keeps, so that going back to earlier optics costs nothing.
KEPT = 8
_FITS: weakref.WeakKeyDictionary[Image, deque["Fit"]] = weakref.WeakKeyDictionary()


@dataclass(eq=False)
class Fit:
    """An estimate that is made when a worker first asks for it."""

    data: Any
    known: Metadata
    #: The optics to start from, or None for a picture, and the user's blur that gave them.
    start: Blur | None
    asked: Blur
    settings: Settings
    box: Box | None
    #: That of the first channel, if this is another.
    first: "Fit | None" = None
    found: Found | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self._pixels = glance(self.data)

    def get(self) -> Found:
        """What is found. The first call takes seconds."""
        if self.found is None and self.start:
            is_named = named_kind(self.known, self.asked) is not None
            first = self.first.get() if self.first and not is_named else None
            request = self.known, self.start, self.asked, self.settings, self.box, first
            self.found = of_microscope(self.data, *request)
        elif self.found is None:
            self.found = of_picture(self.data, self.known, self.box)
        return self.found

    def _key(self) -> tuple[Any, ...]:
        start = self.start and (self.start.model, self.start.parameters)
        kind, passed = self.asked.parameters.get("microscope"), self.settings.pass_through
        known = self.known
        return self._pixels, known.dimensions, known.optics, start, kind, passed, self.box

    def shared(self, layer: Image) -> "Fit":
        """The layer's earlier fit for the same request, or else this one."""
        if layer not in _FITS:
            fits = _FITS[layer] = deque(maxlen=KEPT)
            layer.events.data.connect(lambda _: fits.clear())
        earlier = next((fit for fit in _FITS[layer] if fit._key() == self._key()), None)
        if earlier is None:
            _FITS[layer].append(self)
        return earlier or self
