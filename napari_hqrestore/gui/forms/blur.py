"""The choice of blur, with a thumbnail of its kernel."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import Label
from napari import Viewer
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap

from ...core.numerics.arrays import Array
from ...core.psf.catalog import (
    ESTIMATE,
    FITTED,
    MEASURED,
    MODELS,
    PARAMETERS,
    Blur,
    one_or_each,
    parameters_of,
)
from ...core.settings.spec import as_text
from ...io.metadata import Metadata
from ...io.optics import TRANSMITTED
from ...io.recipes.kernel import read_kernel
from ..layers.describe import as_blur, is_psf
from ..layers.results import KEY, unwrap
from ..running.task import Call
from .controls import control, read, write
from .parts import Form, alive, ask_path, button, choice, layer_choice, row, text_label, tooltip
from .status import Status

FROM_LAYER = "PSF layer"
#: The free-form kernel that Estimate last found. It is offered once there is one.
SHAKE = "shake"
THUMBNAIL = 48
#: The parameters that stay in plain sight when the other optics are folded away.
MAIN = ("sigma", "width", "radius", "length", "angle", "na", "wavelength")
#: Left empty, these are taken from the image's file.
FROM_FILE = ("na", "wavelength", "immersion_index", "pinhole", "pinhole_spacing")
#: These start empty, so that a run names any default that it takes.
ASSUMED = FROM_FILE[2:]


def thumbnail(kernel: Array, tall: float = 1) -> QPixmap:
    """The kernel's brightest projection, on a square. Its pixels are `tall` times their width."""
    picture = np.atleast_2d(np.nan_to_num(kernel).real.astype(float))
    picture = np.maximum(picture.reshape(-1, *picture.shape[-2:]).max(axis=0), 0)
    count = min(max(round(len(picture) * tall), 1), 2048)
    picture = picture[((np.arange(count) + 0.5) * len(picture) / count).astype(int)]
    gaps = [max(picture.shape) + 2 - n for n in picture.shape]
    picture = np.pad(picture, [(gap // 2, gap - gap // 2) for gap in gaps])
    grey = (255 * np.sqrt(picture / (picture.max() or 1))).astype(np.uint8)
    side = len(grey)
    image = QImage(grey.tobytes(), side, side, side, QImage.Format.Format_Grayscale8).copy()
    modes = Qt.TransformationMode
    mode = modes.SmoothTransformation if side > THUMBNAIL else modes.FastTransformation
    return QPixmap.fromImage(image.scaledToWidth(THUMBNAIL, mode))


def _stacked(kernels: Any) -> Array:
    """The channels' kernels in one array. Zeros fill out the smaller, around the same origin."""
    ndim = max(map(np.ndim, kernels))
    kernels = [np.ones((1,) * ndim) if kernel is None else kernel for kernel in kernels]
    most = np.max([kernel.shape for kernel in kernels], axis=0)
    before = [most // 2 - np.array(kernel.shape) // 2 for kernel in kernels]
    pairs = zip(kernels, before, strict=True)
    return np.array([np.pad(k, np.transpose([low, most - k.shape - low])) for k, low in pairs])


class BlurControls(Form):
    """A model and its parameters, or a layer that holds the PSF.

    With `optics_apart`, the caller places the form `optics`. With `for_each_file`, the blur
    may be left to be estimated.
    """

    edited = Signal()

    def __init__(
        self,
        viewer: Viewer,
        default: str = "gaussian",
        optics_apart: bool = False,
        for_each_file: bool = False,
    ) -> None:
        #: The wavelength box holds the laser's for two-photon, and otherwise the emitted light's.
        #: The text that it does not hold waits here.
        self._laser, self._other_light = False, ""
        #: What the last image's file stated, and what that put in each box.
        self._stated: dict[str, Any] = {}
        self._suggested: dict[str, Any] = {}
        self._voxel: tuple[float, ...] | None = None
        self._drawing: Call | None = None
        self._viewer = unwrap(viewer)
        #: The factor that an estimate has put on the form's strength.
        self.strength = 1.0
        #: The kernel behind SHAKE, and its factor.
        self._shake: tuple[Array, float] | None = None
        self._models = models = [*MODELS, *[ESTIMATE] * for_each_file, FROM_LAYER]
        self.model = choice(
            "blur",
            lambda _: list(models),
            "What blurred the image. None only removes noise.",
            value=default,
        )
        self.layer = layer_choice(
            viewer, "psf", "The layer that holds the point-spread function.", optional=True
        )
        self.parameters = {
            name: control(name, spec, None if name in ASSUMED else value)
            for name, (value, spec) in PARAMETERS.items()
        }
        self.picture, self.side_view = (
            Label(name=name, tooltip=tooltip(f"The kernel's brightest values in {name}."))
            for name in ("xy", "xz")
        )
        for view in (self.picture, self.side_view):
            view.native.setFixedSize(THUMBNAIL, THUMBNAIL)
        self.caption, self.problem = text_label("caption"), Status(self._viewer)
        self.open_button = button(
            "Open a PSF file…", "An image, or a text or CSV table.", self._open
        )
        self.add_button = button("Add as layer", "Put the shake's kernel in a layer.", self._add)
        self._adder = row(self.add_button, label=" ")
        inputs = [self.model, self.layer, *self.parameters.values()]
        self._opener = row(self.open_button, label=" ")
        main = [self.parameters[name] for name in MAIN]
        self.optics = Form(box for name, box in self.parameters.items() if name not in MAIN)
        self.thumbnails = row(self.picture, self.side_view, self.caption)
        super().__init__(
            [
                Form([self.model, self.layer, self._opener, self._adder, *main]),
                *([] if optics_apart else [self.optics]),
                self.thumbnails,
                self.problem,
            ],
            labels=False,
        )
        self.model.changed.connect(self._on_model)
        for widget in inputs:
            widget.changed.connect(self._on_edit)
        self._on_model()
        self._on_edit()

    def read(self) -> Blur:
        """The blur shown. Raises ValueError for a bad parameter."""
        if self.model.value == FROM_LAYER:
            if self.layer.value is None:
                raise ValueError(
                    "There is no PSF layer. Choose one as psf, open a file, or make one with "
                    "PSF from beads."
                )
            return as_blur(self.layer.value)
        if self.model.value == SHAKE and self._shake:
            return Blur.of(self._shake[0])
        return self.read_as(self.model.value)

    def read_as(self, model: str) -> Blur:
        """The boxes that a model takes. An estimate takes only those that have been set."""
        names = [
            n
            for n in parameters_of(model)
            if n not in FROM_FILE or self.parameters[n].value.strip()
        ]
        values = {name: read(self.parameters[name], PARAMETERS[name][1]) for name in names}
        if model == ESTIMATE:
            values = {n: v for n, v in values.items() if n in FROM_FILE or v != PARAMETERS[n][0]}
        return Blur(model, values)

    def write(self, blur: Blur) -> None:
        """Show a blur. A measured kernel gets a layer, unless one holds it already."""
        self.strength = 1.0
        if blur.model != MEASURED:
            self.model.value = blur.model
            for name in parameters_of(blur.model):
                usual = None if name in FROM_FILE else PARAMETERS[name][0]
                write(self.parameters[name], blur.parameters.get(name, usual))
            return
        several = bool(blur.channels())
        kernel = (_stacked if several else np.asarray)(blur.parameters["kernel"])
        if self._shake and np.array_equal(self._shake[0], kernel):
            self.model.value, self.strength = SHAKE, self._shake[1]
            return
        holders = (
            layer
            for layer in self.layer.choices
            if layer and layer.data.shape == kernel.shape and np.array_equal(layer.data, kernel)
        )
        record = {KEY: {"voxel": blur.parameters.get("voxel"), "per_channel": several}}
        layer = next(holders, None)
        if layer is None:
            layer = self._viewer.add_image(
                kernel, name="PSF", rgb=False, visible=False, metadata=record
            )
            self.layer.reset_choices()
        self.model.value, self.layer.value = FROM_LAYER, layer

    def write_estimate(self, blur: Blur, strength: float) -> None:
        """Show an estimated blur, and note its factor. A kernel needs no layer."""
        if blur.model == MEASURED:
            if self._shake is None:
                self._models.append(SHAKE)
                self.model.reset_choices()
            self._shake = blur.parameters["kernel"], strength
        self.write(blur)
        self.strength = strength
        self._on_edit()  # One shake may have taken the place of another.

    def _add(self) -> None:
        if self._shake:
            record = {KEY: {"voxel": None}}
            self._viewer.add_image(self._shake[0].copy(), name=SHAKE, rgb=False, metadata=record)

    def _open(self) -> None:
        if path := ask_path(self, "r", "*"):
            try:
                self.write(read_kernel(path))
            except ValueError as error:
                self._show(str(error))

    def suggest(self, known: Metadata) -> None:
        """Offer the optics and the voxel size that came with an image."""
        self._voxel = known.with_spatial_axes(3).voxel() or known.voxel()
        shown = as_text([float(f"{side:.4g}") for side in self._voxel or ()])
        self.parameters["voxel"].native.setPlaceholderText(shown or "Z, Y, X in µm")
        optics = known.optics_of(len(known.optics) or 1)
        stated = {
            n: one_or_each([getattr(o, n) for o in optics]) for n in (*FROM_FILE, "excitation")
        }
        # A wavelength in the list would ask for the channel to be deconvolved.
        lights = (
            [None if o.kind == TRANSMITTED else getattr(o, n) for o in optics]
            for n in ("wavelength", "excitation")
        )
        emitted, laser = map(one_or_each, lights)
        stated["wavelength"], other = (laser, emitted) if self._laser else (emitted, laser)
        self._other_light = as_text(other) or self._other_light
        stated["z_direction"] = known.z_direction
        # A fit holds for every image that was taken with the same optics, and for no other.
        if stated != self._stated:
            self._stated = stated
            self._write_stated(stated)
        self._draw()

    def _write_stated(self, stated: dict[str, Any]) -> None:
        for name in FITTED if stated["na"] else ():
            write(self.parameters[name], PARAMETERS[name][0])
        for name, value in stated.items():
            box = self.parameters[name]
            # One file's optics must not pass for the next one's.
            if value is not None or box.value == self._suggested.get(name, box):
                write(box, value)
                self._suggested[name] = box.value

    def _on_model(self) -> None:
        box = self.parameters["wavelength"]
        if self._laser != (self.model.value == "two-photon"):
            self._laser = not self._laser
            self._other_light, box.value = box.value, self._other_light
            box.label = "laser (nm)" if self._laser else "wavelength (nm)"
        if self.model.value == FROM_LAYER and self.layer.value is None:
            # Any other layer is a picture, or raw beads, until the user says otherwise.
            self.layer.value = next(filter(is_psf, reversed(self.layer.choices)), None)

    def _is_microscope(self) -> bool:
        """Whether an estimate has been given any optics. A photo has no use for their boxes."""
        try:
            return bool(self.read_as(ESTIMATE).parameters)
        except ValueError:
            return True

    def _on_edit(self) -> None:
        names = parameters_of(self.model.value)
        if self.model.value == ESTIMATE and not self._is_microscope():
            names = ("microscope",)
        self.layer.visible = self._opener.visible = self.model.value == FROM_LAYER
        self._adder.visible = self.model.value == SHAKE
        for name, widget in self.parameters.items():
            widget.visible = name in names
        self._draw()
        self.edited.emit()

    def _draw(self) -> None:
        if self._drawing is not None:
            self._drawing.abandon()
        try:
            blur = self.read().given(voxel=self._voxel)
        except ValueError as error:
            self._show(str(error))
            return
        show = partial(self._show, voxel=blur.parameters.get("voxel"))
        if blur.is_optical:  # It is too slow for the main thread.
            self._drawing = Call(partial(_glimpse, blur), show)
            self._drawing.start()
        else:
            show(_glimpse(blur))

    def _show(self, glimpse: tuple[Array | None, str] | str, voxel: Any = None) -> None:
        """Draw a kernel with its caption, or say what is wrong."""
        if not alive(self):
            return
        kernel, caption = (None, "") if isinstance(glimpse, str) else glimpse
        self.problem.fail(glimpse if isinstance(glimpse, str) else "")
        deep = kernel is not None and kernel.ndim == 3
        self.caption.value = f"xy and xz\n{caption}" if deep else caption
        self.picture.visible, self.side_view.visible = kernel is not None, deep
        if kernel is not None:
            self.picture.native.setPixmap(thumbnail(kernel))
            if deep:
                tall = voxel[0] / voxel[2] if np.size(voxel) == 3 else 1
                self.side_view.native.setPixmap(thumbnail(kernel.swapaxes(0, 1), tall))


def _glimpse(blur: Blur) -> tuple[Array | None, str] | str:
    """The kernel if it is quick to draw, and a caption; or else what is wrong."""
    try:
        kernel, notes = blur.build()
    except ValueError as error:
        return str(error)
    if isinstance(kernel, list):
        kernel = next((each for each in kernel if each is not None), None)
    if kernel is None:
        return None, "no blur"
    caption = " × ".join(map(str, kernel.shape)) + (", undersampled" if notes else "")
    return kernel if isinstance(kernel, np.ndarray) and kernel.size < 2**22 else None, caption
