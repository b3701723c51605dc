"""The estimate of a layer's blur, in the worker thread."""

from collections.abc import Callable, Iterator
from functools import partial

from ...core.numerics.interrupt import checkpoint, progress_listener
from ...core.numerics.notes import Note
from ...core.psf.catalog import Blur
from ...io.request.estimate import Found
from .state import PanelState
from .task import Action, Task


class Estimate(Task):
    """Hands what is found to `then` on the main thread, unless stopped. The blur must be auto."""

    def __init__(self, state: PanelState, then: Callable[[Found], None]) -> None:
        super().__init__()
        self._start, self._then = state.start(asks=True), then
        self.phase, self.share, self._done = "Estimating the blur", 0.0, 0
        self._fits = {state.channels.index(o.layer): o.fit for o in state.orders() if o.fit}
        if not self._fits:
            raise ValueError("Every channel is passed through, so there is no blur to estimate.")
        if self._start is None:  # All channels share a picture's blur.
            self._fits = dict([self._fits.popitem()])
        self._names = [layer.name for layer in state.channels]

    def work(self) -> Iterator[Action]:
        blurs, notes = {}, list[Note]()
        for number, fit in self._fits.items():
            checkpoint()
            with progress_listener(self._hear):
                found = fit.get()
            label = number if len(self._fits) > 1 else None
            notes += (note.about(label, self._names[number]) for note in found.notes)
            blurs[number], self._done = found.blur, self._done + 1
        blur = found.blur
        if self._start and len(self._names) > 1:
            starts = self._start.channels() or [self._start] * len(self._names)
            blur = Blur.joined([blurs.get(number, own) for number, own in enumerate(starts)])
        yield partial(self._hand_over, Found(blur, found.strength, tuple(notes)))

    def _hear(self, phase: str, share: float) -> None:
        self.phase, self.share = phase, max((self._done + share) / len(self._fits), self.share)

    def _hand_over(self, found: Found) -> None:
        self.stopped = self._stopping.is_set()
        if not self.stopped:
            self._then(found)
