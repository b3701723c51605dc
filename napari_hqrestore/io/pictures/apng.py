"""Puts an animated PNG's frames together.

Pillow and imagecodecs both darken a half-transparent frame that is laid over another, and Pillow
drops the low byte of 16-bit colour.
"""

import io
import struct
from collections.abc import Iterator

import imagecodecs
import numpy as np
from PIL import PngImagePlugin

from ...core.numerics.arrays import Array

_SIGNATURE = 8
#: What becomes of a frame's area afterwards, by the standard's numbers.
_CLEARED, _RESTORED = 1, 2


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    at, kind = _SIGNATURE, b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", content, at)
        yield kind, content[at + 8 : at + 8 + length]
        at += length + 12


def _over(top: Array, under: Array) -> Array:
    """The last sample is alpha, by which the colours are not multiplied."""
    most = np.iinfo(top.dtype).max
    shown = top[..., -1:] / most
    through = under[..., -1:] / most * (1 - shown)
    alpha = shown + through
    colour = (top[..., :-1] * shown + under[..., :-1] * through) / np.where(alpha, alpha, 1)
    return np.rint(np.concatenate([colour, alpha * most], axis=-1))


def apng_frames(content: bytes) -> Iterator[tuple[Array, float]]:
    """Each frame as it is shown, with its seconds. A picture with no fcTL before it is no frame."""
    shared: dict[bytes, bytes] = {}
    parts: list[tuple[bytes, list[bytes]]] = []
    for kind, body in _chunks(content):
        if kind in (b"IHDR", b"PLTE", b"tRNS"):
            shared[kind] = body
        elif kind == b"fcTL":
            parts.append((body, []))
        elif kind in (b"IDAT", b"fdAT") and parts:
            parts[-1][1].append(body[4 * (kind == b"fdAT") :])
    canvas = None
    for control, data in parts:
        width, height, x, y, ticks, rate, disposal, blend = struct.unpack(">4x4I2H2B", control)
        still = io.BytesIO()
        still.write(content[:_SIGNATURE])
        own = {b"IHDR": control[4:12] + shared[b"IHDR"][8:], b"IDAT": b"".join(data), b"IEND": b""}
        for kind, body in (shared | own).items():
            PngImagePlugin.putchunk(still, kind, body)
        patch = imagecodecs.png_decode(still.getvalue())
        if canvas is None:
            size = struct.unpack_from(">II", shared[b"IHDR"])[::-1]
            canvas = np.zeros(size + patch.shape[2:], patch.dtype)
        area = canvas[y : y + height, x : x + width]
        before = area.copy()
        area[...] = _over(patch, area) if blend and patch.shape[2:] in ((2,), (4,)) else patch
        yield canvas.copy(), ticks / (rate or 100)
        if disposal in (_CLEARED, _RESTORED):
            area[...] = before if disposal == _RESTORED else 0
