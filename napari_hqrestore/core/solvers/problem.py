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
from ..numerics.arrays import Array, Box
from ..numerics.interrupt import checkpoint
from ..numerics.parallel import limit_threads, threads_for
from ..operators.base import Operator
from ..settings.declaration import BLOCK
from ..settings.model import Method, Model
from . import start
from .state import State
from .stopping import StopRule
from .warm_start import warm_start


class Problem:
    """A plane's data and operator, with the model and the method to restore it by.

    NaN marks unobserved data, and so does `hidden`. `initial` is an image, a whole scene with its
    margin, or one of the words that the setting takes.
    """

    def __init__(
        self,
        operator: Operator,
        data: Array,
        model: Model,
        method: Method,
        initial: Array | str = "auto",
        hidden: Array | None = None,
    ) -> None:
        self.operator, self.model = operator, model
        self.observation = observation = Observation(data, model, hidden)
        self.unit = observation.units.unit
        # A flat image has no contrast to measure a change against.
        self._contrast = max(float(observation.values.std()), 1e-4) / operator.gain
        self._x = self._start(initial)
        self._is_cold = isinstance(initial, str) and initial == "auto"
        self.size = self._x.size
        term = data_term(observation)
        weight = float(model.weight) / self.unit ** (term.degree - 1)
        penalty = model.prior.build(weight, operator.input_shape, len(data), self.unit)
        self.criterion = Criterion(operator, term, penalty)
        self.use(method)

    def use(self, method: Method) -> None:
        """Solve the criterion by this method from now on."""
        self.method, window = method, (slice(None), *self.operator.window)
        self.stop = StopRule(method, self.model, self._contrast, window)

    def _start(self, initial: Array | str) -> Array:
        operator = self.operator
        if not isinstance(initial, str):
            x = self.observation.units.from_user(initial)
            return x if x.shape[1:] == operator.input_shape else operator.extend(x)
        observed = self.observation.cleaned()
        if initial == "observed" and observed.shape[1:] == operator.input_shape:
            return observed.copy()
        if initial == "zero":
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
        model, method = self.model, replace(self.method, gy_scale=self.method.gy_scale / self.unit)
        scale = self.unit**self.criterion.data.degree
        limited = limit_threads(threads_for(self.size))
        if self._is_cold and method.algorithm == BLOCK and not model.nonnegative:
            limited(warm_start)(self.criterion, self._x, method.preconditioner)
        solver = start(self.criterion, self._x, method, model.nonnegative)
        advance = limited(partial(next, solver, None))
        for count, state in enumerate(iter(advance, None)):
            if not math.isfinite(state.criterion):
                raise ValueError(
                    f"The criterion overflowed with weight={model.weight:g} and "
                    f"delta={model.prior.delta:g}. Use values nearer the image's, or float64."
                )
            self._x = state.x
            gradient = state.gradient_norm * scale / self.unit / math.sqrt(state.x.size)
            self.stop.observe(state, gradient)
            if self.stop.message:
                solver.close()  # This frees its arrays before the result is made.
                self._keep_flux()
            if count:
                yield replace(state, criterion=state.criterion * scale, gradient_norm=gradient)
            if self.stop.message:
                return
            checkpoint()
        self.stop.stall()
        self._keep_flux()

    def _keep_flux(self) -> None:
        if self.model.keep_flux and isinstance(data := self.criterion.data, Poisson):
            self._x = self._x * data.flux_ratio(self.operator.forward(self._x))

    def solve(self) -> "Problem":
        """Run to the stop."""
        for _ in self.steps():
            pass
        return self
