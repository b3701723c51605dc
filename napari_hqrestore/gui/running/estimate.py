"""The estimate of a layer's blur, in the worker thread."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ...core.numerics.interrupt import checkpoint, progress_listener
from ...core.numerics.notes import Note
from ...core.psf.catalog import FITTED, PARAMETERS, Blur, one_or_each
from ...io.estimate import estimate
from ..layers.rectangle import rectangle_box
from .state import PanelState
from .task import Action, Task


def _joined(blur: Blur, count: int, fitted: dict[int, Blur]) -> Blur:
    """A microscope's blur, with the values that were fitted to some of its `count` channels."""
    # Where the form leaves the NA to the file, a channel that was not fitted goes on doing so.
    blurs = [fitted.get(n, own) for n, own in enumerate(blur.channels() or [blur] * count)]
    usual = {"na": None} | {name: PARAMETERS[name][0] for name in FITTED}
    values = {
        name: one_or_each([own.parameters.get(name, value) for own in blurs])
        for name, value in usual.items()
    }
    return Blur(blur.model, {**blur.parameters, **values})


class Estimate(Task):
    """Hands the blur, its strength and the notes to `then` on the main thread, unless stopped."""

    def __init__(
        self, state: PanelState, then: Callable[[Blur, float, Sequence[Note]], None]
    ) -> None:
        super().__init__()
        self._blur, self._count, self._then = state.blur, len(state.channels), then
        self.phase, self.share, self._done = "Estimating the blur", 0.0, 0
        # Each channel has optics of its own, but all share a picture's blur.
        orders = state.orders() if state.blur.is_optical else [state.order()]
        self._box = None if state.region is None else rectangle_box(state.region, state.image)
        wanted = [order for order in orders if order.settings.pass_through is not True]
        self._orders = {state.channels.index(each.layer): each for each in wanted or orders}
        self._names = [layer.name for layer in state.channels]

    def work(self) -> Iterator[Action]:
        blurs, notes = {}, list[Note]()
        for number, order in self._orders.items():
            checkpoint()
            with progress_listener(self._hear):
                blur, found = estimate(
                    order.data, order.known, order.blur, order.settings, self._box
                )
            label = number if len(self._orders) > 1 else None
            notes += (note.about(label, self._names[number]) for note in found.notes)
            blurs[number], self._done = blur, self._done + 1
        if self._blur.is_optical and self._count > 1:
            blur = _joined(self._blur, self._count, blurs)
        yield partial(self._hand_over, blur, found.strength, notes)

    def _hear(self, phase: str, share: float) -> None:
        self.phase, self.share = phase, max((self._done + share) / len(self._orders), self.share)

    def _hand_over(self, blur: Blur, strength: float, notes: Sequence[Note]) -> None:
        self.stopped = self._stopping.is_set()
        if not self.stopped:
            self._then(blur, strength, notes)
