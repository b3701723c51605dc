"""One plane's criterion, solved to its stop."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..acquisition.likelihood import data_term
from ..acquisition.observation import Observation
from ..criterion.data_terms import Poisson
from ..criterion.objective import Criterion
from ..criterion.penalty import Penalty
from ..criterion.potentials import POTENTIALS
from ..numerics.arrays import Array, Box
from ..numerics.interrupt import checkpoint
from ..numerics.parallel import limit_threads, threads_for
from ..operators.base import Operator
from ..settings.declaration import Settings
from . import SOLVERS
from .state import State
from .stopping import StopRule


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
        self.unit = observation.units.unit
        # A flat image has no contrast to measure a change against.
        self._contrast = max(float(observation.values.std()), 1e-4) / operator.gain
        self._x = self._start(start)
        term = data_term(observation)
        potential = POTENTIALS[settings.potential](settings.delta / self.unit, settings.lp_exponent)
        weight = settings.weight / self.unit ** (term.degree - 1)
        shape, hue = operator.input_shape, settings.hue if len(data) > 1 else 1.0
        penalty = Penalty(
            settings.penalty, potential, weight, shape, settings.spacing, settings.delta_growth, hue
        )
        self.criterion = Criterion(operator, term, penalty)
        self.use(settings)

    def use(self, settings: Settings) -> None:
        """Solve the same criterion with the algorithm and the stop of these settings."""
        self.settings = settings
        self._rule = StopRule(settings, self._contrast, (slice(None), *self.operator.window))

    @property
    def converged(self) -> bool:
        """Whether the run has met its tolerance."""
        return self._rule.converged

    @property
    def message(self) -> str:
        """Why the run stopped. Empty until it has."""
        return self._rule.message

    @property
    def progress(self) -> float:
        """A guess at the share of the work that is done."""
        return self._rule.progress

    def _start(self, start: Array | None) -> Array:
        operator = self.operator
        if start is not None:
            start = self.observation.units.from_user(start)
            return start if start.shape[1:] == operator.input_shape else operator.extend(start)
        observed = self.observation.cleaned()
        if self.settings.initial == "observed" and observed.shape[1:] == operator.input_shape:
            return observed.copy()
        if self.settings.initial == "zero":
            return np.zeros((len(observed), *operator.input_shape), observed.dtype)
        return operator.first_guess(observed)

    def scene(self) -> Array:
        """A copy of the current estimate with its margin, in the data's units."""
        return self.observation.units.to_user(self._x)

    def image(self) -> Array:
        """A copy of the current estimate, in the data's units."""
        return self.observation.units.to_user(self._x[(slice(None), *self.operator.window)])

    def prediction(self) -> Array:
        """The data that the current estimate would give."""
        return self.observation.units.to_user(self.operator.forward(self._x))

    def fit(self, box: Box) -> tuple[Array, Array]:
        """A box of the estimate and of its blurred image, in the solver's units."""
        image = self._x[(slice(None), *self.operator.window)]
        return image[box], self.operator.forward(self._x)[box].copy()

    def steps(self) -> Iterator[State]:
        """Iterate to the stop. Criterion and gradient (per sample) are in the data's units."""
        settings = self.settings
        scaled = replace(settings, gy_scale=settings.gy_scale / self.unit, initial="zero")
        scale = self.unit**self.criterion.data.degree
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
            self._rule.observe(state, gradient)
            if self.message:
                solver.close()  # which frees its arrays, before the result takes room
                self._keep_flux()
            if count:
                yield replace(state, criterion=state.criterion * scale, gradient_norm=gradient)
            if self.message:
                return
            checkpoint()
        self._rule.stall()
        self._keep_flux()

    def _keep_flux(self) -> None:
        if self.settings.keep_flux is True and isinstance(data := self.criterion.data, Poisson):
            self._x = self._x * data.shortfall(self.operator.forward(self._x))

    def solve(self) -> "Problem":
        """Run to the stop."""
        for _ in self.steps():
            pass
        return self
