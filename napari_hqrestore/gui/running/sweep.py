"""One setting at several values, side by side on a slider."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer

from ...core.jobs import regions
from ...core.numerics.arrays import Array, Box
from ...core.psf.catalog import PARAMETERS
from ...core.settings.declaration import SPECS, Settings
from ...core.settings.spec import Spec
from ..layers import results
from ..layers.limits import follow_peak
from ..layers.view import capped, visible_box
from .order import Order
from .run import ViewerTask, brightens
from .task import Action


def spec_of(name: str) -> Spec:
    """The declaration of a setting, or of a parameter of the blur."""
    return SPECS[name] if name in SPECS else PARAMETERS[name][1]


def around(name: str, value: Any) -> list[Any]:
    """The values that are worth a look, near the present one."""
    spec = spec_of(name)
    if spec.kind is None:
        return [option for option in spec.choices if option != "auto"]
    if not isinstance(value, float) or not (value or name == "angle"):
        raise ValueError(f"{name} has no single value to vary. List the values to try.")
    steps = np.arange(-3, 4)
    ratio = 2.0 if name in SPECS else 1.12
    values = value + 4.0 * steps if name == "angle" else value * ratio**steps
    return [float(f"{v:.3g}") for v in values if spec.low <= v <= spec.high]


class Sweep(ViewerTask):
    """Restores the visible region once for each value."""

    def __init__(
        self,
        viewer: Viewer,
        order: Order,
        name: str,
        values: list[Any],
        report: Callable[[float, str], None],
    ) -> None:
        super().__init__(viewer, order.layer)
        self.name, self.values = name, values
        self._order, self._report = order, report
        self._box = visible_box(viewer, order.layer)

    def _present(self, used: Settings) -> Any:
        if self.name not in SPECS:
            return self._order.complete().blur.parameters.get(self.name, PARAMETERS[self.name][0])
        return getattr(self._order.settings if self.name == "strength" else used, self.name)

    def work(self) -> Iterator[Action]:
        order, name = self._order, self.name
        base = order.plan()
        box = capped(self._box, base.acquisition)
        self.values = self.values or around(name, self._present(base.settings))
        frames: list[Array] = []
        for value in self.values:
            yield partial(self._report, len(frames) / len(self.values), f"{name} {value}…")
            if name == "strength":
                plan = base.stronger(value / order.settings.strength)
            elif name in SPECS:
                settings = replace(order.settings, **{name: value})
                plan = replace(order, settings=settings).plan()
            else:
                blur = replace(order.blur, parameters={**order.blur.parameters, name: value})
                plan = replace(order, blur=blur).plan()
            job, outer = regions.rough_job(plan, box)
            frames.append(job.run().image[regions.relative(box, outer)])
        yield partial(self._show, np.stack(frames), box, brightens(base.settings))

    def _show(self, stack: Array, box: Box, is_bright: bool) -> None:
        options = results.patch(self.source, box)
        self.layer = results.add(
            self._viewer,
            self.source,
            stack,
            name=f"{self.source.name} {self.name} sweep",
            metadata={results.KEY: {"sweep": self.name, "values": self.values}},
            **results.with_slider(options, self.name, 0, 1),
        )
        results.outline(self.layer)
        if is_bright:
            follow_peak(self.layer, stack)
        self._report(1, f"Move the {self.name} slider under the picture, then press Adopt.")
