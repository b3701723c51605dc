"""Which files a batch reads, and where each result goes."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ..io.read import READERS, is_zarr
from ..io.write import ENDINGS, FORMATS, ending


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path) and not is_zarr(path)


def _images(folder: Path, skipped: set[Path]) -> Iterator[Path]:
    """In subfolders too, but not in linked ones, which may loop."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.resolve() in skipped:
            continue
        if not _is_folder(path):
            if path.suffix.lower() in READERS or is_zarr(path):
                yield path
        elif not path.is_symlink():
            yield from _images(path, skipped)


def _renamed(path: Path, format: str, marked: bool) -> Path:
    """`marked` keeps the old ending in the name, to tell a.jpg from a.png."""
    end = ending(path) or path.suffix
    stem = path.name[: len(path.name) - len(end)] + (end.replace(".", "_") if marked else "")
    if format != "auto":
        return path.with_name(stem + FORMATS[format].suffix)
    other = ".png" if end.lower() in READERS else ".ome.zarr"
    # A second JPEG compression would spoil the detail that was restored.
    return path.with_name(stem + (end if ENDINGS.get(end, "jpeg") != "jpeg" else other))


def _names_a_file(output: str, format: str) -> bool:
    path = Path(output)
    if (end := ending(path)) and not _is_folder(path):
        allowed = ("auto", ENDINGS[end], *(("imagej", "ome-tiff") * (ENDINGS[end] == "tiff")))
        if format not in allowed:
            raise ValueError(f"{path.name} is no name for the {format} format: change one of them.")
        return True
    folder = output.endswith(("/", os.sep)) or _is_folder(path)
    if not folder and (path.suffix[1:].isalpha() or path.exists()):
        raise ValueError(
            f"{path.name} is neither a folder nor a type that can be written: "
            "end it in .tif, .ome.tif, .ome.zarr, .png, .jpg or .npy, or in / for a folder."
        )
    return False


def pairs(
    inputs: Sequence[Path], output: str, format: str, others: Sequence[Path] = ()
) -> list[tuple[Path, Path]]:
    """Each image with its output. `others` are files that the batch needs, such as the PSF."""
    target = Path(output)
    found: dict[Path, Path] = {}
    skipped = {path.resolve() for path in (target, *others)}
    for path in inputs:
        if _is_folder(path):
            found |= {image: image.relative_to(path) for image in _images(path, skipped)}
        else:
            found[path] = Path(path.resolve().name if path.name in ("", "..") else path.name)
    if not found:
        raise ValueError(f"No images were found: give files that end in {', '.join(READERS)}.")
    if _names_a_file(output, format):
        if len(found) > 1:
            raise ValueError(f"There are {len(found)} images for one output: name a folder.")
        return [(next(iter(found)), target)]
    plain = Counter(str(_renamed(name, format, False)).lower() for name in found.values())
    return [
        (
            path,
            target / _renamed(name, format, plain[str(_renamed(name, format, False)).lower()] > 1),
        )
        for path, name in found.items()
    ]


class Guard:
    """Keeps outputs off the inputs, whatever links lead to them, and off one another."""

    def __init__(self, inputs: Sequence[Path]) -> None:
        self._inputs = {self._identity(path) for path in inputs} - {None}
        self._around = {self._identity(up) for path in inputs for up in path.resolve().parents}
        self._taken: dict[str, Path] = {}

    @staticmethod
    def _identity(path: Path) -> object:
        with suppress(OSError):
            status = path.stat()
            return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
        return None

    def claim(self, source: Path, output: Path) -> None:
        """Refuse an output that would replace an input, lie within one, or be written twice."""
        places = [self._identity(path) for path in (output, *output.resolve().parents)]
        if self._inputs.intersection(places) or (places[0] and places[0] in self._around):
            raise ValueError(f"{output} would overwrite an input: choose another output.")
        if (first := self._taken.setdefault(str(output).lower(), source)) != source:
            raise ValueError(f"{output} is the output of {first} too: restore the two apart.")
