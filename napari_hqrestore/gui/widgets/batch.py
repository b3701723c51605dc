"""The Batch widget, which runs what the command runs."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit, TextEdit
from napari import Viewer
from qtpy.QtGui import QTextCursor

from ...batch.image import OPTIONS, Options, Report
from ...batch.run import Batch, tally
from ...core.psf.catalog import ESTIMATE, Blur
from ...core.settings.declaration import as_dict
from ...io.recipes.recipe import UPRIGHT, Recipe
from ..forms.blur.choice import BlurControls
from ..forms.buttons.recipes import recipe_buttons
from ..forms.controls import SettingsControls, control, read
from ..forms.panel import Panel
from ..forms.parts import Folds, Form, tooltip
from ..running.task import Action, Task


class BatchTask(Task):
    """A batch in the worker thread."""

    def __init__(self, make: Callable[[], Batch], show: Callable[[Report, int], None]) -> None:
        super().__init__()
        self._make, self._show = make, show
        self.states: list[str] = []

    def work(self) -> Iterator[Action]:
        batch = self._make()
        with closing(batch.reports()) as reports:
            for report in reports:
                if report.state != "running":
                    self.states.append(report.state)
                if report.state != "running" or self.wants_frame:
                    yield partial(self._show, report, len(batch.pairs))


def _folder(name: str, help: str) -> Any:
    edit = FileEdit(name=name, mode="d", tooltip=tooltip(help))  # type: ignore[arg-type]
    edit.line_edit.value, edit.choose_btn.text = "", "…"
    return edit


class BatchBlur(BlurControls):
    """The optics start empty, so that each file's own are used, as in the command."""

    UNSET = "from each file"

    def _draw_known(self, blur: Blur, start: Blur | None) -> None:
        if blur.model == ESTIMATE:  # There is no one kernel to draw.
            self.view.draw(None, "The blur is found from each image and its file.")
        elif start:
            self.view.draw(None, "Each file gives the optics that are left empty.")
        else:
            super()._draw_known(blur, start)


class BatchPanel(Panel):
    """Restore a folder of files with one recipe."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.input = _folder("input", "A folder of images, with its subfolders; or one image.")
        self.output = _folder("output", "The folder for the results.")
        self.blur = BatchBlur(napari_viewer, ESTIMATE)
        self.settings = SettingsControls(("strength", "axes"))
        self.extras = {k: control(k, spec, getattr(Options, k)) for k, spec in OPTIONS.items()}
        *usual, tile, scheduler = self.extras.values()
        self.extras["series"].native.setPlaceholderText("all")
        self.upright = control("upright", UPRIGHT, False)
        self.recipes = recipe_buttons(self, self._recipe, self._show_recipe)
        self.log = TextEdit(name="log")
        self.log.read_only, self.log.max_height = True, 140
        self.arrange(
            Form([self.input, self.output, *usual]),
            self.recipes,
            self.blur,
            Form([self.upright]),
            self.settings,
            Folds({"Large images": Form([tile, scheduler])}),
            fixed=[self.log],
        )

    def _recipe(self) -> Recipe:
        return Recipe(self.blur.read(), self.settings.read(), read(self.upright, UPRIGHT))

    def _show_recipe(self, recipe: Recipe) -> None:
        self.blur.write(recipe.blur)
        self.settings.write(as_dict(recipe.settings))
        self.upright.value = recipe.upright

    def begin(self) -> BatchTask:
        source, output = (edit.line_edit.value.strip() for edit in (self.input, self.output))
        if not source or not output:
            raise ValueError("The input or the output is not set. Choose a folder for each.")
        if self.task is not None and not self.task.done:  # Two batches would write the same files.
            raise ValueError("A batch is under way. Stop it first.")
        options = Options(**{k: read(self.extras[k], spec) for k, spec in OPTIONS.items()})
        recipe = self._recipe()
        inputs, output = [Path(source).expanduser()], os.path.expanduser(output)
        task = BatchTask(partial(Batch, inputs, output, recipe, options), self._show)
        self.log.native.clear()
        task.start()
        return task

    def _show(self, report: Report, count: int) -> None:
        self.progress.value = round(100 * (report.number + report.progress) / count)
        if report.state == "running":
            self.status.value = f"{report.number + 1} of {count}, {report.title()}: {report.text}…"
        else:
            self.log.native.moveCursor(QTextCursor.MoveOperation.End)
            self.log.native.insertPlainText(f"{report.title()}: {report.state}. {report.text}\n")

    def summary(self, task: Task) -> list[str]:
        assert isinstance(task, BatchTask)
        stopped = "" if task.complete else "Stopped; Run goes on from here. "
        return [stopped + (tally(task.states) if task.states else "")]
