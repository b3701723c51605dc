"""The choice of image, region and channels, with what is known of the image in one line."""

from magicgui.widgets import CheckBox, ComboBox
from napari import Viewer
from napari.layers import Shapes

from ...core.numerics.arrays import Shape
from ...io.metadata import Metadata
from ..layers.channels import channels_of
from .controls import SettingsControls
from .parts import Form, button, layer_choice, row, text_label, tooltip


def in_a_line(shape: Shape, known: Metadata) -> str:
    """Such as "ZYX, 40 × 201 × 101"."""
    deep = known.with_spatial_axes(3)
    return f"{(deep if deep.voxel() else known).axes}, {' × '.join(map(str, shape))}"


class SourceControls(Form):
    """The top of the Restore panel. It places the control of `axes` too."""

    def __init__(self, viewer: Viewer, image: ComboBox, settings: SettingsControls) -> None:
        self._viewer, self._image = viewer, image
        #: Whether the viewer's axes have been reordered for an xz scan.
        self._is_turned = False
        self.facts = text_label("facts")
        self._axes = Form([settings.controls["axes"]])
        change = button("Change", "Say what each axis is.", self._toggle_axes)
        self.all_channels = CheckBox(value=True, text="all channels")
        self.region = layer_choice(
            viewer,
            "region",
            "A shapes layer. Run and Estimate use only its selected rectangle, or else its last.",
            Shapes,
            optional=True,
        )
        parts = Form([image, self.region]), row(self.facts, self.all_channels, change), self._axes
        super().__init__(parts, labels=False)
        self._axes.visible, change.max_width = False, 80

    def _toggle_axes(self) -> None:
        self._axes.visible = self._axes.native.isHidden()

    def _face(self, shape: Shape, known: Metadata) -> None:
        """Show an xz scan from the side, since it is a single row from above."""
        dims = self._viewer.dims
        usual = tuple(range(dims.ndim))
        is_scan = known.axes.endswith("ZYX") and shape[-2] == 1 < shape[-3]
        if is_scan and dims.order == usual and not self._is_turned:
            dims.order, self._is_turned = (*usual[:-3], usual[-2], usual[-3], usual[-1]), True
        elif not is_scan and self._is_turned:
            dims.order, self._is_turned = usual, False

    def suggest(self, shape: Shape, known: Metadata) -> None:
        """Describe the chosen image."""
        layer = self._image.value
        channels = [] if layer is None else channels_of(self._viewer, layer)
        self.region.visible = len(self.region.choices) > 1
        self.all_channels.visible = len(channels) > 1
        self.all_channels.text = f"all {len(channels)} channels"
        names = ", ".join(each.name for each in channels)
        self.all_channels.tooltip = tooltip(f"In this order: {names}.")
        self.facts.value = in_a_line(shape, known) if channels else "Open an image."
        self._face(shape, known)
