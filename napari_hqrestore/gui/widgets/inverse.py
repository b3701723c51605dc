"""The Super-resolve and Reconstruct widgets."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit
from napari import Viewer

from ...core.jobs.inverse import AXIS, FACTOR, SIZE, FramesJob, SinogramJob
from ...core.numerics.arrays import Array
from ...core.settings.spec import Spec
from ..forms.blur.choice import BlurControls
from ..forms.controls import SettingsControls, control, read
from ..forms.panel import RunPanel
from ..forms.parts import Form, tooltip
from ..layers import results
from ..running.run import Run

ANGLES = Spec(
    "In degrees. One number is the whole sweep, shared evenly among the columns and starting "
    "at 0. Or list one angle per column.",
    kind=float,
    per="column",
)
SHIFTS = Spec("", choices=(None,), kind=float, per="frame and axis")
#: Settings that say nothing of frames or of a sinogram.
IMAGE_ONLY = ("axes", "spacing", "prepare_psf", "psf_spacing", "hot_pixels")


class SuperResolve(RunPanel):
    """Combine the frames of a stack into one finer image."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "frames", "A stack of slightly shifted frames.")
        self.factor = control("factor", FACTOR, 3)
        self.shifts = LineEdit(
            name="shifts",
            tooltip=tooltip("Y and X for each frame in turn, in frame pixels: 0 0, 0.5 0, …"),
        )
        self.shifts.native.setPlaceholderText("estimate them")
        self.blur = BlurControls(napari_viewer, "none")
        self.blur.model.tooltip = tooltip("The blur of the lens, in pixels of the result.")
        self.settings = SettingsControls(omit=IMAGE_ONLY)
        self.arrange(Form([self.source, self.factor, self.shifts]), self.blur, self.settings)

    def begin(self) -> Run:
        layer, factor = self.source.value, read(self.factor, FACTOR)
        frames = results.full_resolution(layer)
        if layer.ndim != 3:
            raise ValueError(
                f"{layer.name!r} has {layer.ndim} axes. Choose a stack of frames, (frame, Y, X)."
            )
        shifts = read(self.shifts, SHIFTS)
        if shifts is not None:
            if np.size(shifts) != 2 * len(frames):
                raise ValueError(
                    f"There are {np.size(shifts)} shifts for {len(frames)} frames. "
                    "Give two numbers per frame, or none."
                )
            shifts = np.reshape(shifts, (-1, 2))
        blur, settings = self.blur.read(), self.settings.read()

        def make_job() -> FramesJob:
            colours = frames[..., :3] if layer.rgb else frames
            return FramesJob(colours, factor, shifts, blur.build()[0], settings)

        options = results.finer_plane(layer, factor) | results.appearance(layer)
        run = Run(self.viewer, layer, options | {"name": f"{layer.name} super-resolved"}, make_job)
        run.start()
        return run


def angles_of(value: Any, columns: int) -> Array:
    """The angle of each column, from a list or from the whole sweep."""
    if isinstance(value, tuple):
        return np.array(value)
    return np.linspace(0, value, columns, endpoint=False)


class Reconstruct(RunPanel):
    """Reconstruct a slice from its sinogram."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "sinogram", "Projections, with one column per angle.")
        self.angles, self.side = control("angles", ANGLES, 180), control("size", SIZE, None)
        self.axis = control("axis", AXIS, None)
        self.axis.native.setPlaceholderText("estimate it")
        self.settings = SettingsControls(omit=(*IMAGE_ONLY, "boundary"))
        self.arrange(Form([self.source, self.angles, self.side, self.axis]), self.settings)

    def begin(self) -> Run:
        layer = self.source.value
        sinogram = results.full_resolution(layer)
        angles = angles_of(read(self.angles, ANGLES), sinogram.shape[-1])
        size, axis = read(self.side, SIZE), read(self.axis, AXIS)
        job = partial(SinogramJob, sinogram, angles, size, self.settings.read(), axis)
        # Both sides of the slice are measured along the detector.
        options: dict[str, Any] = {"scale": (layer.scale[0],) * 2, "units": (layer.units[0],) * 2}
        options |= {"name": f"{layer.name} reconstructed", "colormap": layer.colormap, "rgb": False}
        run = Run(self.viewer, layer, options, job)
        run.start()
        return run
