"""The Restore widget."""

from napari import Viewer

from .blur import BlurControls
from .controls import Form, SettingsControls, control, read
from .panel import RunPanel
from .run import KEEP_EVERY, Run, restore_layer


class Restore(RunPanel):
    """Deblur or denoise an image layer."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "image", "The layer to restore. It is never changed.")
        self.blur = BlurControls(napari_viewer)
        self.settings = SettingsControls(
            ("axes", "potential", "strength", "algorithm", "truncation")
        )
        self.keep_every = control("keep_every", KEEP_EVERY, 0)
        self.settings.expert.insert(0, self.keep_every)
        self.arrange(Form([self.source]), self.blur, self.settings)
        self.follow_source(self.blur.suggest, self.settings.suggest)

    def begin(self) -> Run:
        return restore_layer(
            self.viewer,
            self.source.value,
            self.blur.read(),
            self.settings.read(),
            keep_every=read(self.keep_every, KEEP_EVERY),
        )
