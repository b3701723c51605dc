"""What a user asks for, gathered on the main thread so that a worker can carry it out."""

from dataclasses import dataclass
from typing import Any

from napari.layers import Image

from ...core.jobs.plan import Plan
from ...core.psf.catalog import Blur
from ...core.settings.declaration import Settings, as_dict
from ...io.metadata import Metadata, Request, complete
from ..layers import results
from ..layers.describe import as_blur, describe


@dataclass(frozen=True, eq=False)
class Order:
    """An image layer's data, and how to restore them."""

    data: Any
    known: Metadata
    blur: Blur
    settings: Settings
    mask: Any
    #: Where the image and the mask came from.
    origins: dict[str, Any]

    @classmethod
    def of(cls, layer: Image, kernel: Any, settings: Settings, mask: Any = None) -> "Order":
        """From layers or arrays. No pixel is read."""
        data = results.full_resolution(layer)
        origins: dict[str, Any] = {"source": results.origin(layer), "mask": results.origin(mask)}
        origins |= results.provenance(layer)
        if mask is not None and origins["mask"] is None:
            origins["mask"] = {"array": mask}
        return cls(
            data, describe(layer), as_blur(kernel), settings, results.mask_data(mask), origins
        )

    def request(self) -> Request:
        """Build the kernel, which may take a while."""
        return complete(self.data.shape, self.known, self.blur, self.settings)

    def draft(self, request: Request | None = None) -> Plan:
        """The plan, with no "auto" resolved yet."""
        request = request or self.request()
        plan = Plan(self.data, request.kernel, request.settings, self.mask)
        plan.notes += request.notes
        return plan

    def plan(self) -> Plan:
        """With every "auto" resolved, which may take a while."""
        plan = self.draft()
        plan.resolve()
        return plan

    def record(self, request: Request) -> dict[str, Any]:
        """What a result layer remembers of what was asked for."""

        def plain(blur: Blur) -> dict[str, Any]:
            return {"model": blur.model, "parameters": dict(blur.parameters), "origin": blur.origin}

        asked = {"settings": as_dict(self.settings), "blur": plain(self.blur)}
        return {"asked": asked, "blur": plain(request.blur), "known": request.known, **self.origins}
