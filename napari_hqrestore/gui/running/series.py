"""The channels of an image that napari has split into layers, restored one after another."""

from uuid import uuid4

from napari import Viewer

from ...core.numerics.notes import is_warning
from ..layers.results import versions
from .restoration import Restoration
from .run import Run
from .state import PanelState


class Series:
    """Runs that take turns, so that only one holds its working memory."""

    def __init__(self, viewer: Viewer, state: PanelState) -> None:
        self._viewer, self._state = viewer, state
        options, name = (state.extras, state.keep_every), uuid4().hex
        self.runs = [Restoration(viewer, order, *options, series=name) for order in state.orders()]
        #: The place of the run that was started last.
        self.number = 0
        self.runs[0].start()

    @property
    def current(self) -> Run:
        """The run that was started last."""
        return self.runs[self.number]

    def _move_down(self, run: Run) -> None:
        """The first channel is opaque. Left on top, its result would hide the other channels."""
        layers = self._viewer.layers
        if run.source in layers and run.layer in layers:
            place = layers.index(run.layer)
            if under := [v for v in versions(layers, run.source) if layers.index(v) < place]:
                layers.move(place, layers.index(under[-1]) + 1)

    def advance(self) -> Run | None:
        """Start the next run, unless there is none or the last was stopped or failed."""
        self._move_down(self.current)
        if self.current.complete:
            for number, run in enumerate(self.runs):
                if number > self.number and run.source in self._viewer.layers:
                    self.number = number
                    run.start()
                    return run
        return None

    def report(self) -> list[str]:
        """How each channel's run ended. A warning that all have is given once."""
        reports = [run.report() if run.done else ["not restored."] for run in self.runs]
        shared = [s for s in reports[0] if is_warning(s) and all(s in own for own in reports)]
        lines = list[str](shared)
        for number, (run, report) in enumerate(zip(self.runs, reports, strict=True)):
            name, own = run.source.name, [s for s in report if s not in shared]
            lines += [f"\n{name}:", *(s.about(number, name) if is_warning(s) else s for s in own)]
        return [*lines, *self._state.warnings()]
