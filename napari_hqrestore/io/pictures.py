"""PNG and JPEG in and out, and the colour rules that they share with TIFF."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, ImageCms, JpegImagePlugin, PngImagePlugin

from ..core.numerics.arrays import Array
from .metadata import Axis, Metadata
from .outgoing import Outgoing
from .source import MOST_AT_ONCE, Source, check_claim

ORIENTATION = 274
#: Pixels per byte that neither format's compression can exceed.
_DENSEST = 10_000
#: The signature and the IHDR chunk.
_PNG_HEADER = 33
#: The highest that Pillow's manual advises.
JPEG_QUALITY = 95
#: libjpeg's longest side, and about the most dots per inch that the header holds.
JPEG_MOST = 65_500
_COMMENT_BYTES = 65_533


def from_cmyk(inks: Array, profile: bytes | None) -> Array:
    """sRGB from 8-bit inks, through their profile if they have one."""
    picture = Image.frombytes("CMYK", inks.shape[1::-1], inks.tobytes())
    if profile:
        target = ImageCms.createProfile("sRGB")
        return np.asarray(
            ImageCms.profileToProfile(picture, io.BytesIO(profile), target, outputMode="RGB")
        )
    return np.asarray(picture.convert("RGB"))


def open_picture(path: Path) -> Source:
    """The content decides between the two formats, whatever the name says."""
    content = path.read_bytes()
    png = content.startswith(b"\x89PNG") or (path.suffix == ".png" and content[:2] != b"\xff\xd8")
    # Not Image.open, whose own size limit would refuse an ordinary panorama.
    kind = PngImagePlugin.PngImageFile if png else JpegImagePlugin.JpegImageFile
    picture = kind(io.BytesIO(content))
    check_claim(path, picture.size[::-1], min(MOST_AT_ONCE, _DENSEST * len(content)))
    orientation = picture.getexif().get(ORIENTATION, 1)
    profile, dpi, mode = picture.info.get("icc_profile"), picture.info.get("dpi"), picture.mode
    if png:  # Pillow would drop the low byte of 16-bit colour
        picture.load()
        pixels = imagecodecs.png_decode(content)
    else:
        pixels = np.asarray(picture)
    notes = []
    if mode == "CMYK":
        pixels, profile = from_cmyk(pixels, profile), None
        notes.append("CMYK was converted to sRGB.")
    across, down = map(float, dpi or (0, 0))
    metadata = Metadata(
        tuple(map(Axis, "YXS"[: pixels.ndim])), profile=profile, orientation=orientation
    )
    metadata = metadata.with_density(down, across)
    return Source(pixels.shape, metadata, lambda: pixels, tuple(notes))


def _whole(image: Outgoing) -> Array:
    pixels = np.empty(image.shape, image.dtype)
    for box, block in image.blocks():
        pixels[box] = block
    return pixels


def write_jpeg(path: Path, image: Outgoing) -> None:
    """Colour keeps its full resolution. The record is the comment, in parts if it is long."""
    pixels = np.atleast_3d(_whole(image))
    record = image.record.encode("ascii")
    parts = (record[at : at + _COMMENT_BYTES] for at in range(0, len(record), _COMMENT_BYTES))
    dpi = image.known.density()
    Image.fromarray(pixels[..., :3] if pixels.shape[2] > 2 else pixels[..., 0]).save(
        path,
        "JPEG",
        quality=JPEG_QUALITY,
        subsampling="4:4:4",
        icc_profile=image.known.profile,
        dpi=dpi[::-1] if dpi and max(dpi) <= JPEG_MOST else (0, 0),
        extra=b"".join(b"\xff\xfe" + struct.pack(">H", len(part) + 2) + part for part in parts),
    )


def write_png(path: Path, image: Outgoing) -> None:
    """By imagecodecs, since Pillow cannot write 16-bit colour. The record is a text chunk."""
    content = bytes(imagecodecs.png_encode(_whole(image)))
    with path.open("wb") as stream:
        stream.write(content[:_PNG_HEADER])
        if profile := image.known.profile:
            PngImagePlugin.putchunk(stream, b"iCCP", b"ICC profile\0\0" + zlib.compress(profile))
        if dpi := image.known.density():
            per_metre = (round(value / 0.0254) for value in dpi[::-1])
            PngImagePlugin.putchunk(stream, b"pHYs", struct.pack(">IIB", *per_metre, 1))
        PngImagePlugin.putchunk(stream, b"tEXt", b"hqrestore\0" + image.record.encode("ascii"))
        stream.write(content[_PNG_HEADER:])
