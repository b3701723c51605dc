"""Which files a batch reads, and which it leaves out."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..io.ome_zarr import is_zarr
from ..io.read import READERS, members, with_members
from ..io.record import read_record

_COMPANIONS = (".ome", ".xml")
LEFT_OUT = "left out"


@dataclass(frozen=True)
class Input:
    """An input file, and the root folder whose structure the outputs mirror."""

    path: Path
    root: Path
    #: Whether it was found by searching a folder, rather than named by the user.
    found: bool = False


def is_folder(path: Path) -> bool:
    """Whether this is a folder of files, and not an image."""
    with suppress(OSError):
        return path.is_dir() and not is_zarr(path)
    return os.path.isdir(path)


def canonical(path: Path) -> Path:
    """The absolute path, with links resolved in its folders but not in its last part."""
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


class Listing:
    """The inputs of a run. `others` are files that it needs, such as the PSF."""

    def __init__(self, paths: Sequence[Path], target: Path, others: Sequence[Path]) -> None:
        #: The state of each file that will not be restored, and why.
        self.omitted: dict[Path, tuple[str, str]] = {}
        needed = with_members(others)
        self._folders = [path.resolve() for path in paths if is_folder(path)]
        self._skipped = {os.path.realpath(path) for path in (target, *needed)}
        found: dict[Path, Input] = {}
        for path in paths:
            if is_folder(path):
                for image in self._images(path):
                    found.setdefault(canonical(image), Input(image, path.resolve(), found=True))
            else:
                found[canonical(path)] = Input(path, canonical(path).parent)
        self.inputs = list(found.values())
        self._drop_results(target)
        #: All that is read, which must not be overwritten.
        self.files = [*needed, *(each.path for each in self.inputs)]
        self._join_sets()

    def searched(self, path: Path) -> bool:
        """Whether a place lies in a folder that was named as an input."""
        return not set(self._folders).isdisjoint(canonical(path).parents)

    def _leave_out(self, reasons: dict[Path, str]) -> None:
        """Take files off the list."""
        self.omitted |= {path: (LEFT_OUT, reason) for path, reason in reasons.items()}
        self.inputs = [each for each in self.inputs if each.path not in reasons]

    def _images(self, folder: Path) -> Iterator[Path]:
        """The images in a folder and its subfolders. Links to folders may loop, so are skipped."""
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            self.omitted[folder] = "failed", f"It cannot be opened ({error.strerror}): check it."
            return
        for path in paths:
            if path.name.startswith(".") or os.path.realpath(path) in self._skipped:
                continue
            if not is_folder(path):
                if path.suffix.lower() in READERS or os.path.isdir(path):
                    yield path
                else:
                    self.omitted[path] = LEFT_OUT, "Files of this type are not read."
            elif path.is_symlink():
                self.omitted[path] = LEFT_OUT, "It is a link to a folder: name it as an input."
            else:
                yield from self._images(path)

    def _drop_results(self, target: Path) -> None:
        """Leave out earlier results whose source is an input too.

        A folder that holds only results can therefore be restored again.
        """
        sources = {each: read_record(each.path).get("source") for each in self.inputs if each.found}
        roots: dict[str, set[Path]] = {}
        for each in self.inputs:
            if sources.get(each) != each.path.name:
                roots.setdefault(each.path.name, set()).add(each.root)
        reasons = {
            each.path: f"It is the result of {source}, from an earlier run."
            for each, source in sources.items()
            if source in roots
            and (each.root in roots[source] or target.resolve() in canonical(each.path).parents)
        }
        self._leave_out(reasons)

    def _join_sets(self) -> None:
        """Keep one input for each OME set: its companion file, or else its first file."""
        joined: set[Path] = set()
        leaders = set()
        for each in sorted(self.inputs, key=lambda e: e.path.suffix.lower() not in _COMPANIONS):
            if canonical(each.path) not in joined:
                leaders.add(each)
                joined.update(map(canonical, members(each.path)))
        self.files += joined
        self.inputs = [each for each in self.inputs if each in leaders]
        self.omitted = {
            path: why for path, why in self.omitted.items() if canonical(path) not in joined
        }
