"""Lays out the pages of a ScanImage TIFF. tifffile takes several volumes for one deep stack.

The pages run through the saved channels, then a slice's frames, then the slices. Each volume of a
fast stack ends in frames that were scanned while the focus flew back.
"""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...core.numerics.arrays import Array
from ...core.numerics.notes import Note, info
from ..metadata import Axis
from ..source import Refusal


def settings_of(page: Any) -> dict[str, Any]:
    """The settings of a ScanImage of 2016 or later, or nothing for any other file."""
    with suppress(ValueError):  # The file is then read as tifffile lays it out.
        if page.software.startswith("SI.") and "SI.hChannels.channelSave" in page.software:
            return dict(tifffile.matlabstr2py(page.software))
    return {}


def _count(settings: dict[str, Any], *names: str, least: int = 1) -> int:
    """The first of some settings that is a finite number."""
    values = (settings.get(f"SI.{name}") for name in names)
    finite = (int(v) for v in values if isinstance(v, int | float) and math.isfinite(v))
    return max(next(finite, least), least)


def layout(file: Any) -> tuple[Array, str, list[Note]]:
    """The number of the page at each index, those axes' letters, and a note on the other pages."""
    settings, name = settings_of(file.pages.first), Path(file.filehandle.path).name
    channels = max(int(np.size(settings["SI.hChannels.channelSave"])), 1)
    pages = np.arange(len(file.pages) // channels * channels).reshape(-1, channels)
    slices = _count(settings, "hStackManager.actualNumSlices", "hStackManager.numSlices")
    repeats = _count(settings, "hStackManager.framesPerSlice")
    flyback = _count(settings, "hFastZ.numDiscardFlybackFrames", least=0)
    averaged = _count(settings, "hScan2D.logAverageFactor")
    if not settings.get("SI.hStackManager.enable", True):  # Its other settings are then stale.
        slices, flyback = 1, 0
    if not settings.get("SI.hFastZ.enable"):
        flyback = 0
    if slices == 1 and (averaged > 1 or not flyback):
        kept, axes = pages, "TC"
    elif repeats % averaged or flyback % averaged:
        raise Refusal(f"{name} averages frames from different depths: log it without averaging.")
    else:
        # A later file of a long recording may begin in the middle of a volume.
        first = re.search(r"frameNumberAcquisition = (\d+)", file.pages.first.description)
        repeats, flyback = repeats // averaged, flyback // averaged
        cycle, before = slices * repeats + flyback, (int(first[1]) - 1) // averaged if first else 0
        pages = pages[-before % cycle :]
        # If the first volume was not finished, its whole slices are the stack.
        volumes = max((len(pages) + flyback) // cycle, 1)
        slices = min(slices, len(pages) // repeats)
        if not slices:
            raise Refusal(f"{name} holds no whole slice: join it to the rest of its recording.")
        frames = np.arange(volumes)[:, None] * cycle + np.arange(slices * repeats)
        kept, axes = pages[frames].reshape(volumes, slices, repeats, channels), "ZTC"
        if volumes > 1:
            kept, axes = kept.swapaxes(1, 2).reshape(-1, slices, channels), "TZC"
    words = (
        f"{len(file.pages) - kept.size} of the {len(file.pages)} pages were left out, since they "
        "show the focus flying back or an unfinished volume."
    )
    notes = [info("left-out", words)] if kept.size < len(file.pages) else []
    return kept.reshape(kept.shape[-len(axes) :]), axes, notes


def series_of(file: Any) -> Any:
    """The file's one series."""
    numbers, axes, _ = layout(file)
    page, frames = file.pages.first, file.series[0].pages
    pages = [frames[number] for number in numbers.ravel().tolist()]
    shape = (*numbers.shape, *page.shape)
    return tifffile.TiffPageSeries(pages, shape, page.dtype, axes + page.axes, kind="scanimage")


def depth_axis(page: Any) -> Axis:
    """The Z axis, which has a step if the slices' heights are stated and evenly spaced."""
    stated = settings_of(page).get("SI.hStackManager.zs", 0)
    steps = np.diff(np.unique(stated)) if np.ndim(stated) == 1 else np.empty(0)
    is_even = steps.size and np.allclose(steps, steps.mean(), 0.01, 0)
    return Axis.stated("Z", float(f"{steps.mean():.6g}") if is_even else None, "micrometer")
