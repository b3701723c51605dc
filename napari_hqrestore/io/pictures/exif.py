"""Updates a photo's EXIF to match the picture that is written."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from PIL import Image
from PIL.ExifTags import IFD, Base

from ...core.numerics.notes import Note, info
from ..extras import Extra
from ..output.outgoing import Outgoing

#: The most bytes that one JPEG marker segment holds.
MARKER_BYTES = 65_533
#: What a JPEG's segment of XMP starts with.
XMP_MARK = b"http://ns.adobe.com/xap/1.0/\0"
#: The tags that are removed, since they describe how the source's pixels were stored. The XMP is
#: among them because it is written on its own.
_STALE = (
    *("ImageWidth", "ImageLength", "BitsPerSample", "Compression", "PhotometricInterpretation"),
    *("StripOffsets", "SamplesPerPixel", "RowsPerStrip", "StripByteCounts", "PlanarConfiguration"),
    *("TileWidth", "TileLength", "TileOffsets", "TileByteCounts", "SubIFDs", "XMLPacket"),
    *("JpegIFOffset", "JpegIFByteCount", "YCbCrSubSampling"),
)


@contextmanager
def tolerate_bad_exif(notes: list[Note], words: str) -> Iterator[None]:
    """Turn a failure in the block into a note, since a faulty tag should not cost the picture."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception:  # Pillow raises many kinds for a malformed tag
        notes.append(info("exif-lost", words))


def _updated(image: Outgoing, old: Image.Exif) -> Image.Exif:
    """A copy without the GPS, the maker note and the thumbnail."""
    exif, stale = Image.Exif(), {IFD.GPSInfo, IFD.Exif, *(Base[name] for name in _STALE)}
    exif.update({tag: old[tag] for tag in old if tag not in stale})
    if Base.Orientation in exif:
        exif[Base.Orientation] = 1
    if Base.XResolution in exif and (dpi := image.known.density()):
        exif[Base.YResolution], exif[Base.XResolution], exif[Base.ResolutionUnit] = *dpi, 2
    details = {tag: value for tag, value in old.get_ifd(IFD.Exif).items() if tag != Base.MakerNote}
    for tag, role in ((Base.ExifImageWidth, "X"), (Base.ExifImageHeight, "Y")):
        if tag in details:
            details[tag] = image.size(role)
    if IFD.Interop in details:
        details[IFD.Interop] = old.get_ifd(IFD.Interop)
    if IFD.Exif in old:
        exif[IFD.Exif] = details
    return exif


def exif_for(
    image: Outgoing, keep_gps: bool, notes: list[Note]
) -> tuple[Image.Exif, list[Extra], bool]:
    """The EXIF to write, the parts that cannot be carried, and whether there is a GPS position."""
    if image.known.exif:
        with tolerate_bad_exif(notes, "The EXIF is malformed, and was left out."):
            old = Image.Exif()
            old.load(image.known.exif)
            exif, gps = _updated(image, old), old.get_ifd(IFD.GPSInfo)
            if gps and keep_gps:
                exif[IFD.GPSInfo] = gps
            exif.tobytes()  # A faulty tag shows only when it is encoded.
            # A maker note holds offsets that any move spoils, and the thumbnail is still blurred.
            parts = {
                "maker note": Base.MakerNote in old.get_ifd(IFD.Exif),
                "EXIF's thumbnail": old.get_ifd(IFD.IFD1),
            }
            return exif, [Extra(name) for name in parts if parts[name]], bool(gps)
    return Image.Exif(), [], False


def jpeg_exif(image: Outgoing) -> bytes:
    """The EXIF as a JPEG holds it. It has no other place for the gamma."""
    if gamma := image.known.gamma:  # PNG states the exponent that encodes, and EXIF the inverse.
        image.exif[IFD.Exif] = image.exif.get(IFD.Exif, {}) | {Base.Gamma: 1 / gamma}
        words = "The gamma is kept only in the EXIF, where most viewers ignore it."
        image.notes.append(info("gamma-in-exif", words))
    if len(content := image.exif.tobytes() if image.exif else b"") <= MARKER_BYTES:
        return content
    image.notes.append(info("exif-lost", "The output has no room for so long an EXIF."))
    return b""
