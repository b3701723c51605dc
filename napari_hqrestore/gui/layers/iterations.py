"""The layer of a run's earlier estimates, which is shown while its slider is short of the end."""

import weakref
from collections.abc import Callable
from typing import Any

from napari import Viewer
from napari.layers import Image

from . import results


def add_iterations(viewer: Viewer, result: Image, source: Image, stack: Any, interval: int) -> None:
    """Add the estimates over a result, and leave that result selected and in sight."""
    options = results.geometry(result) | results.appearance(result)
    layer = results.add(
        viewer,
        source,
        stack,
        name=f"{result.name} iterations",
        metadata=dict(result.metadata),
        visible=False,
        **results.with_slider(options, "iteration", interval, interval),
    )
    viewer.layers.selection.active = result
    viewer.dims.set_point(viewer.dims.ndim - layer.ndim, viewer.dims.range[-layer.ndim].stop)
    _follow_slider(weakref.ref(viewer), weakref.ref(layer), weakref.ref(result))


def _follow_slider(*references: Callable[[], Any]) -> None:
    was_early = False

    def on_point(_: Any) -> None:
        nonlocal was_early
        viewer, layer, result = (reference() for reference in references)
        if layer not in viewer.layers or result not in viewer.layers:
            viewer.dims.events.point.disconnect(on_point)
        elif (is_early := results.slider_place(viewer, layer) < len(layer.data) - 1) != was_early:
            layer.visible = was_early = is_early
            result.visible = not (is_early and results.adds_light(result))

    references[0]().dims.events.point.connect(on_point)
