"""The choice of blur: auto, a model with its parameters, or a layer that holds the PSF."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from psygnal import Signal

from ....core.numerics.arrays import Array, Shape
from ....core.psf.catalog import ESTIMATE, MEASURED, MODELS, PARAMETERS, Blur, parameters_of
from ....core.psf.frame import within
from ....core.psf.optics import MODES
from ....io.metadata import Metadata
from ....io.recipes.kernel import read_kernel
from ....io.request.estimate import Found, starting_blur, unknown_optics
from ...layers.describe import as_blur, is_psf
from ...layers.results import KEY, unwrap
from ...running.task import Call
from ..controls import control, read, write
from ..memory import put_back
from ..parts import Form, alive, ask_path, button, choice, layer_choice, row
from ..status import Status
from .glimpse import FOUND, Glimpse, glimpse
from .kernel_view import KernelView
from .microscopes import SavedMicroscopes
from .optics import OpticsControls

FROM_LAYER = "PSF layer"
#: The free-form kernel that Estimate last found. It is offered once there is one.
SHAKE = "shake"
SIZES = ("sigma", "width", "radius", "length", "angle")


def _stacked(kernels: Any) -> Array:
    """The channels' kernels in one array. Zeros fill out the smaller, around the same origin."""
    ndim = max(map(np.ndim, kernels))
    kernels = [np.ones((1,) * ndim) if kernel is None else kernel for kernel in kernels]
    reach = tuple(np.max([kernel.shape for kernel in kernels], axis=0) // 2)
    return np.array([within(kernel, reach) for kernel in kernels])


@dataclass(frozen=True, eq=False)
class BlurChoice:
    """All that the form holds."""

    model: str
    layer: Image | None
    sizes: dict[str, str]
    optics: dict[str, str]
    estimate: tuple[Found, list[Any]] | None


class BlurControls(Form):
    """With the `default` auto, the blur may be left to be estimated.

    With `optics_apart`, the caller places the form `optics.more`.
    """

    edited = Signal()
    #: What an empty box of the optics says, if not that its value is unknown.
    UNSET = ""

    def __init__(
        self, viewer: Viewer, default: str = "gaussian", optics_apart: bool = False
    ) -> None:
        self._viewer = unwrap(viewer)
        self._shape: Shape = ()
        self._known = Metadata(())
        self._drawing: Call | None = None
        self._drawn: Found | None = None
        #: What Estimate last put in the form, and the values that it then had.
        self._estimate: tuple[Found, list[Any]] | None = None
        #: What auto has found for the form as it stands, if anything.
        self.fitted: Callable[[], Found | None] = lambda: None
        #: The place of the chosen layer among its image's channels.
        self.channel: Callable[[], int] = lambda: 0
        self._offers_auto = default == ESTIMATE
        self.model = choice(
            "blur",
            lambda _: self._models(),
            "What blurred the image. Auto finds it from the image and its file, and none denoises.",
            value=default,
        )
        self.layer = layer_choice(
            viewer, "psf", "The layer that holds the point-spread function.", optional=True
        )
        self.optics = OpticsControls(self._viewer, self.UNSET)
        self._sizes = {
            name: control(name, PARAMETERS[name][1], PARAMETERS[name][0]) for name in SIZES
        }
        self.parameters = self._sizes | self.optics.boxes
        self.view, self.problem = KernelView(), Status(self._viewer)
        self.saved = SavedMicroscopes(self.optics, self.model, self.problem.fail)
        self.open_button = button(
            "Open a PSF file…", "An image, or a text or CSV table.", self._open
        )
        self.add_button = button("Add as layer", "Put the shake's kernel in a layer.", self._add)
        self._opener, self._adder = (row(b, label=" ") for b in (self.open_button, self.add_button))
        self.chooser = row(self.model, label="blur")
        super().__init__(
            [
                Form([self.chooser, self.layer, self._opener, self._adder, *self._sizes.values()]),
                self.view,
                self.optics.main,
                self.optics.voxel,
                self.saved,
                *([] if optics_apart else [self.optics.more]),
                self.problem,
            ],
            labels=False,
        )
        self.model.changed.connect(self._on_model)
        for widget in (self.model, self.layer, *self._sizes.values()):
            widget.changed.connect(self._on_edit)
        self.optics.edited.connect(self._on_edit)
        self._on_edit()

    def _models(self) -> list[tuple[str, str]]:
        has_shake = self._estimate is not None and self._estimate[0].blur.model == MEASURED
        names = [*MODELS, FROM_LAYER, SHAKE] if has_shake else [*MODELS, FROM_LAYER]
        models = [(name, name) for name in names]
        return [("auto", ESTIMATE), *models] if self._offers_auto else models

    @property
    def value(self) -> BlurChoice:
        """The form's content, to be put back later."""
        sizes = {name: box.value for name, box in self._sizes.items()}
        return BlurChoice(
            self.model.value, self.layer.value, sizes, self.optics.value, self._estimate
        )

    @value.setter
    def value(self, chosen: BlurChoice) -> None:
        self._estimate = chosen.estimate
        self.model.reset_choices()
        self.saved.names.value = None
        self.model.value, self.optics.value = chosen.model, chosen.optics
        put_back(self.layer, chosen.layer)
        for name, text in chosen.sizes.items():
            self._sizes[name].value = text

    def _values(self) -> list[Any]:
        return [
            self.model.value,
            *(self.parameters[n].value for n in parameters_of(self.model.value)),
        ]

    @property
    def estimate(self) -> Found | None:
        """What Estimate found, for as long as the form holds that very blur."""
        return self._estimate[0] if self._estimate and self._estimate[1] == self._values() else None

    def read(self) -> Blur:
        """The blur shown, without what the file states. Raises ValueError for a bad parameter."""
        if self.model.value == FROM_LAYER:
            if self.layer.value is None:
                raise ValueError(
                    "There is no PSF layer. Choose one as psf, open a file, or make one with "
                    "PSF from beads."
                )
            return as_blur(self.layer.value)
        if self.model.value == SHAKE and self._estimate:
            return self._estimate[0].blur
        return self.read_as(self.model.value)

    def read_as(self, model: str, stated_too: bool = False) -> Blur:
        """The boxes that a model takes."""
        if model not in (*MODES, ESTIMATE):
            return Blur(
                model, {n: read(self._sizes[n], PARAMETERS[n][1]) for n in parameters_of(model)}
            )
        values = self.optics.read(model, stated_too)
        # A pixel size alone does not make a picture a micrograph.
        if model == ESTIMATE and values.keys() == {"voxel"} and self._shape:
            known = self._known.with_voxel(values["voxel"])
            values = values if starting_blur(self._shape, known, Blur(model)) else {}
        return Blur(model, values)

    def write(self, blur: Blur) -> None:
        """Show a blur. A measured kernel gets a layer, unless one holds it already."""
        if blur.model == MEASURED:
            self._write_kernel(blur)
            return
        self.model.value = blur.model
        if blur.is_optical or blur.model == ESTIMATE:
            self.optics.write(blur.model, blur.parameters)
        for name in self._sizes.keys() & parameters_of(blur.model):
            write(self._sizes[name], blur.parameters.get(name, PARAMETERS[name][0]))

    def _write_kernel(self, blur: Blur) -> None:
        several = bool(blur.channels())
        kernel = (_stacked if several else np.asarray)(blur.parameters["kernel"])
        if self._estimate and np.array_equal(
            self._estimate[0].blur.parameters.get("kernel", ()), kernel
        ):
            self.model.value = SHAKE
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

    def write_estimate(self, found: Found) -> None:
        """Show an estimated blur. A kernel needs no layer."""
        self._estimate = found, []
        self.model.reset_choices()
        self.write(found.blur)
        self._estimate = found, self._values()
        self._on_edit()  # One shake may have taken the place of another.

    def suggest(self, shape: Shape, known: Metadata) -> None:
        """Offer the optics and the voxel size that came with an image."""
        if (shape, known) != (self._shape, self._known):
            self._shape, self._known = shape, known
            self.optics.suggest(shape, known)

    def _add(self) -> None:
        kernel, record = self.read().parameters["kernel"], {KEY: {"voxel": None}}
        self._viewer.add_image(kernel.copy(), name=SHAKE, rgb=False, metadata=record)

    def _open(self) -> None:
        if path := ask_path(self, "r", "*"):
            try:
                self.write(read_kernel(path))
            except ValueError as error:
                self.problem.fail(str(error))

    def _on_model(self) -> None:
        if self.model.value == FROM_LAYER and self.layer.value is None:
            # Any other layer is a picture, or raw beads, until the user says otherwise.
            self.layer.value = next(filter(is_psf, reversed(self.layer.choices)), None)

    def _on_edit(self) -> None:
        model = self.model.value
        self.layer.visible = self._opener.visible = model == FROM_LAYER
        self._adder.visible = model == SHAKE
        for name, box in self._sizes.items():
            box.visible = name in parameters_of(model)
        self.draw()
        self.edited.emit()

    def draw(self) -> None:
        """Show the kernel as far as it is known, and mark the boxes that must be filled in."""
        if self._drawing is not None:
            self._drawing.abandon()
        self.problem.tell()
        if self.model.value != ESTIMATE:
            self.optics.show(self.model.value, True)
            self.saved.visible = self.model.value in MODES
        try:
            blur, known = self.read(), self._known
            start = starting_blur(self._shape, known, blur)
            unknown = unknown_optics(self._shape, known, blur) if self._shape else []
            if blur.model == ESTIMATE:
                self.optics.show(ESTIMATE, bool(start or unknown))
                self.saved.visible = bool(start or unknown)
            self.optics.mark(unknown)
            if unknown:
                self.view.draw(None, "The image does not state what is marked below.")
            else:
                self._draw_known(blur, start)
        except ValueError as error:
            self._fail(error)

    def show_fit(self) -> None:
        """Draw anew if auto has found something else since the last drawing."""
        if self.model.value == ESTIMATE and self.fitted() is not self._drawn:
            self.draw()

    def _draw_known(self, blur: Blur, start: Blur | None) -> None:
        found = self._drawn = self.fitted() if blur.model == ESTIMATE else self.estimate
        if start:
            is_typed = self.optics.value.keys() & {"na", "wavelength"}
            origin = "as typed" if is_typed else "from the file"
            if found and found.is_fitted:
                origin = "fitted" if found is self.estimate else f"{origin}, fitted"
            elif not found and blur.model == ESTIMATE:
                origin += ", yet to be fitted"
            start = found.blur if found and found.blur.is_optical else start
            values = {**self.read_as(start.model, stated_too=True).parameters, **start.parameters}
            work = partial(glimpse, replace(start, parameters=values), origin, self.channel())
            task = self._drawing = Call(work, self._show)
            task.finished.connect(partial(self._on_drawn, task))
            task.start()
        elif found and found.blur.model == "none":  # Each note's first sentence says why.
            self.view.draw(None, " ".join(re.sub(r"(?<=\.) .*", "", note) for note in found.notes))
        elif found or blur.model != ESTIMATE:
            self._show(glimpse(found.blur, FOUND) if found else glimpse(blur, "", self.channel()))
        else:
            self.view.draw(None, "Run finds the blur in the picture.")

    def _on_drawn(self, task: Call) -> None:
        if task.error and task is self._drawing:
            self._fail(task.error)

    def _show(self, seen: Glimpse) -> None:
        if alive(self):
            self.view.draw(seen.kernel, seen.caption, seen.voxel)

    def _fail(self, error: Exception) -> None:
        if alive(self):
            self.view.draw(None, "")
            self.problem.fail(str(error))
