"""The channels of an image that napari has split into layers, restored one after another."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from napari import Viewer
from napari.layers import Image

from ...core.psf.catalog import PARAMETERS, Blur
from ...core.settings.declaration import Settings, for_channel
from ...io.metadata import Metadata
from ..layers.describe import SPLIT_NAME, address, describe, file_channel, owner
from ..layers.results import KEY, full_resolution, versions
from .run import Run


def _siblings(one: Image, other: Image) -> bool:
    a, b = full_resolution(one), full_resolution(other)
    if one.rgb or other.rgb or a.shape != b.shape or KEY in other.metadata:
        return False
    if not np.array_equal([one.scale, one.translate], [other.scale, other.translate]):
        return False
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and owner(a) is owner(b):
        return a.strides == b.strides and not np.shares_memory(a, b)
    first, second = (SPLIT_NAME.fullmatch(layer.name) for layer in (one, other))
    if first and second:
        return first[1] == second[1]
    # A reader that gives a layer for each channel gives each a colour too.
    same_file = one.source.path is not None and one.source.path == other.source.path
    same_image = same_file and describe(one).name == describe(other).name
    return same_image and one.colormap.name != other.colormap.name


def channels_of(viewer: Viewer, layer: Image) -> list[Image]:
    """The layers that were split from one image with this one, in the image's order."""
    images = [each for each in viewer.layers if isinstance(each, Image)]
    found = [each for each in images if each is layer or _siblings(layer, each)]
    arrays = [full_resolution(each) for each in found]
    places = [file_channel(each) for each in found]
    if None in places and all(isinstance(a, np.ndarray) for a in arrays):
        shared = all(owner(a) is owner(arrays[0]) for a in arrays)
        places = [address(a) if shared else None for a in arrays]
    if None in places:
        names = [SPLIT_NAME.fullmatch(each.name) for each in found]
        places = [int(name[2]) if name else 0 for name in names]
    return [found[i] for i in np.argsort(np.array(places), kind="stable")]


def describe_together(layer: Image, channels: Sequence[Image]) -> Metadata:
    """What is known of a layer, with the wavelengths of all its image's channels."""
    known, each = describe(layer), [describe(channel).optics for channel in channels]
    optics = dict(known.optics)
    for name in ("wavelength", "excitation"):
        values = tuple(own.get(name) for own in each)
        if None not in values and len(set(values)) > 1:
            optics[name] = values
    return replace(known, optics=optics)


def share(
    layer: Image, channels: Sequence[Image], blur: Blur, settings: Settings
) -> tuple[Blur, Settings]:
    """A layer's own part of the values that are given per channel."""
    if len(channels) < 2 or "C" in (settings.axes or describe(layer).axes).upper():
        return blur, settings
    place, own = channels.index(layer), dict(blur.parameters)
    for name, value in blur.parameters.items():
        if blur.is_optical and PARAMETERS[name][1].per == "channel" and isinstance(value, tuple):
            if len(value) != len(channels):
                raise ValueError(
                    f"{name} has {len(value)} values for {len(channels)} channels. Give one "
                    f"for each of {', '.join(each.name for each in channels)}, in that order."
                )
            own[name] = value[place]
    return replace(blur, parameters=own), for_channel(settings, place, len(channels))


class Series:
    """Runs that take turns, so that only one holds its working memory."""

    def __init__(self, viewer: Viewer, starts: Sequence[tuple[Image, Callable[[], Run]]]) -> None:
        self._viewer, self._waiting = viewer, list(starts)
        self.sources = [source for source, _ in starts]
        #: Each source that has had its turn, and its run.
        self.runs: list[tuple[Image, Run]] = []

    def _tuck(self, source: Image, run: Run) -> None:
        """The first channel is opaque. Left on top, its result would hide the other channels."""
        layers = self._viewer.layers
        if source in layers and run.layer in layers:
            below = [layers.index(v) for v in versions(layers, source) if v is not run.layer]
            place = layers.index(run.layer)
            if under := [index for index in below if index < place]:
                layers.move(place, max(under) + 1)

    def advance(self) -> Run | None:
        """Start the next run, unless there is none or the last was stopped or failed."""
        if self.runs:
            self._tuck(*self.runs[-1])
        if self.runs and (self.runs[-1][1].error or not self.runs[-1][1].complete):
            return None
        while self._waiting:
            source, start = self._waiting.pop(0)
            if source in self._viewer.layers:
                self.runs.append((source, start()))
                return self.runs[-1][1]
        return None
