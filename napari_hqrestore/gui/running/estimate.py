"""The estimate of a layer's blur, in the worker thread."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ...core.auto.blur import estimate_blur
from ...core.auto.estimate import BlurEstimate
from ...core.numerics.arrays import Box
from ...core.numerics.axes import Layout
from ...core.numerics.interrupt import checkpoint, progress_listener
from .task import Action, Task


class Estimate(Task):
    """Hands what it finds to `then` on the main thread, unless it is stopped."""

    def __init__(
        self, data: Any, axes: str, box: Box | None, then: Callable[[BlurEstimate], None]
    ) -> None:
        super().__init__()
        self._data, self._axes, self._box, self._then = data, axes, box, then
        self.phase, self.share = "Estimating the blur", 0.0

    def work(self) -> Iterator[Action]:
        checkpoint()
        region = None
        if self._box is not None:
            rows, columns = Layout(self._data.shape, self._axes, 2).spatial
            region = self._box[rows], self._box[columns]
        with progress_listener(self._hear):
            found = estimate_blur(self._data, axes=self._axes, region=region)
        yield partial(self._hand_over, found)

    def _hear(self, phase: str, share: float) -> None:
        self.phase, self.share = phase, max(share, self.share)

    def _hand_over(self, found: BlurEstimate) -> None:
        self.stopped = self._stopping.is_set()
        if not self.stopped:
            self._then(found)
