"""When a solver has done enough, and how far off that is."""

import math
import statistics
from collections import deque

from ..numerics.arrays import Box
from ..settings.model import Method, Model
from .state import State

#: The largest move of a single sample may be this many times the tolerance.
PEAK = 2.5
#: Moves shrink about as this power of the count of iterations plus `HEAD_START`. Fitted to runs on
#: stacks and on photos, at the tolerances of the large ones, whose time matters most.
POWER, HEAD_START = 3.5, 4
#: Early moves say little, so the forecast is at most this many iterations, or thrice those done.
USUAL = 40
#: While a solver cannot yet tell its move, the forecast takes it for this share of the contrast.
UNKNOWN_MOVE = 0.3
#: The first steps under a new map of the weight are short, so a run goes on for at least this share
#: of the iterations that found it.
UNDER_MAP = 0.3
#: The iterations between measurements of the estimate's contrast.
PERIOD = 20


class StopRule:
    """Watches a solver's states, of which the first is its starting point.

    A run has converged when its moves within `window` are small beside `contrast`, or, if the
    method has a `gradient_tolerance`, when the gradient is below that.
    """

    def __init__(self, method: Method, model: Model, contrast: float, window: Box) -> None:
        self._method, self._contrast, self._window = method, contrast, window
        self._model, self._searched = model, sum(model.search.rounds)
        self._threshold = method.tolerance * contrast
        self._short_moves = self._deadline = 0
        #: The logarithms of the latest moves or gradients over their threshold. Under the
        #: constraint they are erratic, so more of them are kept.
        self._distances: deque[float] = deque(maxlen=8 if model.nonnegative else 3)
        self.count = -1
        self.converged = False
        #: Empty until the run should stop.
        self.message = ""

    def observe(self, state: State, gradient: float) -> None:
        """Take in the next state, with its gradient per sample in the data's units."""
        self.count += 1
        limit = self._method.gradient_tolerance
        if limit is None:
            self.converged, distance = self._judge_move(state)
        else:
            self.converged, distance = gradient < limit, gradient / limit if limit else math.inf
        if self.count:
            self._distances.append(math.log(max(distance, 1.0)))
        if self.converged:
            self.message = f"Converged in {self.count} iterations."
        elif self.count == self._method.max_iterations:
            self.message = f"Not converged after {self.count} iterations: raise max_iterations."

    def stall(self) -> None:
        """Record that the solver cannot move."""
        self.converged = self._method.gradient_tolerance is None
        self.message = f"No further progress is possible in {self._model.dtype}."

    def _judge_move(self, state: State) -> tuple[bool, float]:
        # A sparse scene has far more contrast than its image. After a search, that shows sooner.
        if (self.count + 1) % min(self._searched or PERIOD, PERIOD) == 0:
            contrast = max(self._contrast, float(state.x[self._window].std()))
            self._threshold = self._method.tolerance * contrast
        move, threshold = state.change, self._threshold
        # One short move can be an accident of the step; two in a row are not.
        self._short_moves = self._short_moves + 1 if move.typical <= threshold else 0
        # A few sharp points settle long after the rest. They get a bounded extra time.
        if self._short_moves >= 2 and not self._deadline:
            self._deadline = 3 * self.count
        settled = move.largest <= PEAK * threshold or self.count >= self._deadline
        typical = move.typical if move.typical < math.inf else UNKNOWN_MOVE * self._contrast
        distance = max(typical, move.largest / PEAK) / threshold if threshold else math.inf
        settled &= self.count >= UNDER_MAP * self._searched
        return self._short_moves >= 2 and settled, distance

    @property
    def progress(self) -> float:
        """A guess at the share of the iterations that is done. It may fall as well as rise."""
        if self.message or not self._distances:
            return float(bool(self.message))
        left = min(self._iterations_left(), self._method.max_iterations - self.count)
        return self.count / (self.count + left)

    def _iterations_left(self) -> float:
        distance = statistics.fmean(self._distances)
        if not math.isfinite(distance):  # With no tolerance, every iteration is run.
            return math.inf
        left = (self.count + HEAD_START) * math.expm1(distance / POWER) + 2
        left = min(left, max(USUAL, 3 * self.count))
        return min(left, max(self._deadline - self.count, 2)) if self._short_moves >= 2 else left
