"""Finds the files that hold each image of a multi-file OME-TIFF set.

tifffile reads a contiguous series from the file that was opened, even if it lies in another. So
each image is opened through its own first file, with a document that holds no other file's images.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring, tostring

import tifffile

from ..ome.document import Document, parse
from ..source import MAX_PLANES, Refusal, check_size

#: An image that claims more planes has them counted first, since tifffile lists each that is gone.
_MANY_PLANES = 2**12


@dataclass
class FileSet:
    """The files and metadata of an OME set.

    Images are identified by their index in the document, which tifffile is given as their name.
    """

    #: For each file in which images start, an OME-XML document with only those images.
    documents: dict[Path, str] = field(default_factory=dict)
    #: The file that each image starts in, and the files that it needs but that are gone.
    starts: dict[int, Path] = field(default_factory=dict)
    missing: dict[int, list[str]] = field(default_factory=dict)
    files: set[Path] = field(default_factory=set)
    #: The images that claim far more planes than their files hold.
    short: set[int] = field(default_factory=set)
    ome: Document = field(default_factory=Document)


def _root(path: Path) -> Element | None:
    if path.suffix.lower() == ".ome":
        return fromstring(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        xml = file.ome_metadata if file.pages else None
    with suppress(ParseError):
        return fromstring(xml) if xml else None
    return None


def _by_uuid(folder: Path) -> dict[str | None, Path]:
    """The OME files of a folder by UUID, which still identifies a file that was renamed."""
    found = {}
    for path in sorted(folder.glob("*.ome.*")):
        with suppress(OSError, ValueError, ParseError):
            if (root := _root(path)) is not None and root.get("UUID"):
                found[root.get("UUID")] = path
    return found


def _locate(root: Element, metadata_file: Path, path: Path, own: str | None) -> dict[Element, Path]:
    """The file of each UUID element. `path` is the file that was opened, and `own` is its UUID."""
    nodes = root.findall("{*}Image/{*}Pixels/{*}TiffData/{*}UUID")
    keys = {node: (node.get("FileName", ""), (node.text or "").strip()) for node in nodes}
    distinct = set(keys.values())
    renamed = path.suffix.lower() != ".ome" and all(name != path.name for name, _ in distinct)
    others = cache(lambda: _by_uuid(metadata_file.parent))

    @cache
    def find(name: str, uuid: str) -> Path:
        if renamed and (uuid == own or (len(distinct) == 1 and not own)):
            return path
        named = metadata_file.parent / (name or uuid)
        return named if named.is_file() else others().get(uuid, named)

    return {node: find(*key) for node, key in keys.items()}


def _claims_too_much(image: Element, files: list[Path], page_count: Callable[[Path], int]) -> bool:
    """Whether an image states many more planes than its files have pages."""
    pixels, blocks = image.find("{*}Pixels"), image.findall("{*}Pixels/{*}TiffData")
    assert pixels is not None
    sizes = {role: int(pixels.get(f"Size{role}", 1)) for role in "XYZCT"}
    first = pixels.find("{*}Channel")
    samples = 1 if first is None else max(int(first.get("SamplesPerPixel", 1)), 1)
    counts = [int(block.get(key, 0)) for block in blocks for key in ("PlaneCount", "NumPlanes")]
    planes = max(sizes["Z"] * sizes["C"] * sizes["T"] // samples, *counts)
    if math.prod(sizes.values()) > _MANY_PLANES * 2**16:  # Its pages may be smaller.
        with tifffile.TiffFile(files[0], is_ome=False) as file:
            page = file.pages[min(int(blocks[0].get("IFD", 0)), page_count(files[0]) - 1)]
            planes = max(planes, math.prod(sizes.values()) // page.size)
    return planes > _MANY_PLANES and planes > sum(map(page_count, files))


def _page_count(path: Path) -> int:
    with tifffile.TiffFile(path, is_ome=False) as file:
        return len(file.pages)


def file_set(path: Path) -> FileSet | None:
    """The set of an OME-TIFF or a companion file, which may be that file alone."""
    if (root := _root(path)) is None:
        return None
    metadata_file, own = path, root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        metadata_file = named = path.parent / pointer.get("MetadataFile", "")
        if not metadata_file.is_file():
            metadata_file = _by_uuid(path.parent).get(pointer.get("UUID"), named)
        if not metadata_file.is_file() or (root := _root(metadata_file)) is None:
            raise Refusal(
                f"{path.name} is described by {named.name}, which is missing or holds no OME "
                "metadata: put the whole set in one folder."
            )
    places, found = _locate(root, metadata_file, path, own), FileSet(files={metadata_file})
    groups: dict[Path, list[Element]] = {}
    page_count = cache(_page_count)
    for number, image in enumerate(root.findall("{*}Image")):
        files = []
        for data in image.iterfind("{*}Pixels/{*}TiffData"):
            if (node := data.find("{*}UUID")) is None:
                data.append(node := Element("UUID"))
            files.append(places.get(node, metadata_file))
            node.text = node.attrib["FileName"] = str(files[-1].absolute())
        present = [file for file in dict.fromkeys(files) if file.is_file()]
        found.files.update(present)
        if gone := set(files) - set(present):
            found.missing[number] = sorted(file.name for file in gone)
        if present:
            found.starts[number] = present[0]
        if present and _claims_too_much(image, present, page_count):
            found.short.add(number)
        elif present:
            numbered = copy(image)
            numbered.attrib = {"Name": str(number)}
            groups.setdefault(present[0], []).append(numbered)
    # Modulo annotations subdivide an axis into tiles, wavelengths and the like.
    modulo = Element("StructuredAnnotations")
    annotations = root.iterfind("{*}StructuredAnnotations/*")
    modulo.extend([node for node in annotations if node.get("Namespace", "").endswith("modulo")])
    for along in modulo.iterfind(".//*[@End]"):  # tifffile lists each of its steps too.
        span = float(along.get("End", 0)) - float(along.get("Start", 0))
        check_size(path, (int(span / float(along.get("Step", 1))),), MAX_PLANES)
    for file, images in groups.items():
        document = Element("OME", UUID=str(file.absolute()))
        document.extend([*images, modulo])
        found.documents[file] = tostring(document, "unicode")
    found.ome = parse(root)
    return found
