"""The images of a TIFF, or of a set of OME files."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from ...core.numerics.notes import Note, info
from ..extras import says_deconvolved
from ..metadata import Axis, Metadata, role_of
from ..ome import document as ome
from ..pictures.formats import CMYK_CONVERTED
from ..source import Refusal, Source, damaged, sliceable, split_along
from . import imagej, pixels, scanimage
from .exif import read_exif
from .extras import extras_of
from .sets import FileSet, file_set

#: Matches the names that slide scanners and Bio-Formats give to associated images.
_ASSOCIATED = re.compile("(label|macro|thumbnail)( image)?", re.I)
#: tifffile's axis letters for positions, tiles, wells, angles and phases. Each index along such an
#: axis is read as a separate image.
_POSITION_AXES = "RPMJKA"
#: The number of resolution units in an inch, by the value of the ResolutionUnit tag.
_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}
#: The values of the ExtraSamples tag that mean alpha. 999 is not in the standard, but libtiff takes
#: it for alpha too.
_ALPHA = (1, 2, 999)
_PREMULTIPLIED = 1
#: The number of samples in a pixel without alpha, by photometric interpretation.
_BASE_SAMPLES = {PHOTOMETRIC.MINISBLACK: 1, PHOTOMETRIC.MINISWHITE: 1, PHOTOMETRIC.RGB: 3}
_OME_UNUSABLE = info("metadata-unread", "The file's OME metadata could not be used.")


def _has_channel_samples(page: Any) -> bool:
    """Whether a pixel's samples are anything but grey or RGB, with or without alpha."""
    base = _BASE_SAMPLES.get(page.photometric)
    if base is None or page.samplesperpixel <= base:
        return False
    alpha = page.extrasamples[0] in _ALPHA if page.extrasamples else base == 3
    return page.samplesperpixel > (base + 1 if alpha else base)


def _roles(series: Any) -> str:
    roles = "".join(map(role_of, series.axes))
    if "C" not in roles and _has_channel_samples(series.keyframe):
        roles = roles.replace("S", "C")
    for letter, role in (("E", "C"), ("H", "T")):  # E is a spectrum, and H a lifetime histogram.
        if (at := series.axes.find(letter)) >= 0 and role not in roles:
            roles = roles[:at] + role + roles[at + 1 :]
    return roles


