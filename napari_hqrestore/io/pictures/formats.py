"""Reads PNG, JPEG, BMP and WebP, writes PNG and JPEG, and converts CMYK, also for TIFF."""

import io
import json
import re
import struct
import warnings
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import (
    BmpImagePlugin,
    Image,
    ImageCms,
    JpegImagePlugin,
    MpoImagePlugin,
    PngImagePlugin,
    UnidentifiedImageError,
    WebPImagePlugin,
)
from PIL.ExifTags import Base

from ...core.numerics.arrays import Array
from ...core.numerics.notes import Note, info
from ..extras import XMP
from ..metadata import Axis, Metadata
from ..output.outgoing import Outgoing
from ..source import MAX_DECODED, Refusal, Source, check_size
from .exif import MARKER_BYTES, jpeg_exif, tolerate_bad_exif
from .extras import PNG_CHUNK, PNG_TEXT, PNG_XMP, extras_of

#: Pillow's decoder for each file signature. Image.open is avoided, since its size limit would
#: refuse an ordinary panorama.
_DECODERS: dict[bytes, Any] = {
    b"\x89PNG": PngImagePlugin.PngImageFile,
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"RIFF": WebPImagePlugin.WebPImageFile,
}
#: An upper bound on the pixels per byte of a compressed PNG or JPEG.
_MAX_PIXELS_PER_BYTE = 10_000
#: The gAMA that the PNG standard gives for sRGB.
_SRGB_GAMMA = 0.45455
#: The length in bytes of a PNG's signature and IHDR chunk.
_PNG_HEADER = 33
#: The quality of a written JPEG, which is the highest that Pillow's manual advises.
JPEG_QUALITY = 95
#: The longest side that libjpeg accepts. It is also about the most dots per inch that the header
#: holds.
JPEG_MAX_SIDE = 65_500
CMYK_CONVERTED = info("converted", "CMYK was converted to sRGB.")


def from_cmyk(cmyk: Array, profile: bytes | None) -> Array:
    """Convert 8-bit CMYK to sRGB, through its ICC profile if it has one."""
    picture = Image.frombytes("CMYK", cmyk.shape[1::-1], cmyk.tobytes())
    if profile and profile[16:20] == b"CMYK":
        target = ImageCms.createProfile("sRGB")
        return np.asarray(
            ImageCms.profileToProfile(picture, io.BytesIO(profile), target, outputMode="RGB")
        )
    return np.asarray(picture.convert("RGB"))


def _header(path: Path, content: bytes) -> Any:
    """Open the picture with the decoder that its content calls for, whatever its name says."""
    kind = next((kind for start, kind in _DECODERS.items() if content.startswith(start)), None)
    try:
        if kind is not None:
            return kind(io.BytesIO(content))
        cause = "HEIF" if content[4:8] == b"ftyp" else Image.open(io.BytesIO(content)).format
        cause = f"it is {cause}, whatever its name says"
    except UnidentifiedImageError:
        raise ValueError("it does not start as a picture does") from None
    except Image.DecompressionBombError:
        cause = "too many pixels for its decoder"
    except (OSError, SyntaxError) as error:
        if not re.match("Unsupported|cannot handle", cause := str(error)):
            raise
    raise Refusal(f"{path.name} is of a kind that is not supported ({cause}): save it as TIFF.")


def _frame(picture: Any) -> Array:
    """The current frame's values, with a palette looked up."""
    plain = {"P": "RGB", "1": "L"}.get(picture.mode)
    return np.array(picture.convert(plain) if plain else picture)


def _animation(path: Path, picture: Any, content: bytes) -> tuple[Array, Axis, tuple[float, ...]]:
    """The frames as they are shown, their axis, and the time at which each appears."""
    frames, seconds = [], []
    for number in range(getattr(picture, "default_image", 0), picture.n_frames):
        picture.seek(number)
        frames.append(_frame(picture))
        seconds.append(picture.info["duration"] / 1000)
        # Pillow and imagecodecs both get the colours of such frames wrong.
        if number and picture.info.get("blend") and picture.has_transparency_data:
            raise Refusal(f"{path.name} lays transparent frames over others: save it as TIFF.")
    if picture.format == "PNG":  # Pillow would drop the low byte of 16-bit colour.
        frames = imagecodecs.apng_decode(content)[-len(frames) :]
    axis = Axis.stated("T", seconds[0], "second") if len(set(seconds[:-1])) == 1 else Axis("T")
    times = tuple(np.cumsum([0, *seconds[:-1]]).tolist()) if any(seconds) else ()
    return np.stack(frames), axis, times


def _exif(picture: Any, notes: list[Note]) -> tuple[bytes | None, int]:
    """The EXIF, if it says more than the orientation, and the orientation."""
    words = "The EXIF is malformed, so it was left out with any orientation."
    with tolerate_bad_exif(notes, words):
        exif = picture.getexif()
        content = picture.info.get("exif") or exif.tobytes()
        return content if set(exif) - {Base.Orientation} else None, exif.get(Base.Orientation, 1)
    return None, 1


def _left_out(picture: Any, content: bytes) -> list[Note]:
    notes, header = [], picture.info
    if getattr(picture, "default_image", False):
        words = "The still picture that stands in for the animation was left out."
        notes.append(info("left-out", words))
    # In an MPO file, a second view is worth a note, and a preview or gain map is not.
    if "mp" in header:
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            index: Any = MpoImagePlugin.MpoImageFile(io.BytesIO(content)).mpinfo
            if any("Multi-Frame" in entry["Attribute"]["MPType"] for entry in index[0xB002][1:]):
                notes.append(info("left-out", "Only the first of the file's views was read."))
    return notes


