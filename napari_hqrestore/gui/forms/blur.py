"""The choice of blur, with a thumbnail of its kernel."""

from functools import partial

import numpy as np
from magicgui.widgets import Label, Widget
from napari import Viewer
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap

from ...core.numerics.arrays import Array
from ...core.psf.catalog import MODELS, PARAMETERS, Blur
from ...core.settings.spec import as_text
from ...io.kernel import read_kernel
from ...io.metadata import Metadata
from ..layers.describe import as_blur
from ..layers.results import KEY, unwrap
from ..running.task import Call
from .controls import (
    Form,
    alive,
    ask_path,
    button,
    choice,
    control,
    layer_choice,
    read,
    row,
    text_label,
    write,
)

FROM_LAYER = "PSF layer"
THUMBNAIL = 48


def thumbnail(kernel: Array) -> QPixmap:
    """The kernel's brightest projection, on a square."""
    picture = np.atleast_2d(np.nan_to_num(kernel).real.astype(float))
    picture = np.maximum(picture.reshape(-1, *picture.shape[-2:]).max(axis=0), 0)
    gaps = [max(picture.shape) + 2 - n for n in picture.shape]
    picture = np.pad(picture, [(gap // 2, gap - gap // 2) for gap in gaps])
    grey = (255 * np.sqrt(picture / (picture.max() or 1))).astype(np.uint8)
    side = len(grey)
    image = QImage(grey.tobytes(), side, side, side, QImage.Format.Format_Grayscale8).copy()
    smooth = side > THUMBNAIL
    mode = (
        Qt.TransformationMode.SmoothTransformation
        if smooth
        else Qt.TransformationMode.FastTransformation
    )
    return QPixmap.fromImage(
        image.scaled(THUMBNAIL, THUMBNAIL, Qt.AspectRatioMode.KeepAspectRatio, mode)
    )


class BlurControls(Form):
    """A model and its parameters, or a layer that holds the PSF."""

    edited = Signal()

    def __init__(self, viewer: Viewer, default: str = "gaussian", *extras: Widget) -> None:
        self._voxel: tuple[float, ...] | None = None
        self._drawing: Call | None = None
        self._viewer = unwrap(viewer)
        self.model = choice(
            "blur",
            [*MODELS, FROM_LAYER],
            "What blurred the image. None only removes noise.",
            value=default,
        )
        self.layer = layer_choice(viewer, "psf", "The layer that holds the point-spread function.")
        self.parameters = {
            name: control(name, spec, value) for name, (value, spec) in PARAMETERS.items()
        }
        self.picture, self.caption = Label(name="thumbnail"), text_label("caption")
        self.picture.native.setFixedSize(THUMBNAIL, THUMBNAIL)
        self.open_button = button(
            "Open a PSF file…", "An image, or a text or CSV table.", self._open
        )
        inputs = [self.model, self.layer, *self.parameters.values()]
        self._opener = row(self.open_button, label=" ")
        super().__init__(
            [*inputs, self._opener, row(self.picture, self.caption, *extras, label="kernel")]
        )
        for widget in inputs:
            widget.changed.connect(self._on_edit)
        self._on_edit()

    def read(self) -> Blur:
        """The blur shown. Raises ValueError for a bad parameter."""
        if self.model.value == FROM_LAYER:
            if self.layer.value is None:
                raise ValueError("There is no PSF layer. Open one, or choose a blur model.")
            return as_blur(self.layer.value)
        names = MODELS[self.model.value].parameters
        values = {name: read(self.parameters[name], PARAMETERS[name][1]) for name in names}
        return Blur(self.model.value, values)

    def write(self, blur: Blur) -> None:
        """Show a blur. A measured kernel gets a layer, unless one holds it already."""
        if blur.model in MODELS:
            self.model.value = blur.model
            for name in MODELS[blur.model].parameters:
                write(self.parameters[name], blur.parameters.get(name, PARAMETERS[name][0]))
            return
        kernel = np.asarray(blur.parameters["kernel"])
        holders = (
            layer
            for layer in self.layer.choices
            if layer and layer.data.shape == kernel.shape and np.array_equal(layer.data, kernel)
        )
        record = {KEY: {"voxel": blur.parameters.get("voxel")}}
        layer = next(holders, None)
        if layer is None:
            layer = self._viewer.add_image(
                kernel, name="PSF", rgb=False, visible=False, metadata=record
            )
            self.layer.reset_choices()
        self.model.value, self.layer.value = FROM_LAYER, layer

    def _open(self) -> None:
        if path := ask_path(self, "r", "*"):
            try:
                self.write(read_kernel(path))
            except ValueError as error:
                self._show((None, str(error)))

    def suggest(self, known: Metadata) -> None:
        """Offer the optics and the voxel size that came with an image."""
        self._voxel = known.deepened(3).voxel() or known.voxel()
        shown = as_text([float(f"{side:.4g}") for side in self._voxel or ()])
        self.parameters["voxel"].native.setPlaceholderText(shown or "Z, Y, X in µm")
        for name, value in known.optics.items():
            write(self.parameters[name], value)
        self._draw()

    def _on_edit(self) -> None:
        model = MODELS.get(self.model.value)
        self.layer.visible = self._opener.visible = model is None
        for name, widget in self.parameters.items():
            widget.visible = model is not None and name in model.parameters
        self._draw()
        self.edited.emit()

    def _draw(self) -> None:
        if self._drawing is not None:
            self._drawing.abandon()
        try:
            blur = self.read().given(voxel=self._voxel)
        except ValueError as error:
            self._show((None, str(error)))
            return
        if blur.is_optical:  # too slow for the main thread
            self._drawing = Call(partial(_glimpse, blur), self._show)
            self._drawing.start()
        else:
            self._show(_glimpse(blur))

    def _show(self, glimpse: tuple[Array | None, str]) -> None:
        if alive(self):
            kernel, self.caption.value = glimpse
            self.picture.native.setPixmap(QPixmap() if kernel is None else thumbnail(kernel))


def _glimpse(blur: Blur) -> tuple[Array | None, str]:
    """The kernel if it is quick to draw, and a caption."""
    try:
        kernel, notes = blur.build()
    except ValueError as error:
        return None, str(error)
    if kernel is None:
        return None, "no blur"
    kernel = kernel[0] if isinstance(kernel, list) else kernel
    caption = " × ".join(map(str, kernel.shape)) + (", undersampled" if notes else "")
    return kernel if isinstance(kernel, np.ndarray) and kernel.size < 2**22 else None, caption
