"""Where each result goes."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..io.read import READERS
from ..io.write import ENDINGS, FORMATS, ending
from .inputs import Input, Listing, canonical, is_folder

#: The endings of the inputs whose results are written as PNG. A second lossy compression would
#: spoil the detail that was restored.
PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".webp")
#: The most bytes of an image's name that go into a file's, which may have 255 in all.
_NAME_BYTES = 60


def _split(path: Path) -> tuple[str, str]:
    end = ending(path) or path.suffix.lower()
    end = ".companion.ome" if path.name.lower().endswith(".companion.ome") else end
    return path.name[: len(path.name) - len(end)], end


def renamed(path: Path, end: str) -> Path:
    """The path with another ending."""
    return path.with_name(_split(path)[0] + end)


def _tagged(path: Path, tag: str) -> Path:
    stem = _split(path)[0]
    return path.with_name(stem + tag + path.name[len(stem) :])


def of_series(output: Path, number: int, count: int, name: str) -> Path:
    """The output for one of a file's images. The number tells equal names apart."""
    name = re.sub(r"[^\w-]+", "-", name).strip("-").encode()[:_NAME_BYTES].decode(errors="ignore")
    tag = f"_s{number:0{len(str(count))}}"
    return _tagged(output, f"{tag}_{name}" if name else tag)


def _result_name(source: Input, format: str, marked: bool) -> Path:
    """The result's relative path. `marked` keeps the old ending, to tell a.jpg from a.png."""
    path = canonical(source.path)
    stem, end = _split(path)
    stem += end.replace(".", "_") if marked else ""
    if format != "auto":
        end = FORMATS[format].suffix
    elif end in PICTURES:
        end = ".png"
    elif end not in ENDINGS:
        end = ".ome.zarr" if os.path.isdir(path) else ".ome.tif"
    return path.relative_to(source.root).with_name(stem + end)


def _collisions(names: dict[Input, Path]) -> list[list[Input]]:
    """The groups of inputs whose results share a name, ignoring case as many file systems do."""
    groups = defaultdict(list)
    for source, name in names.items():
        groups[str(name).lower()].append(source)
    return [group for group in groups.values() if len(group) > 1]


def _result_names(inputs: Sequence[Input], format: str) -> dict[Input, Path]:
    """A unique name for each result, by adding the old ending, the folder, or else a number."""
    names = {each: _result_name(each, format, False) for each in inputs}
    marked = {each: _result_name(each, format, True) for each in inputs}
    folders = dict.fromkeys(inputs, Path())
    for group in _collisions(names):
        if _collisions({each: marked[each] for each in group}):
            roots = [each.root for each in group]
            one_drive = len({root.anchor for root in roots}) == 1
            shared = len(Path(os.path.commonpath(roots)).parts) if one_drive else 1
            folders |= {each: Path(*each.root.parts[shared:]) for each in group}
    names = {each: folders[each] / name for each, name in names.items()}
    for group in _collisions(names):
        if len({_split(each.path)[1] for each in group}) > 1:
            names |= {each: folders[each] / marked[each] for each in group}
    while groups := _collisions(names):
        for group in groups:
            names |= {each: _tagged(names[each], f"_{n}") for n, each in enumerate(group[1:], 2)}
    return names


def names_a_file(output: str, format: str) -> bool:
    """Whether the output is one file, and not a folder."""
    path = Path(output)
    if (end := ending(path)) and not is_folder(path):
        kinds = ("imagej", "ome-tiff") if ENDINGS[end] == "tiff" else ()
        if format not in ("auto", ENDINGS[end], *kinds):
            raise ValueError(f"{path.name} is no name for the {format} format: change one of them.")
        return True
    folder = output.endswith(("/", os.sep)) or is_folder(path)
    if not folder and (path.suffix[1:].isalpha() or path.exists()):
        raise ValueError(
            f"{path.name} is neither a folder nor a type that can be written: "
            "end it in .tif, .ome.tif, .ome.zarr, .png, .jpg or .npy, or in / for a folder."
        )
    return False


def pairs(listing: Listing, output: str, format: str) -> list[tuple[Path, Path]]:
    """Each input with its output."""
    target = Path(output)
    if not listing.inputs:
        others = ", ".join(path.name for path in listing.omitted)
        words = f"No images were found: give files that end in {', '.join(READERS)}."
        raise ValueError(f"{words} Left out: {others}." if others else words)
    if names_a_file(output, format):
        check_one(len(listing.inputs), "name a folder")
        return [(listing.inputs[0].path, target)]
    names = _result_names(listing.inputs, format)
    return [(each.path, target / name) for each, name in names.items()]


def check_one(count: int, remedy: str) -> None:
    """Refuse several images for one file."""
    if count > 1:
        raise ValueError(f"There are {count} images for one output: {remedy}.")
