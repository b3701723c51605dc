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

_SIGNATURE_BYTES = 8
#: The values of dispose_op that clear a frame's area afterwards, and that restore its old content.
_DISPOSE_BACKGROUND, _DISPOSE_PREVIOUS = 1, 2


def chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The kind and the body of each of a PNG's chunks."""
    at, kind = _SIGNATURE_BYTES, b""
    while kind != b"IEND" and at + 8 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, at)
        yield kind, content[at + 8 : at + 8 + length]
        at += length + 12


def _over(top: Array, under: Array) -> Array:
    """Alpha-composite `top` over `under`. The last sample is alpha, and is not premultiplied."""
    most = np.iinfo(top.dtype).max
    shown = top[..., -1:] / most
    through = under[..., -1:] / most * (1 - shown)
    alpha = shown + through
    colour = (top[..., :-1] * shown + under[..., :-1] * through) / np.where(alpha, alpha, 1)
    return np.rint(np.concatenate([colour, alpha * most], axis=-1))


def apng_frames(content: bytes) -> Iterator[tuple[Array, float]]:
    """Each frame as it is shown, with its duration in seconds.

    A default image, which has no fcTL chunk before it, is not part of the animation.
    """
    shared: dict[bytes, bytes] = {}
    parts: list[tuple[bytes, list[bytes]]] = []
    for kind, body in chunks(content):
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
        still.write(content[:_SIGNATURE_BYTES])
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
        if disposal in (_DISPOSE_BACKGROUND, _DISPOSE_PREVIOUS):
            area[...] = before if disposal == _DISPOSE_PREVIOUS else 0
