"""Jobs whose data are not an image of the scene: frames, a sinogram, or any matrix's output."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..acquisition.gaps import fill_gaps
from ..acquisition.sinogram.detectors import mend_detectors
from ..acquisition.sinogram.geometry import find_axis, in_degrees
from ..auto.measure.findings import Findings, as_seen
from ..auto.registration import estimate_shifts
from ..numerics.arrays import Array, Shape, finite_array, real_array, unit_kernel
from ..numerics.axes import Layout, guess_axes
from ..numerics.notes import info
from ..operators.base import Operator
from ..operators.convolution import Bordered
from ..operators.matrix import MatrixOperator, Radon
from ..operators.sensors import SensorArray
from ..settings.conflicts import check_initial
from ..settings.declaration import Settings, combine, given_or, split_channels
from ..settings.spec import Spec
from ..solvers.problem import Problem
from .job import Plane, SerialJob
from .plan import choose, replay_settings
from .result import Result

FACTOR = Spec(
    "How many fine pixels lie along the side of a frame's pixel.", kind=int, low=1, high=16
)
SIZE = Spec(
    "The side of the result. Auto takes the number of detectors.", choices=(None,), kind=int, low=1
)
AXIS = Spec(
    "The detector position of the axis of rotation, counted from 0. Leave it unset to estimate it.",
    choices=(None,),
    kind=float,
)
_SHAPE = Spec("", kind=int, low=1, per="axis")


class InverseJob(SerialJob):
    """One problem. `data` has a leading colour axis, which goes last in the output."""

    #: Builds the operator, which may take a while.
    operator: Callable[[], Operator]

    def __init__(self, data: Array, shape: Shape, settings: Settings, colour: bool = False) -> None:
        super().__init__(split_channels(settings, 1)[0])
        if self.settings.pass_through is True:
            raise ValueError("These data are no image of the scene: leave out pass_through.")
        self.data = data
        self.count_gaps(data)
        self.output = np.zeros((*shape, len(data)) if colour else shape, settings.dtype)
        axes = guess_axes(self.output.shape, len(shape), colour)
        self.layout = Layout(self.output.shape, axes, None)
        check_initial(settings, self.output.shape)

    def planes(self) -> Iterator[Plane]:
        operator, layout, request = self.operator(), self.layout, self.settings
        crops = np.where(np.isfinite(self.data), self.data, np.nan).astype(float)[None]
        raw = Findings(crops, operator=operator, spacing=layout.plane_spacing(request.spacing))
        (channel,), notes = choose([request], [as_seen(raw, request)])
        self.settings = replay_settings(request, [channel])
        self.notes += notes
        start = request.initial
        start = start if isinstance(start, str) else layout.plane(start, ())
        problem = Problem(operator, self.data, channel.model, channel.method, start)
        yield Plane(problem, layout.plane(self.output, ()))


class MatrixJob(InverseJob):
    """Data made by the user's own operator."""

    def __init__(self, data: Any, matrix: Any, shape: Any, settings: Settings) -> None:
        data = real_array(data, "image")
        shape = data.shape if shape is None else np.ravel(_SHAPE.check("shape", shape)).tolist()
        self.operator = partial(MatrixOperator, matrix, tuple(shape), data.shape, settings.dtype)
        super().__init__(data[None], tuple(shape), settings)


