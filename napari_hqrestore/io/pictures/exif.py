"""A photo's EXIF, made true of the picture that is written."""

import warnings

from PIL import Image
from PIL.ExifTags import IFD, Base

from ..outgoing import Outgoing

#: What a JPEG's marker holds.
JPEG_BYTES = 65_533
#: They describe how the old pixels were stored. The XMP may repeat the old orientation.
_STALE = (
    *("ImageWidth", "ImageLength", "BitsPerSample", "Compression", "PhotometricInterpretation"),
    *("StripOffsets", "SamplesPerPixel", "RowsPerStrip", "StripByteCounts", "PlanarConfiguration"),
    *("TileWidth", "TileLength", "TileOffsets", "TileByteCounts", "SubIFDs", "XMLPacket"),
    *("JpegIFOffset", "JpegIFByteCount", "YCbCrSubSampling"),
)


def _updated(image: Outgoing, gamma: float | None) -> Image.Exif:
    exif = Image.Exif()
    exif.load(image.known.exif or b"")
    for name in _STALE:
        exif.pop(Base[name], None)
    if Base.Orientation in exif:
        exif[Base.Orientation] = 1
    if Base.XResolution in exif and (dpi := image.known.density()):
        exif[Base.YResolution], exif[Base.XResolution], exif[Base.ResolutionUnit] = *dpi, 2
    details = dict(exif.get_ifd(IFD.Exif))
    for tag, role in ((Base.ExifImageWidth, "X"), (Base.ExifImageHeight, "Y")):
        if tag in details:
            details[tag] = image.size(role)
    if IFD.Interop in details:
        details[IFD.Interop] = exif.get_ifd(IFD.Interop)
    if gamma:  # PNG states the exponent that encodes, and EXIF the one that decodes
        details[Base.Gamma] = 1 / gamma
    if details:
        exif[IFD.Exif] = details
    return exif


def exif_for(image: Outgoing, jpeg: bool) -> bytes:
    """With its "Exif" prefix, or empty. The thumbnail is left out: it shows the blurred picture."""
    gamma = image.known.gamma if jpeg else None
    if not (image.known.exif or gamma):
        return b""
    try:
        with warnings.catch_warnings(action="ignore"):
            exif = _updated(image, gamma)
            content = exif.tobytes()
            if jpeg and len(content) > JPEG_BYTES and Base.MakerNote in exif.get(IFD.Exif, ()):
                del exif[IFD.Exif][Base.MakerNote]
                content = exif.tobytes()
                image.notes.append("The format has no room for the maker's note in the EXIF.")
    except Exception:  # Pillow raises many kinds for a malformed tag, and none is worth the result
        image.notes.append("The EXIF is malformed, and was left out.")
        return b""
    if jpeg and len(content) > JPEG_BYTES:
        image.notes.append("The format has no room for so long an EXIF.")
        return b""
    if gamma:
        image.notes.append("The gamma is kept only in the EXIF, where most viewers ignore it.")
    return content
