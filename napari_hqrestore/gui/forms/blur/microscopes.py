"""The row that keeps a microscope's optics under a name, from one day to the next."""

from collections.abc import Callable

from magicgui.widgets import ComboBox
from qtpy.QtWidgets import QInputDialog

from ....core.jobs.messages import sentence
from ....core.psf.catalog import ESTIMATE, Blur
from ....core.psf.optics import mode_of
from ....io.recipes import microscopes
from ..parts import Form, button, choice, confirm
from .optics import LASER, OpticsControls

#: These change from one acquisition to the next, so a file's own values stay.
ACQUISITION = ("voxel", "wavelength", LASER, "excitation", "pinhole", "z_direction")


class SavedMicroscopes(Form):
    """Choosing a name fills in the optics."""

    def __init__(
        self, optics: OpticsControls, model: ComboBox, fail: Callable[[str], None]
    ) -> None:
        self._optics, self._model, self._fail = optics, model, fail
        self.names = choice(
            "saved",
            lambda _: [
                ("saved microscopes", None),
                *((name, name) for name in microscopes.names()),
            ],
            "A microscope that you have named. The file's own voxel size and wavelengths stay.",
        )
        self.keep = button(
            "Name…", "Keep these optics for other days.", lambda: self._guarded(self._keep)
        )
        self.forget = button(
            "Forget", "Delete the chosen microscope.", lambda: self._guarded(self._forget)
        )
        super().__init__([self.names, self.keep, self.forget], labels=False, layout="horizontal")
        self.names.changed.connect(lambda: self._guarded(self._choose))
        self.keep.max_width = self.forget.max_width = 60
        self.forget.enabled = False

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (ValueError, OSError) as error:
            self._fail(sentence(error))

    def _choose(self) -> None:
        self.forget.enabled = self.names.value is not None
        if self.names.value:
            blur = microscopes.load(self.names.value)
            self._optics.write(blur.model, blur.parameters, unless_stated=ACQUISITION)
            if self._model.value != ESTIMATE:
                kind = blur.model if blur.is_optical else blur.parameters.get("microscope")
                self._model.value = mode_of(kind or self._model.value)

    def _keep(self) -> None:
        model = self._model.value
        values = self._optics.read(model, stated_too=True)
        name = QInputDialog.getText(self.native, "Name this microscope", "Name:")[0].strip()
        if not name or (microscopes.exists(name) and not self._confirm(f"Replace {name}?")):
            return
        kind = {} if model == ESTIMATE else {"microscope": model}
        microscopes.save(name, Blur(ESTIMATE, kind | values))
        self.names.reset_choices()
        self.names.value = name

    def _forget(self) -> None:
        if self._confirm(f"Forget {self.names.value}?"):
            microscopes.forget(self.names.value)
            self.names.reset_choices()

    def _confirm(self, question: str) -> bool:
        return confirm(self.native, "Microscopes", question)
