"""One plane's criterion, solved to its stop."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .arrays import Array
from .criterion import Criterion
from .interrupt import checkpoint
from .observation import Observation
from .operators.base import Operator
from .parallel import limit_threads, threads_for
from .penalty import Penalty
from .potentials import POTENTIALS
from .settings import Settings
from .solvers import SOLVERS
from .solvers.state import State

#: How much more than the tolerance any one sample may still move.
PEAK = 2.5


class Problem:
    """Data, an operator and settings with no "auto" left.

    NaN marks unobserved data, and so does `hidden`. `start` is an image or a whole scene.
    """

    def __init__(
        self,
        operator: Operator,
        data: Array,
        settings: Settings,
        start: Array | None = None,
        hidden: Array | None = None,
    ) -> None:
        self.operator, self.settings = operator, settings
        self.observation = observation = Observation(data, settings, hidden)
        self.unit = observation.unit
        # A flat image has no contrast to measure a change against.
        self._contrast = max(float(observation.values.std()), 1e-4) / operator.gain
        self._x = self._start(start)
        term = observation.term()
        potential = POTENTIALS[settings.potential](settings.delta / self.unit, settings.lp_exponent)
        weight = settings.weight / self.unit ** (term.degree - 1)
        shape = operator.input_shape
        penalty = Penalty(
            settings.penalty, potential, weight, shape, settings.spacing, settings.delta_growth
        )
        self.criterion = Criterion(operator, term, penalty)
        self.converged = False
        #: Empty until the run has stopped.
        self.message = ""
        #: A guess at the share of the work that is done.
        self.progress = 0.0

    def _start(self, start: Array | None) -> Array:
        operator = self.operator
        if start is not None:
            start = self.observation.from_user(start)
            return start if start.shape[1:] == operator.input_shape else operator.extend(start)
        observed = self.observation.cleaned()
        if self.settings.initial == "observed" and observed.shape[1:] == operator.input_shape:
            return observed.copy()
        if self.settings.initial == "zero":
            return np.zeros((len(observed), *operator.input_shape), observed.dtype)
        return operator.first_guess(observed)

    def scene(self) -> Array:
        """A copy of the current estimate with its margin, in the data's units."""
        return self.observation.to_user(self._x)

    def image(self) -> Array:
        """A copy of the current estimate, in the data's units."""
        return self.observation.to_user(self._x[(slice(None), *self.operator.window)])

    def prediction(self) -> Array:
        """The data that the current estimate would give."""
        return self.observation.to_user(self.operator.forward(self._x))

    def steps(self) -> Iterator[State]:
        """Iterate to the stop. Criterion and gradient (per sample) are in the data's units."""
        settings = self.settings
        scaled = replace(settings, gy_scale=settings.gy_scale / self.unit, initial="zero")
        window = (slice(None), *self.operator.window)
        allowance, patience = settings.tolerance, 0
        threshold = allowance * self._contrast
        calm, farthest, scale = 0, 1.0, self.unit**self.criterion.data.degree
        solver = SOLVERS[settings.algorithm](self.criterion, self._x, scaled)
        advance = limit_threads(threads_for(self._x.size))(partial(next, solver, None))
        for count, state in enumerate(iter(advance, None)):
            if not math.isfinite(state.criterion):
                raise ValueError(
                    f"The criterion overflowed with weight={settings.weight:g} and "
                    f'delta={settings.delta:g}. Use values nearer the image\'s, or dtype="float64".'
                )
            self._x = state.x
            gradient = state.gradient_norm * scale / self.unit / math.sqrt(state.x.size)
            if count % 20 == 19:  # a sparse scene has far more contrast than its image
                threshold = allowance * max(self._contrast, float(state.x[window].std()))
            # One short move can be an accident of the step; two in a row are not.
            calm = calm + 1 if state.change.typical <= threshold else 0
            if settings.gradient_tolerance is None:
                # A few sharp points settle long after the rest. They get a bounded extra time.
                patience = patience or (calm >= 2) * 3 * count
                settled = state.change.largest <= PEAK * threshold or count >= patience
                self.converged = calm >= 2 and settled
                change = max(state.change.typical, state.change.largest / PEAK)
                distance = change / threshold if threshold else math.inf
            else:
                self.converged = gradient < settings.gradient_tolerance
                distance = gradient / (settings.gradient_tolerance or math.nan)
            if 1 < distance < math.inf:
                farthest = max(farthest, distance)
                self.progress = max(self.progress, 1 - math.log(distance, farthest))
            self.progress = max(self.progress, count / settings.max_iterations)
            if self.converged:
                self.message = f"Converged in {count} iterations."
            elif count == settings.max_iterations:
                self.message = f"Not converged after {count} iterations: raise max_iterations."
            if count:
                yield replace(state, criterion=state.criterion * scale, gradient_norm=gradient)
            if self.message:
                return
            checkpoint()
        self.converged = settings.gradient_tolerance is None
        self.message = f"No further progress is possible in {settings.dtype}."

    def solve(self) -> "Problem":
        """Run to the stop."""
        for _ in self.steps():
            pass
        return self