def _metadata(series: Any, document: ome.Document, number: int | None) -> Metadata:
    """That of a series, with what the OME document says of its image, if it has a `number`."""
    page, roles = series.keyframe, _roles(series)
    tags = (page.tags.valueof(name, (0, 1)) for name in ("YResolution", "XResolution"))
    density = [count / length if length else 0.0 for count, length in tags]
    channels = dict(zip(roles, series.shape, strict=True)).get("C", 1)
    axes, fields = imagej.describe(page.parent.imagej_metadata or {}, density, channels)
    if channels == 1 and "S" not in roles and pixels.has_display_lut(page):
        if (table := pixels.colour_table(page)) is not None and table.shape[1] >= 256:
            fields.setdefault("luts", (table[:, :: table.shape[1] // 256],))
        elif page.photometric == PHOTOMETRIC.MINISWHITE:
            fields.setdefault("luts", (imagej.INVERTED,))
    tops = (tuple(lut[:, -1].tolist()) for lut in fields.get("luts", ()))
    fields["colours"] = tuple(top if any(top) else None for top in tops)
    if series.kind == "scanimage":
        axes["Z"] = scanimage.depth_axis(page)
    extras = (*extras_of(page), *imagej.extras_of(page, "channels" in fields))
    if number is not None and document.images[number] is not None:
        own, stated = ome.describe(document, number)
        extras += stated.pop("extras")
        axes = {"T": axes.get("T", Axis("T"))} | {r: axis for r, axis in own.items() if axis.step}
        fields |= {key: value for key, value in stated.items() if value}
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
    known = Metadata(
        tuple(axes.get(role, Axis(role)) for role in roles),
        profile=page.iccprofile,
        orientation=int(page.tags.valueof("Orientation", 1)),
        white=2**bits - 1 if page.photometric == PHOTOMETRIC.RGB and bits % 8 else None,
        premultiplied=tuple(page.extrasamples) == (_PREMULTIPLIED,),
        stored_zero=imagej.stored_zero(page),
        is_photo="Make" in page.tags and "ExifTag" in page.tags,
        is_deconvolved=says_deconvolved(page.software, *(each.value for each in extras)),
        extras=extras,
        **fields,
    )
    if (scale := _PER_INCH.get(page.resolutionunit)) and not axes.get("X", Axis("X")).step:
        return known.with_density(density[0] * scale, density[1] * scale)
    return known


def _samples_as_channels(source: Source) -> Source:
    """Merge the S axis into C, for an image whose channels each have several grey samples."""
    known, shape = source.metadata, list(source.shape)
    c, s = map(known.axes.index, "CS")
    count = shape.pop(s)
    shape[c] *= count

    def repeated(values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(value for value in values for _ in range(count))

    known = replace(
        known,
        dimensions=known.dimensions[:s] + known.dimensions[s + 1 :],
        channels=repeated(known.channels),
        colours=repeated(known.colours),
        optics=repeated(known.optics),
    )

    def load() -> Any:
        return np.moveaxis(sliceable(source.load()), s, c + 1).reshape(shape)

    return replace(source, shape=tuple(shape), metadata=known, load=load)


def _positions(path: Path, source: Source, letters: str) -> Iterator[Source]:
    axes = [axis for axis, letter in enumerate(letters) if letter in _POSITION_AXES]
    if axes:  # The file's single stage position cannot be that of every position.
        source = replace(source, metadata=replace(source.metadata, stage={}))
    for position, part in split_along(path, source, axes):
        name = f"{source.name} position {'-'.join(str(n + 1) for n in position)}".strip()
        yield replace(part, name=name) if axes else part


def _images(series: Any, known: Metadata, load: Callable[[], Any], name: str) -> list[Source]:
    """The images of a series, with the shape and metadata that follow from its colour model."""
    page, shape = series.keyframe, series.shape
    notes: list[Note] = scanimage.layout(page.parent)[2] if scanimage.settings_of(page) else []
    known = replace(known, exif=read_exif(page, notes))
    if pixels.palette(page) is not None:
        shape, known = (*shape, 3), replace(known, dimensions=(*known.dimensions, Axis("S")))
    if page.dtype is not None and pixels.is_white_zero(page):
        words = "The file stores white as zero, so its values were inverted."
        notes.append(info("converted", words))
    if page.photometric == PHOTOMETRIC.SEPARATED:
        shape, known = (*shape[:-1], 3), replace(known, profile=None)
        notes.append(CMYK_CONVERTED)
    if sizes := [f"{each.pinhole:.2g}" for each in known.optics if each.pinhole]:
        words = f"The file's pinhole comes to {', '.join(sizes)} Airy units."
        notes.append(info("pinhole", words))
    source = Source(tuple(shape), known, load, tuple(notes), name)
    if "S" in known.axes and _has_channel_samples(page):
        source = _samples_as_channels(source)
    return list(_positions(Path(page.parent.filehandle.path), source, series.axes))


def _refuse(refusal: Refusal) -> None:
    raise refusal


def _from_pages(path: Path, files: FileSet) -> list[Source]:
    """The images as the file's own pages lay them out.

    The file may still have an OME document, which then supplies only metadata.
    """
    with pixels.opened(path, None) as (file, found):
        if not found:
            raise damaged(path, "it holds no image")
        kept = dict(enumerate(found))
        # Thumbnails are dropped first, since a camera stores its image in a SubIFD of the
        # thumbnail.
        for is_associated in (
            lambda series: series.keyframe.is_reduced or series.keyframe.is_mask,
            lambda series: series.keyframe.is_subifd or _ASSOCIATED.fullmatch(series.name),
        ):
            kept = {n: series for n, series in kept.items() if not is_associated(series)} or kept
        images = files.ome.images
        is_described = len(images) == len(kept)
        sources = []
        for place, (number, series) in enumerate(kept.items()):
            # Of several images, each is checked on loading, so that it fails alone.
            if len(kept) == 1:
                pixels.check(path, series)
            known = _metadata(series, files.ome, place if is_described else None)
            load = partial(pixels.load, path, None, number)
            sources += _images(series, known, load, known.name or series.name)
        if file.pages.first.is_ome and (None in images or not is_described):
            return [source.with_notes(_OME_UNUSABLE) for source in sources]
        return sources


def _from_ome(path: Path, files: FileSet) -> list[Source]:
    """The images as an OME document lays them out.

    The list is empty for a single file whose document describes none of its pages.
    """
    names = {
        n: f"{files.ome.wells.get(image.id, '')} {image.name or ''}".strip() if image else ""
        for n, image in enumerate(files.ome.images)
    }
    wanted = [n for n in files.starts if not _ASSOCIATED.fullmatch(names[n])] or list(files.starts)
    sources: dict[int, list[Source]] = {}
    for start, document in files.documents.items():
        with pixels.opened(start, document) as (_, found):
            for place, series in enumerate(found):
                if series.kind != "ome" or (n := int(series.name)) not in wanted:
                    continue
                if len(wanted) == 1 and n not in files.missing:
                    pixels.check(start, series)
                known = _metadata(series, files.ome, n)
                load = partial(pixels.load, start, document, place)
                sources[n] = _images(series, known, load, names[n])
                if files.ome.images[n] is None:
                    sources[n] = [source.with_notes(_OME_UNUSABLE) for source in sources[n]]
    if not (sources or files.missing or files.short) and files.files == {path}:
        return []
    # An unreadable image stays in the list and raises an error when it is loaded, so that it is
    # reported and the others are still restored.
    faults = {
        n: f"{path.name} describes planes that do not fit its pages: export it again."
        for n in wanted
        if n not in sources
    } | {
        n: f"{path.name} is one of a set, of which {missing[0]} is missing: put all in one folder."
        for n, missing in files.missing.items()
    }
    faults |= {n: str(pixels.lacks_planes(path)) for n in files.short - files.missing.keys()}
    if faults and not sources.keys() - faults.keys():
        raise Refusal(next(iter(faults.values())))
    for n, fault in faults.items():
        known = Metadata((Axis("Y"), Axis("X")))
        placeholder = sources[n][0] if n in sources else Source((1, 1), known, list, name=names[n])
        sources[n] = [replace(placeholder, load=partial(_refuse, Refusal(fault)))]
    return [source for n in sorted(sources) for source in sources[n]]


def open_tiff(path: Path) -> list[Source]:
    """Every image, at full resolution. `path` may be any file of a set, or its companion."""
    with pixels.raising_on_damage(path):
        files = file_set(path) or FileSet(files={path})
    if path.suffix.lower() == ".ome" and (path in files.documents or not files.starts):
        hint = next((f", such as {names[0]}" for names in files.missing.values()), "")
        raise Refusal(f"{path.name} holds no pixels: put the TIFFs that it names beside it{hint}.")
    sources = _from_ome(path, files) or _from_pages(path, files)
    members = tuple(sorted(file for file in files.files if not file.samefile(path)))
    counts = Counter(source.name for source in sources)
    names = [
        source.name if source.name and counts[source.name] == 1 else f"{source.name} {n}".strip()
        for n, source in enumerate(sources, 1)
    ]
    return [
        replace(source, name=name if len(sources) > 1 else "", members=members)
        for source, name in zip(sources, names, strict=True)
    ]
