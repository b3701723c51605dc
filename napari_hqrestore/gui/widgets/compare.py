"""The Compare algorithms widget."""

import csv
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from magicgui.widgets import CheckBox, Table
from napari import Viewer
from napari.layers import Image
from psygnal import Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QStyledItemDelegate

from ...baselines import RICHARDSON_LUCY, WIENER, baselines
from ...core.jobs.compare import COLUMNS, Trial, compare, pairings
from ...core.settings.declaration import ALGORITHMS
from ...core.settings.spec import Spec, listed
from ...io.output.stage import staged
from ..forms.blur.choice import BlurControls
from ..forms.controls import SettingsControls, control, read
from ..forms.panel import Panel
from ..forms.parts import Form, ask_path, column, holding, layer_choice, tooltip
from ..forms.plot import Plots, logarithm
from ..layers import results
from ..layers.files.sources import guard_for
from ..running.order import Order
from ..running.run import FRAME_SECONDS, ViewerTask
from ..running.task import Action, Task

TRUNCATIONS = Spec(
    "The truncations (η) to try with each algorithm that has an inner loop.",
    kind=float, low=0, high=1, strict=True, per="trial",
)  # fmt: skip
ITERATIONS = Spec(
    "The counts of Richardson–Lucy iterations to try. More give a sharper and noisier picture.",
    kind=int, low=1, per="trial",
)  # fmt: skip
BALANCES = Spec(
    "The balances of the Wiener filter to try. A larger one gives a smoother picture.",
    kind=float, low=0, strict=True, per="trial",
)  # fmt: skip
#: Each baseline's control and first values. 50 is scikit-image's default, and 0.1 is from its
#: example. 0.005 gained 1 to 2 dB on that, on a photo with little noise.
BASELINES = {
    RICHARDSON_LUCY: ("iterations", ITERATIONS, 50),
    WIENER: ("balance", BALANCES, (0.1, 0.005)),
}
TICKED = ("memory-gradient", "geman-reynolds", "geman-yang")


class Comparison(ViewerTask):
    """The trials in turn."""

    progressed = Signal(int, object)

    def __init__(
        self, viewer: Viewer, source: Image, trials: Callable[[], Iterator[tuple[int, Trial]]]
    ) -> None:
        super().__init__(viewer, source)
        self._trials = trials

    def work(self) -> Iterator[Action]:
        due = 0.0
        for number, trial in self._trials():
            # Seldom, because drawing takes time from the solver that is being timed.
            is_due = self.wants_frame and time.perf_counter() > due
            if trial.status != "running" or not trial.history or is_due:
                due = time.perf_counter() + 10 * FRAME_SECONDS
                yield partial(self.progressed.emit, number, trial)


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else "" if value is None else str(value)


def _name(trial: Trial) -> str:
    return f"{trial.algorithm} {_cell(trial.truncation)}".strip()


