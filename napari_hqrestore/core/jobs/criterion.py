"""The criterion of a restoration, for an optimiser of the user's own."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array, finite_array
from ..settings.declaration import Settings, combine
from ..solvers.problem import Problem
from .job import SerialJob
from .restore import prepare


def only_problem(job: SerialJob) -> Problem:
    """The problem of a job that has one plane."""
    if job.plane_count > 1:
        raise ValueError(f"The image has {job.plane_count} {job.piece}s. Give one at a time.")
    return next(job.planes()).problem.settled()


class ImageCriterion:
    """J as a function of the scene, in the image's units.

    Attributes
    ----------
    start : ndarray
        The scene that the solvers start from. A free boundary gives it a margin around the
        image, and any colour axis comes last.
    window : tuple of slice
        The image's place in the scene.
    lower : float or None
        The bound that an optimiser must keep every value at or above, if the model has one.
    settings : Settings
        The values that define J.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self.window, self.settings = problem, problem.window, settings
        scene = problem.scene()
        self._shape = scene.shape[1:]
        self.lower = problem.units.background if problem.model.nonnegative else None
        self.start = scene[0] if len(scene) == 1 else np.moveaxis(scene, 0, -1)
        self.start = np.maximum(self.start, -math.inf if self.lower is None else self.lower)

    def _scene(self, x: ArrayLike) -> Array:
        x = finite_array(x, "scene")
        if x.shape not in (self.start.shape, (self.start.size,)):
            raise ValueError(
                f"x has shape {x.shape}, but the scene has {self.start.shape}, with any margin of "
                "a free boundary. Begin from the criterion's start, or use boundary='reflect'."
            )
        return np.moveaxis(x.reshape(*self._shape, -1), -1, 0)

    def value(self, x: ArrayLike) -> float:
        """J, as a result's history gives it. `x` has the shape of `start`, or is flat."""
        return self._problem.value(self._scene(x))

    def gradient(self, x: ArrayLike) -> Array:
        """∇J, in the shape of `x`."""
        return np.moveaxis(self._problem.gradient(self._scene(x)), 0, -1).reshape(np.shape(x))


def criterion(
    image: ArrayLike,
    kernel: Any = None,
    settings: Settings | None = None,
    *,
    mask: ArrayLike | None = None,
    shape: Any = None,
    **changes: Any,
) -> ImageCriterion:
    """The criterion that `restore` would minimise, in float64, for an optimiser of your own.

    Parameters
    ----------
    image, kernel, settings, mask, shape, **changes
        As for `restore`, but for one plane or stack.

    Returns
    -------
    ImageCriterion
        With `value(x)`, `gradient(x)`, `start`, `window`, `lower` and `settings`.

    References
    ----------
    Labat and Idier (2007). docs/references.md lists them in full.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_hqrestore import criterion
    >>> objective = criterion(np.eye(8), weight=0, delta=1)
    >>> objective.value(np.zeros((8, 8)))
    8.0
    """
    settings = replace(combine(settings, changes), dtype="float64")
    if settings.linear_light:
        raise ValueError(
            "With linear_light=True, the criterion is not one of the image's values. "
            "Undo the tone curve first, and use linear_light=False."
        )
    job = prepare(image, kernel, mask, shape, settings)()
    return ImageCriterion(only_problem(job), job.settings)
