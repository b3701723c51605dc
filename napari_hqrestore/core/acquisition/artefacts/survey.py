"""Searches one channel for each kind of artefact in turn, with the earlier kinds corrected."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array, Box, Shape
from ...settings.declaration import Settings
from ..acquire import Acquisition
from . import patches
from .dead_lines import are_drawn, find_dead_lines
from .dropped_planes import find_dropped_planes, find_untaken_planes
from .fill import find_fill
from .flicker import find_flicker
from .patches import Patch, Reader
from .record import KINDS, Artefacts, as_floats
from .smeared_clipping import find_smeared_clipping
from .stripes import find_stripes

#: Of a series with more samples, a few stacks are searched, and the rest only if those show faults.
LONG_SERIES, FEW_STACKS = 2**28, 6
#: A field with a shorter side than this holds too little to judge by.
LEAST_SIDE = 12


def _corrected(found: Artefacts, parts: list[Patch], stack: int = 0) -> list[Patch]:
    if not found:
        return parts
    return [Patch(found.corrected(part.values, stack, part.corner), part.corner) for part in parts]


def _in_all_planes(
    read: Reader, stacks: int, shape: Shape, kernel: Array, kinds: Collection[str]
) -> Artefacts:
    """The artefacts that all planes share: fill, dead lines, smeared clipping and stripes."""
    found = Artefacts()
    sheets = raw = patches.sheets(read, stacks, shape)
    blur, is_grey = max(kernel.shape[1:]), len(sheets[0].values) == 1
    if "fill_areas" in kinds and (blur > 1 or is_grey):
        # A noisy grey picture has passed a lens, though its blur is not given.
        spread = kernel.sum(0) if blur > 1 else np.full((3, 3), 1 / 9)
        found = Artefacts(fills=find_fill([sheet.values[:, 0] for sheet in sheets], spread))
        sheets = _corrected(found, sheets)
    if "dead_lines" in kinds:
        rows, columns = (find_dead_lines(raw, sheets, axis, shape[axis]) for axis in (1, 2))
        sheets = _corrected(Artefacts(rows=rows, columns=columns), sheets)
        is_figure = are_drawn(raw, rows, columns, shape[1:])
        found = replace(found, rows=rows, columns=columns, are_drawn=is_figure)
    # Colour has had a tone curve since any such correction. With no blur, nothing is won back.
    if "smeared_clipping" in kinds and blur > 1 and is_grey:
        numbers = patches.evenly(stacks, 2) if shape[0] > 3 else []
        cores = [core for stack in numbers for core in patches.cores(read, stack, shape)]
        ceiling = find_smeared_clipping(sheets, _corrected(found, cores), shape[1:])
        found = replace(found, ceiling=ceiling)
    # Demosaicing has spread the stripes of a colour camera over several lines.
    if "stripes" in kinds and is_grey:
        found = replace(found, stripes=find_stripes(sheets))
    return found


def _add_along_z(
    found: Artefacts,
    cores: list[Patch],
    stack: int,
    profile: Array,
    kinds: Collection[str],
    top: float,
) -> None:
    """Add one stack's dropped planes and flicker."""
    windows = [core.values.mean(axis=0) for core in cores]
    noise, size = patches.grain(windows), sum(window[0].size for window in windows)
    means = patches.along_z(windows)
    if "dropped_planes" in kinds:
        if dropped := find_dropped_planes(means, noise, size, profile):
            found.dropped[stack] = dropped
        if not set(untaken := find_untaken_planes(means, noise)) <= set(dropped):
            found.untaken[stack] = untaken
    if "flicker" not in kinds:
        return
    # Where any plane is clipped, the others cannot be compared with it.
    tops = [(np.maximum if found.ceiling else np.fmax).reduce(w, axis=0) for w in windows]
    highest = max(float(np.fmax.reduce(each, axis=None, initial=-np.inf)) for each in tops)
    if sum(np.count_nonzero(window == highest) for window in windows) >= 4:
        top = highest
    if found.ceiling or top == highest:
        pairs = zip(windows, tops, strict=True)
        means = patches.along_z([np.where(t < top, w, np.nan) for w, t in pairs])
    means[found.missing(stack)] = np.nan
    if flicker := find_flicker(means, float(np.median(noise)), profile, top):
        found.flicker[stack] = flicker


# Values that overflow are refused later, when the data are scaled for the solver.
@np.errstate(over="ignore", invalid="ignore")
def find_artefacts(acquisition: Acquisition, channel: int, request: Settings) -> Artefacts:
    """Search a channel for each kind of artefact that its request allows."""
    layout, dtype = acquisition.layout, np.dtype(acquisition.image.dtype)
    kinds, axes = [kind for kind in KINDS if getattr(request, kind)], layout.zyx
    shape = (1, *(layout.shape[axis] for axis in axes))[-3:]
    if not kinds or len(axes) not in (2, 3) or min(shape[1:]) < LEAST_SIDE:
        return Artefacts()
    indices = list(layout.indices(channel))
    stacks, kernel = len(indices), acquisition.as_zyx(acquisition.kernels[channel][None])[0]
    top = float(np.iinfo(dtype).max) if dtype.kind in "ui" else np.inf

    def read(stack: int, box: Box) -> Patch:
        parts = dict(zip(axes, box[-len(axes) :], strict=True))
        index = layout.within(indices[stack], tuple(parts[axis] for axis in layout.spatial))
        values = as_floats(acquisition.as_zyx(acquisition.read(index)))
        values[np.isinf(values)] = np.nan
        return Patch(values, tuple(part.start for part in box))

    shared = _in_all_planes(read, stacks, shape, kernel, kinds)
    found = replace(shared, dropped={}, untaken={}, flicker={})
    if shape[0] < 4 or not {"dropped_planes", "flicker"} & set(kinds):
        return found
    first = patches.evenly(stacks, FEW_STACKS)
    for numbers in (first, sorted(set(range(stacks)) - set(first))):
        for stack in numbers:
            cores = _corrected(shared, list(patches.cores(read, stack, shape)))
            _add_along_z(found, cores, stack, kernel.sum(axis=(1, 2)), kinds, top)
        if stacks * math.prod(shape) > LONG_SERIES and not (
            found.dropped or found.untaken or found.flicker
        ):
            break
    return found