class Compare(Panel):
    """Run several algorithms on one criterion, to one stop."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "image", "The layer to try the algorithms on.")
        self.trials: dict[int, Trial] = {}
        self._count = 1
        self.blur = BlurControls(napari_viewer)
        self.algorithms = {
            name: CheckBox(name=name, text=name, value=name in TICKED) for name in ALGORITHMS
        }
        self.truncations = control("truncations", TRUNCATIONS, (0.5, 0.01))
        self.baselines = {name: CheckBox(name=name, text=name) for name in BASELINES}
        self.parameters = {name: control(*declared) for name, declared in BASELINES.items()}
        self.settings = SettingsControls(("potential", "strength"), ("algorithm", "truncation"))
        picks = column(*self.algorithms.values(), label="algorithms")
        self.reference = layer_choice(
            napari_viewer,
            "reference",
            "The sharp image, if you have it. The table then gives each algorithm's PSNR in dB.",
            optional=True,
        )
        self.pictures = CheckBox(
            name="pictures",
            text="show pictures",
            tooltip=tooltip("Add a layer for each trial. Click a row of the table to see its own."),
        )
        #: By trial. They make way for those of the next run.
        self._layers: dict[int, Image] = {}
        images = Form([self.source, self.reference, self.pictures])
        others = column(*self.baselines.values(), label="baselines")
        methods = Form([picks, self.truncations, others, *self.parameters.values()])
        self.plot = Plots([("log₁₀ gradient", "seconds"), ("log₁₀ gradient", "iteration")], 160)
        holder = holding(self.plot)
        self.plot.hide()  # It is shown once there is something to plot.
        self._curves: dict[int, list[Any]] = {}
        self.table = Table(value={name: [] for name in COLUMNS})
        self.table.read_only, self.table.max_height = True, 160
        self.table.native.verticalHeader().hide()
        self.table.native.verticalHeader().setDefaultSectionSize(20)
        # magicgui's own would pad 27.39 to 27.3900.
        self.table.native.setItemDelegate(QStyledItemDelegate(self.table.native))
        self.table.native.cellClicked.connect(self._on_click)
        self.save_button = self.action("Save as CSV…", "Write the table.", self._ask_to_save)
        self.save_button.enabled = False
        findings = holder, self.table, self.save_button
        self.arrange(images, self.blur, methods, self.settings, fixed=findings)
        self.follow_source(self.blur.suggest, self.settings.suggest, controls=[self.blur.optics])

    def begin(self) -> Comparison:
        layer, sharp = results.unwrap(self.source.value), results.unwrap(self.reference.value)
        order = Order.of(
            layer, self.blur.read(), self.settings.read(), voxel=self.blur.optics.typed_voxel()
        )
        reference = None if sharp is None else results.full_resolution(sharp)
        names = [name for name, box in self.algorithms.items() if box.value]
        filters = [
            (name, value)
            for name, (_, spec, _) in BASELINES.items()
            if self.baselines[name].value
            for value in listed(read(self.parameters[name], spec))
        ]
        if not names and not filters:
            raise ValueError("No algorithm is ticked. Tick at least one.")
        truncations = np.ravel(read(self.truncations, TRUNCATIONS)).tolist()
        trials = pairings(names, truncations)
        record: dict[str, Any] = {"inputs": order.files()}

        def run_trials() -> Iterator[tuple[int, Trial]]:
            given = order.complete()
            record.update(order.record(given))
            if trials:
                yield from compare(order.data, given.kernel, given.settings, trials, reference)
            for number, trial in baselines(order.acquire(given), filters, reference):
                yield len(trials) + number, trial

        task = Comparison(self.viewer, layer, run_trials)
        if self.task is not None:
            self.task.abandon()
        self.trials, self._curves, self._count = {}, {}, len(trials) + len(filters)
        for plot in self.plot.plots:
            plot.clear()
        self.table.value = {name: [] for name in COLUMNS}
        earlier, self._layers = self._layers, {}
        for picture in earlier.values():
            if picture not in (layer, sharp):
                results.remove(self.viewer, picture)
        task.progressed.connect(self._show)
        task.progressed.connect(lambda number, trial: self._add(layer, record, number, trial))
        task.start()
        return task

    def _add(self, source: Image, record: dict[str, Any], number: int, trial: Trial) -> None:
        if trial.result is not None and self.pictures.value:
            if trial.seconds is None:
                record = results.record(trial.result) | record
            else:  # No settings give a baseline's picture, so it must not pass for a recipe's.
                record = {"baseline": trial.algorithm, "message": trial.status}
            self._layers[number] = results.add(
                self.viewer,
                source,
                trial.result.image,
                name=f"{source.name} {_name(trial)}",
                metadata={results.KEY: record},
                **results.geometry(source) | results.appearance(source),
            )

    def _on_click(self, row: int, _: int) -> None:
        chosen = self._layers.get(list(self.trials)[row])
        if chosen is not None and chosen in self.viewer.layers:
            for layer in self._layers.values():
                layer.visible = layer is chosen
            self.viewer.layers.selection.active = chosen

    def _show(self, number: int, trial: Trial) -> None:
        self.trials[number] = replace(trial, result=None)  # Only a layer keeps the picture.
        if trial.history and number not in self._curves:
            pen = pg.mkPen(self._colour(number), width=2)
            self.plot.show()
            self._curves[number] = [plot.plot(pen=pen) for plot in self.plot.plots]
        gradient = logarithm([record.gradient_norm for record in trial.history])
        seconds = np.array([record.seconds for record in trial.history])
        shown = np.flatnonzero(np.isfinite(gradient))
        curves = self._curves.get(number, ())
        for curve, across in zip(curves, (seconds[shown], shown + 1), strict=False):
            curve.setData(across, gradient[shown])
        rows = [[_cell(value) for value in each.row()] for each in self.trials.values()]
        self.table.value = dict(zip(COLUMNS, zip(*rows, strict=True), strict=True))
        for index, key in enumerate(self.trials):  # The table is the plot's legend.
            self.table.native.item(index, 0).setForeground(self._colour(key))
        score = COLUMNS.index("PSNR")
        self.table.native.setColumnHidden(score, not any(cells[score] for cells in rows))
        self.table.native.resizeColumnsToContents()
        self.save_button.enabled = True
        ended = sum(each.status != "running" for each in self.trials.values())
        self.progress.value = 100 * ended // self._count
        self.status.value = f"{ended} of {self._count} trials are done."

    def summary(self, task: Task) -> list[str]:
        # The status column is out of view in a narrow dock.
        plain = ("running", "converged", "done")
        names = ", ".join(_name(each) for each in self.trials.values() if each.status not in plain)
        done = super().summary(task) or [f"{self._count} of {self._count} trials are done."]
        return [*done, f"See the status column for {names}."] if names else done

    def _colour(self, number: int) -> QColor:
        return QColor.fromHsvF((0.58 + number / self._count) % 1, 0.65, 0.95)

    def _ask_to_save(self) -> None:
        if path := ask_path(self, "w", "*.csv"):
            self.save(path)

    def save(self, path: Path) -> None:
        """Write the table, with all its digits."""
        with self.reporting():
            with (
                staged(path, guard_for(self.viewer.layers)) as temporary,
                temporary.open("w", newline="", encoding="utf-8-sig") as file,
            ):
                csv.writer(file).writerows([COLUMNS, *(t.row() for t in self.trials.values())])
            self.status.value = f"Saved {path}."
