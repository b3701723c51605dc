"""DeltaVision, through mrc."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.numerics.arrays import Array
from ..channels import Channel
from ..optics import TRANSMITTED, Optics, immersion_index
from ..source import Refusal, Source
from .common import Fetch, library, make_metadata, make_source, number, unsupported

HEADER_BYTES = 1024


@contextmanager
def _opened(path: Path, position: int, count: int) -> Iterator[Fetch]:
    with library("mrc", path).DVFile(path) as file:

        def fetch(place: Mapping[str, Any]) -> Array:
            place = {**place, "T": place.get("T", 0) * count + position}
            rows = file.data[..., ::-1, :]  # The file stores the bottom row first.
            # A copy, since the data is mapped only while the file is open.
            return np.array(rows[tuple(place.get(axis, 0) for axis in file.axes)])

        yield fetch


def _records(file: Any, axis: str) -> list[Any]:
    """The extended headers of the planes along an axis, if mrc can read their layout."""
    header, order = file.hdr, file.axes[:3]
    whole = header.ext_hdr_len >= 4 * (header.n_ints + header.n_floats) * header.n_sections
    if not (whole and header.n_ints == 8 and header.n_floats >= 14 and file.dtype.isnative):
        return []
    stride = math.prod(file.shape[order.index(axis) + 1 : 3])
    return [file.ext_hdr.frame(i * stride) for i in range(file.sizes[axis])]


def _positions(file: Any, frames: list[Any]) -> int:
    """The number of stage positions, which the format stores as time points.

    A move of more than half the field of view is taken for another position.
    """
    xy = np.array([(frame.stageXCoord, frame.stageYCoord) for frame in frames])
    half_field = min(file.hdr.width * file.hdr.dx, file.hdr.height * file.hdr.dy) / 2
    if len(xy) < 2 or half_field <= 0 or math.dist(xy[0], xy[1]) <= half_field:
        return 1
    periods = (n for n in range(2, len(xy)) if len(xy) % n == 0)
    return next((n for n in periods if np.abs(xy[n:] - xy[:-n]).max() <= half_field), len(xy))


def open_dv(path: Path) -> list[Source]:
    """An image for each stage position."""
    mrc = library("mrc", path)
    if path.stat().st_size > HEADER_BYTES and not mrc.DVFile.is_supported_file(path):
        raise Refusal(f"{path.name} is not a DeltaVision image: check it, or export it as TIFF.")
    try:
        file = mrc.DVFile(path)
    except KeyError as error:
        raise unsupported(path, f"pixels of type {error}") from error
    with file:
        header = file.hdr
        if file.dtype.kind == "c":
            raise unsupported(path, "complex numbers")
        lens = library("mrc.lenses", path).D.get(header.lens_num, {})
        waves = [getattr(header, f"wave{c + 1}", 0) for c in range(header.nc)]
        excitations = [number(each.exWavelen) for each in _records(file, "C")] or [0.0] * header.nc
        channels = [
            # A negative wavelength stands for the polariser of DIC, in the filter's place.
            Channel(f"{wave} nm", None, Optics("widefield", wavelength=wave, excitation=excitation))
            if wave > 0
            else Channel(optics=Optics(TRANSMITTED if wave else None))
            for wave, excitation in zip(waves, excitations, strict=True)
        ]
        frames, heights = _records(file, "T"), [each.stageZCoord for each in _records(file, "Z")]
        count = _positions(file, frames)
        # Each step of processing adds a title to the header, which mrc does not hand out.
        is_deconvolved = b"DECON" in np.fromfile(path, "u1", HEADER_BYTES).tobytes().upper()
        sizes, sources = file.sizes | {"T": header.nt // count}, []
        for position in range(count):
            own = frames[position::count]
            known = make_metadata(
                sizes,
                # Single precision holds seven digits.
                {r: number(f"{s:.7g}") for r, s in zip("XYZ", file.voxel_size, strict=True)},
                channels,
                lens=Optics(
                    None, number(lens.get("lensNA")), immersion_index(lens.get("immersion"))
                ),
                descending=bool(heights) and heights[-1] < heights[0],
                times=[number(frame.timeStampSeconds) for frame in own],
                stage={r: number(getattr(own[0], f"stage{r}Coord")) for r in "XYZ" if own},
            )
            known = replace(known, is_deconvolved=is_deconvolved)
            name = f"position {position + 1}" if count > 1 else ""
            opener = partial(_opened, path, position, count)
            sources.append(make_source(path, sizes, file.dtype, opener, known, name))
    return sources
