"""Thumbnails of a kernel, with a line on what it is."""

from typing import Any

import numpy as np
from magicgui.widgets import Label
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from scipy import ndimage

from ....core.numerics.arrays import Array
from ..parts import Form, text_label, tooltip

SIDE = 64
#: A thumbnail shows the part of a kernel that is above this share of its peak, and a margin.
FAINTEST, MARGIN = 0.02, 1.25


def thumbnail(kernel: Array, tall: float = 1) -> QPixmap:
    """The kernel's brightest projection, on a square. Its pixels are `tall` times their width."""
    picture = np.atleast_2d(np.nan_to_num(kernel).real.astype(float))
    picture = picture.reshape(-1, *picture.shape[-2:]).max(axis=0)
    # A measured PSF may still lie on its background.
    picture = (picture - (picture.min() if 0 < picture.min() < picture.max() / 2 else 0)).clip(0)
    picture /= picture.max() or 1
    bright = np.argwhere(picture >= FAINTEST * picture.max())
    low, high = bright.min(axis=0), bright.max(axis=0)
    span = MARGIN * max((high - low + 2) * (tall, 1))
    steps = np.linspace(-span / 2, span / 2, SIDE)
    rows, columns = (low + high)[:, None] / 2 + [steps / tall, steps]
    places = np.meshgrid(rows, columns, indexing="ij")
    grey = ndimage.map_coordinates(picture, places, order=int(span > SIDE), mode="grid-constant")
    pixels = (255 * np.sqrt(grey)).astype(np.uint8).tobytes()
    return QPixmap.fromImage(
        QImage(pixels, SIDE, SIDE, SIDE, QImage.Format.Format_Grayscale8).copy()
    )


class KernelView(Form):
    """The kernel from above, and from the side if it has depth."""

    def __init__(self) -> None:
        self.picture, self.side_view = (
            Label(name=name, tooltip=tooltip(f"The kernel's brightest values in {name}."))
            for name in ("xy", "xz")
        )
        self.caption = text_label("caption")
        super().__init__(
            [self.picture, self.side_view, self.caption], labels=False, layout="horizontal"
        )
        for view in (self.picture, self.side_view):
            view.native.setFixedSize(SIDE, SIDE)
        self.caption.native.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.draw(None, "")

    def draw(self, kernel: Array | None, caption: str, voxel: Any = None) -> None:
        """Show a kernel, or only the caption."""
        is_deep = kernel is not None and kernel.ndim == 3
        self.caption.value = caption
        self.picture.visible, self.side_view.visible = kernel is not None, is_deep
        if kernel is not None:
            self.picture.native.setPixmap(thumbnail(kernel))
            if is_deep:
                tall = voxel[0] / voxel[2] if np.size(voxel) == 3 else 1
                self.side_view.native.setPixmap(thumbnail(kernel.swapaxes(0, 1), tall))
