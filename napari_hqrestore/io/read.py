"""Opens an image file of any format that we read."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.numerics.arrays import Array
from ..core.settings.spec import Spec
from .metadata import Metadata
from .ome_zarr import is_zarr, open_zarr, unnamed
from .pictures.formats import open_picture
from .record import is_deblurred
from .source import Refusal, Source, check_size, reading
from .tiff.read import open_tiff
from .vendors.camera import RAW_ENDINGS, open_raw
from .vendors.deltavision import open_dv
from .vendors.leica import open_lif
from .vendors.nikon import open_nd2
from .vendors.zeiss import open_czi


def _open_npy(path: Path) -> Source:
    # The file is memory-mapped, so a header that claims more than the file holds fails at once.
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    check_size(path, array.shape)
    return Source(array.shape, unnamed(array.shape), lambda: array)


#: The readers that need the `vendors` extra. The reader in napari.yaml lists the same endings.
VENDORS: dict[str, Callable[[Path], list[Source]]] = {
    ".czi": open_czi,
    ".nd2": open_nd2,
    ".lif": open_lif,
    **dict.fromkeys((".dv", ".r3d"), open_dv),
    **dict.fromkeys(RAW_ENDINGS, open_raw),
}
READERS: dict[str, Callable[[Path], Source | list[Source]]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf2", ".tf8", ".ome"), open_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp", ".webp"), open_picture),
    ".zarr": open_zarr,
    ".npy": _open_npy,
    **VENDORS,
}


def open_image(path: Path) -> Source:
    """The first image of a file."""
    return open_images(path)[0]


def open_images(path: Path) -> list[Source]:
    """Read the header of each image. Any fault of the file is a ValueError that names it."""
    with reading(path):
        path.stat()
        reader = open_zarr if is_zarr(path) else READERS.get(path.suffix.lower())
        if reader is None:
            raise Refusal(f"{path.name} is of an unknown type: use {', '.join(READERS)}.")
        found = reader(path)
        file, is_ours = path.absolute(), is_deblurred(path)

        def completed(known: Metadata) -> Metadata:
            return replace(known, file=file, is_deconvolved=known.is_deconvolved or is_ours)

        return [
            replace(source, metadata=completed(source.metadata))
            for source in (found if isinstance(found, list) else [found])
        ]


def members(path: Path) -> list[Path]:
    """The other files of the OME set that a file belongs to."""
    if READERS.get(path.suffix.lower()) is open_tiff:
        with suppress(ValueError, MemoryError):  # The error is reported when the file's turn comes.
            return list({other: 0 for image in open_images(path) for other in image.members})
    return []


def with_members(paths: Iterable[Path]) -> list[Path]:
    """Some files, each with the rest of its set."""
    return [each for path in paths for each in (path, *members(path))]


def read_image(path: str | Path, series: int = 1) -> Array:
    """Read the pixels of a file in any format that the command reads.

    Parameters
    ----------
    path : str or Path
        A file, or the folder of a Zarr image.
    series : int
        Which of the file's images to read, counted from 1.

    Returns
    -------
    ndarray
        With the file's own type and axes. An EXIF rotation is not applied.

    Examples
    --------
    >>> import imageio.v3 as iio
    >>> from skimage import data
    >>> from napari_hqrestore import read_image
    >>> iio.imwrite("clock.png", data.clock())
    >>> read_image("clock.png").shape
    (300, 400)
    """
    images = open_images(path := Path(path))
    number = Spec("", kind=int, low=1, high=len(images)).check("series", series)
    with reading(path):
        return np.array(images[number - 1].load()[...])