def open_picture(path: Path) -> Source:
    """Read a picture. The frames of an animation become a T axis."""
    content = path.read_bytes()
    picture = _header(path, content)
    if any(app.startswith(b"G3FAX") for _, app in getattr(picture, "applist", ())):
        raise Refusal(f"{path.name} is a colour fax, in Lab: save it as RGB.")
    has_bound = picture.format in ("PNG", "JPEG")
    limit = _MAX_PIXELS_PER_BYTE * len(content) if has_bound else MAX_DECODED
    check_size(path, picture.size[::-1], limit)
    count = getattr(picture, "n_frames", 1)
    check_size(path, (count, *picture.size[::-1]) if count > 1 else picture.size[::-1], MAX_DECODED)
    picture.load()
    notes, header = _left_out(picture, content), dict(picture.info)
    extras = extras_of(picture, content)
    if count > 1:
        pixels, frames, times = _animation(path, picture, content)
        known = Metadata((frames, *map(Axis, "YXS"[: pixels.ndim - 1])), times=times)
        notes.append(info("axes-changed", f"The animation's {len(pixels)} frames are a time axis."))
    else:  # Pillow would drop the low byte of a PNG's 16-bit colour
        pixels = imagecodecs.png_decode(content) if picture.format == "PNG" else _frame(picture)
        known = Metadata(tuple(map(Axis, "YXS"[: pixels.ndim])))
    exif, orientation = _exif(picture, notes)
    profile, gamma = header.get("icc_profile"), header.get("gamma") or None
    if gamma and "srgb" in header:  # The sRGB chunk overrides gAMA.
        gamma = _SRGB_GAMMA
    if picture.mode == "CMYK":
        pixels, profile = from_cmyk(pixels, profile), None
        notes.append(CMYK_CONVERTED)
    across, down = map(float, header.get("dpi") or (0, 0))
    known = replace(known, profile=profile, orientation=orientation, exif=exif, gamma=gamma)
    has_maker = exif is not None and Base.Make in picture.getexif()
    is_photo = has_maker or (picture.format in ("JPEG", "WEBP") and "S" in known.axes)
    known = replace(known, extras=extras, is_photo=is_photo)
    return Source(pixels.shape, known.with_density(down, across), lambda: pixels, tuple(notes))


def _whole(image: Outgoing) -> Array:
    pixels = np.empty(image.shape, image.dtype)
    for box, block in image.blocks():
        pixels[box] = block
    return pixels


def write_jpeg(path: Path, image: Outgoing) -> None:
    """Write a JPEG without chroma subsampling. The record goes into one or more comments."""
    pixels = np.atleast_3d(_whole(image))
    record = json.dumps(image.record).encode()
    parts = (record[at : at + MARKER_BYTES] for at in range(0, len(record), MARKER_BYTES))
    dpi, content = image.known.density(), io.BytesIO()
    Image.fromarray(pixels[..., :3] if pixels.shape[2] > 2 else pixels[..., 0]).save(
        content,
        "JPEG",
        quality=JPEG_QUALITY,
        subsampling="4:4:4",
        icc_profile=image.known.profile,
        exif=jpeg_exif(image),
        xmp=b"".join(extra.value.encode() for extra in image.of_kind(XMP)),
        dpi=dpi[::-1] if dpi and max(dpi) <= JPEG_MAX_SIDE else (0, 0),
        extra=b"".join(b"\xff\xfe" + struct.pack(">H", len(part) + 2) + part for part in parts),
    )
    path.write_bytes(content.getvalue())  # Into a file, Pillow would miss a short write.


def write_png(path: Path, image: Outgoing) -> None:
    """Write a PNG, with the record as a text chunk.

    imagecodecs encodes it, since Pillow cannot write 16-bit colour.
    """
    content = bytes(imagecodecs.png_encode(_whole(image)))
    with path.open("wb") as stream:
        stream.write(content[:_PNG_HEADER])
        if profile := image.known.profile:
            PngImagePlugin.putchunk(stream, b"iCCP", b"ICC profile\0\0" + zlib.compress(profile))
        if gamma := image.known.gamma:
            PngImagePlugin.putchunk(stream, b"gAMA", struct.pack(">I", round(gamma * 100_000)))
        if image.exif:
            PngImagePlugin.putchunk(stream, b"eXIf", image.exif.tobytes().removeprefix(b"Exif\0\0"))
        if dpi := image.known.density():
            per_metre = (round(value / 0.0254) for value in dpi[::-1])
            PngImagePlugin.putchunk(stream, b"pHYs", struct.pack(">IIB", *per_metre, 1))
        for extra in image.of_kind(PNG_CHUNK):
            PngImagePlugin.putchunk(stream, *extra.value)
        texts = PngImagePlugin.PngInfo()
        texts.add_text("hqrestore", json.dumps(image.record))
        for extra in image.of_kind(PNG_TEXT):
            texts.add_text(extra.name, extra.value)
        for extra in image.of_kind(XMP):
            texts.add_itxt(PNG_XMP, extra.value)
        for kind, body, *_ in texts.chunks:
            PngImagePlugin.putchunk(stream, kind, body)
        stream.write(content[_PNG_HEADER:])