class SinogramJob(InverseJob):
    """Parallel-beam projections."""

    def __init__(
        self,
        sinogram: Any,
        angles: Any,
        size: int | None,
        settings: Settings,
        axis: float | None = None,
    ) -> None:
        sinogram = real_array(sinogram, "sinogram")
        angles = finite_array(angles, "list of angles")
        if sinogram.ndim != 2 or angles.shape != sinogram.shape[1:]:
            raise ValueError(
                f"The sinogram has shape {sinogram.shape} and there are {angles.size} "
                "angles. Give a 2-D sinogram with one column per angle."
            )
        size = SIZE.check("size", size) or len(sinogram)
        super().__init__(sinogram[None], (size,) * 2, settings)
        last, axis = len(sinogram) - 1, AXIS.check("axis", axis)
        if axis is not None and not 0 <= axis <= last:
            raise ValueError(
                f"axis={axis:g} is off the detector. Give a position from 0 to {last}, "
                "not an offset from the middle."
            )
        sinogram = np.where(np.isfinite(sinogram), sinogram, np.nan).astype(float)
        angles, self.notes = in_degrees(sinogram, angles)
        search = self.settings.dead_lines
        faults = mend_detectors(sinogram, angles, axis) if search else []
        if faults:
            self.data = sinogram[None]
        self.settings = replace(self.settings, dead_lines=given_or(search, bool(faults)))
        self.notes += faults
        self._axis = self._find_axis(sinogram, angles) if axis is None else axis
        self.operator = partial(Radon, size, len(sinogram), angles, settings.dtype, self._axis)

    def _find_axis(self, sinogram: Array, angles: Array) -> float:
        axis, middle = find_axis(sinogram, angles), float(len(sinogram) // 2)
        if axis is None:
            words = (
                f"The projections do not show the axis of rotation, so it was put at detector "
                f"{middle:g}. Set axis if it lies elsewhere."
            )
            self.notes.append(info("axis-assumed", words))
            return middle
        if axis != middle:
            words = f"The axis of rotation was found at detector {axis:.2f}, not {middle:g}."
            self.notes.append(info("axis", words))
        return axis

    def result(self, *, copy: bool = True) -> Result:
        return replace(super().result(copy=copy), axis=self._axis)


class FramesJob(InverseJob):
    """Shifted low-resolution frames."""

    def __init__(
        self, frames: Any, factor: int, shifts: Any, kernel: Any, settings: Settings
    ) -> None:
        frames, self._factor = real_array(frames, "stack of frames"), FACTOR.check("factor", factor)
        colour = frames.ndim == 4 and frames.shape[-1] == 3
        if frames.ndim != 3 + colour:
            raise ValueError(
                f"The frames have shape {frames.shape}. Stack them as (frame, Y, X), "
                "or (frame, Y, X, 3) for colour."
            )
        self._kernel = None if kernel is None else unit_kernel(kernel)
        if self._kernel is not None and self._kernel.ndim != 2:
            raise ValueError(f"The kernel has {self._kernel.ndim} axes. Give a 2-D kernel.")
        self._shifts = shifts = None if shifts is None else finite_array(shifts, "list of shifts")
        sides = frames.shape[1:3]
        if shifts is not None and (shifts.shape != (len(frames), 2) or (abs(shifts) > sides).any()):
            raise ValueError(
                f"The shifts do not fit frames of shape {frames.shape}. Give one (Y, X) pair "
                "per frame, in frame pixels, no larger than a frame."
            )
        shape = tuple(n * self._factor for n in sides)
        data = np.moveaxis(frames, 3, 0) if colour else frames[None]
        super().__init__(data, shape, settings, colour)

    def operator(self) -> Operator:
        if self._shifts is None:
            self._shifts = estimate_shifts(fill_gaps(self.data.mean(axis=0, dtype=float)))
            most = np.abs(self._shifts).max()
            self.notes.append(info("shifts", f"Estimated shifts of up to {most:.2f} pixels."))
        boundary, dtype = self.settings.boundary, self.settings.dtype
        free = SensorArray(self.data.shape[2:], self._factor, self._shifts, self._kernel, dtype)
        return free if boundary == "free" else Bordered(free, boundary)

    def result(self, *, copy: bool = True) -> Result:
        return replace(super().result(copy=copy), shifts=self._shifts)


def super_resolve(
    frames: ArrayLike,
    factor: int,
    shifts: ArrayLike | None = None,
    settings: Settings | None = None,
    *,
    kernel: ArrayLike | None = None,
    **changes: Any,
) -> Result:
    """Combine shifted frames into one finer image.

    Parameters
    ----------
    frames : array_like
        Shape (frame, Y, X), or (frame, Y, X, 3) for colour.
    factor : int
        The result has this many pixels along the side of each frame pixel.
    shifts : array_like, optional
        One (Y, X) displacement of the sensor per frame, in frame pixels. Pixel i of a frame
        with shift s is the mean of the result over [factor·(i + s), factor·(i + s + 1)).
        By default they are estimated, with the first frame at zero.
    settings : Settings, optional
        As for `restore`.
    kernel : array_like, optional
        Optical blur before the sensor, on the fine grid.
    **changes
        Single settings, as for `restore`.

    Returns
    -------
    Result
        Its `shifts` are the ones used.

    References
    ----------
    The model of a sensor array is Ng's. docs/references.md lists his paper in full.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_hqrestore import super_resolve
    >>> super_resolve(np.ones((2, 8, 8)), 2, [(0, 0), (0.5, 0.5)]).image.shape
    (16, 16)
    """
    return FramesJob(frames, factor, shifts, kernel, combine(settings, changes)).run()


def reconstruct(
    sinogram: ArrayLike,
    angles: ArrayLike,
    settings: Settings | None = None,
    *,
    size: int | None = None,
    axis: float | None = None,
    **changes: Any,
) -> Result:
    """Reconstruct a slice from parallel-beam projections.

    Parameters
    ----------
    sinogram : array_like
        One column per angle, as `skimage.transform.radon` makes it.
    angles : array_like
        In degrees. Angles that span at most 2π may be taken for radians, with a warning.
    settings : Settings, optional
        As for `restore`.
    size : int, optional
        The side of the result. The default is the number of detectors.
    axis : float, optional
        The detector position of the axis of rotation. By default it is estimated, and stays
        at `detectors // 2` unless the offset is significant.
    **changes
        Single settings, as for `restore`.

    Returns
    -------
    Result
        Its `axis` is the one used.

    References
    ----------
    Allain, Idier and Goussard (2006) solve this problem. docs/references.md lists them in full.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_hqrestore import reconstruct
    >>> reconstruct(np.ones((9, 3)), [0, 60, 120]).image.shape
    (9, 9)
    """
    return SinogramJob(sinogram, angles, size, combine(settings, changes), axis).run()
