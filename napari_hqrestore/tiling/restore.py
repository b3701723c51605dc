"""The public function for images that are larger than memory."""

from typing import Any

import numpy as np

from ..core.acquisition.acquire import acquire
from ..core.jobs.plan import make_plan
from ..core.jobs.result import Result
from ..core.settings.declaration import Settings, combine
from ..io.output.guard import writes_into
from .job import TiledJob
from .tiles import TILE, choose_tile


def _check_output(out: Any, image: Any, *inputs: Any) -> None:
    if tuple(getattr(out, "shape", ())) != tuple(image.shape) or np.dtype(out.dtype).kind != "f":
        raise ValueError(
            f"out must be a float array of the image's shape, {image.shape}. "
            "Make one with zarr.create_array or numpy.empty."
        )
    if writes_into(out, image, *inputs):
        raise ValueError(
            "out holds the image itself or another input, which is never changed. "
            "Give another array."
        )


def restore_tiled(
    image: Any,
    kernel: Any = None,
    settings: Settings | None = None,
    *,
    out: Any = None,
    tile: int | None = None,
    scheduler: str | None = None,
    mask: Any = None,
    **changes: Any,
) -> Result:
    """Like `restore`, but in overlapping tiles, so that memory does not grow with the image.

    Each "auto" is resolved once, from crops of the whole image.

    Parameters
    ----------
    image : NumPy, Dask or Zarr array
        It is read a tile at a time.
    kernel, settings, mask, **changes
        As for `restore`, except that the kernel cannot be a matrix.
    out : Zarr or NumPy array, optional
        A float array of the image's shape, to write into, which no input reads. The default is a
        new one in memory.
    tile : int, optional
        The side of a tile without its overlap. The default suits the blur and the memory.
    scheduler : str, optional
        The address of a `dask.distributed` scheduler, whose workers have this package.

    Returns
    -------
    Result
        Its image is `out`.

    Examples
    --------
    >>> import dask.array as da
    >>> from skimage import data
    >>> from napari_hqrestore import psf, restore_tiled
    >>> image = da.from_array(data.text(), chunks=128)
    >>> restore_tiled(image, psf.gaussian(1.0), tile=256).image.shape
    (172, 448)
    """
    acquisition = acquire(image, kernel, combine(settings, changes), mask)
    side = TILE.check("tile", tile)
    if out is None:
        out = np.zeros(acquisition.layout.shape, acquisition.request.dtype)
    _check_output(out, acquisition.image, image, kernel, mask)
    plan = make_plan(acquisition)
    return TiledJob(plan, out, choose_tile(plan, side), scheduler).run()
