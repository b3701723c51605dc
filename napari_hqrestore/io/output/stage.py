"""Every write: an output is made in a locked, hidden folder, and then renamed into place."""

import errno
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..ome_zarr import is_zarr
from ..source import Refusal
from .guard import Guard

#: The name of the file that lists finished tiles, a line each after its first.
JOURNAL = "journal"
_LOCK = "lock"
_REMEDIES = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "free some space"),
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS), "make the folder writable"),
}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an error of the disk into a `Refusal` that names the file and a remedy."""
    try:
        yield
    except ConnectionError:
        raise
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or errno.ENOSPC, "check the path")
        raise Refusal(
            f"{path} cannot be written ({error.strerror or 'the disk may be full'}): "
            f"{remedy}, or choose another place."
        ) from error


def flush(*paths: Path) -> None:
    """Flush files and folders to disk with fsync. Paths that do not exist are skipped."""
    for path in paths:
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        else:
            with suppress(OSError):  # Windows and some network disks cannot flush a folder
                handle = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(handle)
                finally:
                    os.close(handle)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def _has_tiles(folder: Path) -> bool:
    return (folder / JOURNAL).exists() and (folder / JOURNAL).read_bytes().count(b"\n") > 1


@contextmanager
def _locked(folder: Path, output: Path) -> Iterator[None]:
    """Hold a folder against other runs. It goes afterwards if the block leaves it empty."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / _LOCK, timeout=0, thread_local=False):
            try:
                yield
            finally:
                with suppress(OSError):  # On Windows, the release removes it.
                    (folder / _LOCK).unlink()
    except Timeout:
        raise Refusal(
            f"{output} is being made by another run: wait for it, or choose another output."
        ) from None
    finally:
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def staged(path: Path, guard: Guard, replaces: bool = True) -> Iterator[Path]:
    """A path to write to, which becomes `path` when the block ends.

    The caller may keep other files in its folder. If the block fails, they stay only if there are
    finished tiles among them, so that the run can be resumed.
    """

    def check() -> None:
        guard.claim(path)
        if place.is_dir() and not is_zarr(place):
            raise Refusal(f"{path} is a folder of other files: choose another name.")
        if not replaces and os.path.lexists(place):
            raise Refusal(f"{path} has just been made by something else: look at it, or run again.")

    place = Path(os.path.realpath(path.parent), path.name)
    mark = zlib.crc32(os.fsencode(path.name.casefold()))
    folder = place.with_name(f".{path.name[:50]}-{mark:x}.partial")
    new, old = folder / f"new{path.suffix}", folder / "old"
    guard.claim(path)
    with writing(path), _locked(folder, path):
        kept = {_LOCK}
        try:
            check()
            _remove(new)
            _remove(old)
            yield new
            flush(*new.rglob("*"), new)  # A full network disk may only show now.
            check()
            if place.exists() and (place.is_dir() or new.is_dir()):
                place.rename(old)
            new.replace(place)
            flush(place.parent)
        except BaseException:
            if _has_tiles(folder):
                kept |= set(os.listdir(folder)) - {new.name}
            raise
        finally:
            for name in set(os.listdir(folder)) - kept:
                with suppress(OSError):
                    _remove(folder / name)
