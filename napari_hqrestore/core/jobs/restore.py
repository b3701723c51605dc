"""The public functions that restore an image."""

from collections.abc import Callable, Iterator
from typing import Any

from numpy.typing import ArrayLike

from ..acquisition.acquire import acquire
from ..numerics.arrays import real_array
from ..operators.matrix import is_matrix
from ..settings.declaration import Settings, combine
from .inverse import MatrixJob
from .job import SerialJob, whole_job
from .plan import make_plan
from .result import Result


def prepare(
    image: Any, kernel: Any, mask: Any, shape: Any, settings: Settings
) -> Callable[[], SerialJob]:
    """Check the input, and return the function that makes the choices and gives the job."""
    if is_matrix(kernel):
        if mask is not None:
            raise ValueError("mask= goes with a kernel. With a matrix, mark the data with NaN.")
        job = MatrixJob(image, kernel, shape, settings)
        return lambda: job
    if shape is not None:
        raise ValueError("shape= goes with a sparse matrix or a LinearOperator. Leave it out.")
    acquisition = acquire(real_array(image, "image"), kernel, settings, mask)
    return lambda: whole_job(make_plan(acquisition))


def restore(
    image: ArrayLike,
    kernel: Any = None,
    settings: Settings | None = None,
    *,
    mask: ArrayLike | None = None,
    shape: Any = None,
    **changes: Any,
) -> Result:
    """Restore a blurred, noisy image while keeping its edges.

    Minimises D(Hx) + λ Σ φ(|Vx|), where H is the blur, V a set of differences and φ an
    edge-preserving potential. D is the misfit to the image: least squares, or for photon counts
    the Poisson likelihood. Every setting that is left out is chosen from the image.

    Parameters
    ----------
    image : array_like
        Real values in any units. NaN marks pixels to fill in. It is not changed.
    kernel : array_like, sparse matrix, LinearOperator or None
        The blur. It acts by convolution, has its origin at ``shape // 2`` and is
        normalised to sum 1. One that is symmetric along an axis of even length is centred
        there. None denoises. A list gives a kernel, or None, to each channel.
        A sparse matrix or LinearOperator is H itself, on arrays flattened in C order.
    settings : Settings, optional
        A whole set of settings, such as an earlier result's.
    mask : array_like, optional
        True or non-zero at the pixels to fill in. It needs no colour axis.
    shape : tuple of int, optional
        With a matrix, the shape of the scene. The default is the image's.
    **changes
        Single settings, by the field names of `Settings`.

    Returns
    -------
    Result
        The restored `image`, the `settings` that were used, and `notes` on the run.

    Raises
    ------
    ValueError
        For bad input. The message names the cause and the remedy.

    References
    ----------
    Labat and Idier (2007) give the criterion and the truncated schemes. The default solvers are
    those of Chouzenoux, Idier and Moussaoui (2011) and, under x ≥ 0, of Nocedal (1980).
    docs/references.md lists them in full.

    Examples
    --------
    >>> from skimage import data
    >>> from napari_hqrestore import psf, restore
    >>> result = restore(data.clock(), psf.motion(36))
    >>> result.image.shape, result.converged
    ((300, 400), True)
    """
    return prepare(image, kernel, mask, shape, combine(settings, changes))().run()


def iterate(
    image: ArrayLike,
    kernel: Any = None,
    settings: Settings | None = None,
    *,
    mask: ArrayLike | None = None,
    shape: Any = None,
    **changes: Any,
) -> Iterator[Result]:
    """Like `restore`, but yield a `Result` after each outer iteration.

    Parameters
    ----------
    image, kernel, settings, mask, shape, **changes
        As for `restore`.

    Returns
    -------
    iterator of Result
        Each estimate's image is the caller's to keep. The last is what `restore` returns.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_hqrestore import iterate
    >>> [len(estimate.history) for estimate in iterate(np.eye(32), max_iterations=2)]
    [1, 2]
    """
    make_job = prepare(image, kernel, mask, shape, combine(settings, changes))

    def estimates() -> Iterator[Result]:
        yield from make_job().estimates()

    return estimates()
