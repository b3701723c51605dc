"""When a solver has done enough, and how far off that is."""

import math
import statistics
from collections import deque

from ..numerics.arrays import Box
from ..settings.declaration import Settings
from .state import State

#: How much more than the tolerance any one sample may still move.
PEAK = 2.5
#: Moves shrink about as this power of the count of iterations plus `HEAD_START`, without and with
#: the constraint of positivity. Fitted to runs on photos and on stacks.
POWER, POSITIVE_POWER, HEAD_START = 4.5, 3.5, 4
#: Early moves say little, so no more iterations are foreseen than these, or thrice those done.
USUAL = 40


class StopRule:
    """Watches a solver's states, of which the first is its starting point.

    A run has converged when its moves within `window` are small beside `contrast`, or, if the
    settings have a `gradient_tolerance`, when the gradient is below that.
    """

    def __init__(self, settings: Settings, contrast: float, window: Box) -> None:
        self._settings, self._contrast, self._window = settings, contrast, window
        self._threshold = settings.tolerance * contrast
        self._calm = self._patience = 0
        #: The logarithm of how many times too large the latest moves or gradients were.
        #: Those under the constraint are erratic, so more of them are kept.
        self._distances: deque[float] = deque(maxlen=8 if settings.nonnegative else 3)
        self.count = -1
        self.converged = False
        #: Empty until the run should stop.
        self.message = ""

    def observe(self, state: State, gradient: float) -> None:
        """Take in the next state, with its gradient per sample in the data's units."""
        self.count += 1
        limit = self._settings.gradient_tolerance
        if limit is None:
            self.converged, distance = self._judge_move(state)
        else:
            self.converged, distance = gradient < limit, gradient / limit if limit else math.inf
        if self.count:
            self._distances.append(math.log(max(distance, 1.0)))
        if self.converged:
            self.message = f"Converged in {self.count} iterations."
        elif self.count == self._settings.max_iterations:
            self.message = f"Not converged after {self.count} iterations: raise max_iterations."

    def stall(self) -> None:
        """Record that the solver cannot move."""
        self.converged = self._settings.gradient_tolerance is None
        self.message = f"No further progress is possible in {self._settings.dtype}."

    def _judge_move(self, state: State) -> tuple[bool, float]:
        if self.count % 20 == 19:  # a sparse scene has far more contrast than its image
            contrast = max(self._contrast, float(state.x[self._window].std()))
            self._threshold = self._settings.tolerance * contrast
        move, threshold = state.change, self._threshold
        # One short move can be an accident of the step; two in a row are not.
        self._calm = self._calm + 1 if move.typical <= threshold else 0
        # A few sharp points settle long after the rest. They get a bounded extra time.
        self._patience = self._patience or (self._calm >= 2) * 3 * self.count
        settled = move.largest <= PEAK * threshold or self.count >= self._patience
        distance = max(move.typical, move.largest / PEAK) / threshold if threshold else math.inf
        return self._calm >= 2 and settled, distance

    @property
    def progress(self) -> float:
        """A guess at the share of the iterations that is done. It may fall as well as rise."""
        if self.message or not self._distances:
            return float(bool(self.message))
        left = min(self._iterations_left(), self._settings.max_iterations - self.count)
        return self.count / (self.count + left)

    def _iterations_left(self) -> float:
        distance = statistics.fmean(self._distances)
        if not math.isfinite(distance):  # with no tolerance, every iteration is run
            return math.inf
        power = POSITIVE_POWER if self._settings.nonnegative else POWER
        left = (self.count + HEAD_START) * math.expm1(distance / power) + 2
        left = min(left, max(USUAL, 3 * self.count))
        return min(left, max(self._patience - self.count, 2)) if self._calm >= 2 else left
