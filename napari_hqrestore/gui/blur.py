"""The choice of blur, with a thumbnail of its kernel."""

from typing import Any

import numpy as np
from magicgui.widgets import Label
from napari import Viewer
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap

from ..core.arrays import Array
from ..core.psf.catalog import MODELS, PARAMETERS, Blur
from .controls import Form, choice, control, layer_choice, read, row, text_label
from .layers import full_resolution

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
    return QPixmap.fromImage(image.scaled(THUMBNAIL, THUMBNAIL, transformMode=mode))


class BlurControls(Form):
    """A model and its parameters, or a layer that holds the PSF."""

    edited = Signal()

    def __init__(self, viewer: Viewer, default: str = "gaussian") -> None:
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
        inputs = [self.model, self.layer, *self.parameters.values()]
        super().__init__([*inputs, row(self.picture, self.caption, label="kernel")])
        for widget in inputs:
            widget.changed.connect(self._on_edit)
        self._on_edit()

    def kernel(self) -> Any:
        """The kernel, which may be lazy, or None. Raises ValueError for a bad parameter."""
        if self.model.value == FROM_LAYER:
            if self.layer.value is None:
                raise ValueError("There is no PSF layer. Open one, or choose a blur model.")
            return full_resolution(self.layer.value)
        names = MODELS[self.model.value].parameters
        values = {name: read(self.parameters[name], PARAMETERS[name][1]) for name in names}
        return Blur(self.model.value, values).kernel()

    def _on_edit(self) -> None:
        model = MODELS.get(self.model.value)
        self.layer.visible = model is None
        for name, widget in self.parameters.items():
            widget.visible = model is not None and name in model.parameters
        try:
            kernel = self.kernel()
            caption = "no blur" if kernel is None else " × ".join(map(str, kernel.shape))
        except ValueError as error:
            kernel, caption = None, str(error)
        small = isinstance(kernel, np.ndarray) and kernel.size < 2**22
        self.picture.native.setPixmap(thumbnail(kernel) if small else QPixmap())
        self.caption.value = caption
        self.edited.emit()
