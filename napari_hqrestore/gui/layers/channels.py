"""The channels of an image that napari has split into layers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from ...io.metadata import Metadata
from ...io.optics import TRANSMITTED
from .describe import SPLIT_NAME, address, describe, file_channel, is_input, owner
from .results import KEY, full_resolution, restored, source_of, versions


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
    """What is known of a layer, with the optics of all its image's channels."""
    known = describe(layer)
    if len(channels) < 2 or "C" in known.axes:
        return known
    return replace(known, optics=tuple(describe(each).optics_of(1)[0] for each in channels))


def restored_channels(viewer: Viewer) -> dict[Image, Image]:
    """By source layer, the selected result or the topmost, and one for each of its other channels.

    Results of the same run come before those of other runs.
    """
    found = [layer for layer in restored(viewer) if source_of(layer) in viewer.layers]
    if not found:
        return {}
    run = found[0].metadata[KEY].get("run")
    found.sort(key=lambda layer: layer.metadata[KEY].get("run") != run)
    first: Any = source_of(found[0])
    by_source = {source_of(layer): layer for layer in reversed(found)}
    return {each: by_source[each] for each in channels_of(viewer, first) if each in by_source}


def is_side_channel(viewer: Viewer, layer: Image) -> bool:
    """Whether a layer is transmitted light beside other channels, which a run leaves alone."""
    return (
        describe(layer).optics_of(1)[0].kind == TRANSMITTED and len(channels_of(viewer, layer)) > 1
    )


def likeliest_input(viewer: Viewer) -> Image | None:
    """The image that the user most likely means. It is never one that this plugin made."""
    active = viewer.layers.selection.active
    layers = [source_of(active), active, *reversed(viewer.layers)]
    inputs = [layer for layer in layers if is_input(layer) and layer in viewer.layers]

    def unlikeliness(layer: Image) -> tuple[bool, bool]:
        is_shown = any(each.visible for each in versions(viewer.layers, layer))
        return not is_shown, is_side_channel(viewer, layer)

    return min(inputs, key=unlikeliness, default=None)
