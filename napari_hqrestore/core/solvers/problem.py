"""One plane's criterion, solved to its stop.

The solver's arrays never leave this folder. What a `Problem` hands out is a number or a copy.
"""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Self

import numpy as np

from ..acquisition.likelihood import data_term
from ..acquisition.observation import Observation
from ..criterion.data_terms import Poisson
from ..criterion.objective import Criterion, Point
from ..numerics.arrays import Array, Box
from ..numerics.interrupt import checkpoint
from ..numerics.parallel import limit_threads, reuse_slabs, threads_for
from ..operators.base import Operator
from ..psf.cells import Cells
from ..settings.declaration import BLOCK, QUASI_NEWTON
from ..settings.model import Method, Model
from . import start
from .quasi_newton import quasi_newton
from .rates import spectra
from .state import Record, State
from .stopping import StopRule
from .warm_start import warm_start

#: The σ of the window within which `keep_flux` keeps the light, in widths of the PSF.
FLUX_WIDTH = 1.5


class Problem:
    """A plane's data and operator, with the model and the method to restore it by.

    NaN marks unobserved data, and so does `hidden`. `initial` is an image, a whole scene with its
    margin, or one of the words that the setting takes. `stray` light has passed no lens, so it
    is kept out of the scene, and is added to the image again.
    """

    def __init__(
        self,
        operator: Operator,
        data: Array,
        model: Model,
        method: Method,
        initial: Array | str = "auto",
        hidden: Array | None = None,
        stray: Array | None = None,
    ) -> None:
        reuse_slabs()
        self.model, self._operator, self.method = model, operator, method
        #: The shape of the data, and the image's place in the scene.
        self.shape, self.window = operator.output_shape, operator.window
        self.scene_shape = operator.input_shape
        self._observation = observation = Observation(data, model, hidden, stray)
        self.units, self._inside = observation.units, (slice(None), *self.window)
        # A flat image has no contrast to measure a change against.
        self._contrast = max(float(observation.values.std()), 1e-4) / operator.gain
        self._is_cold = isinstance(initial, str) and initial == "auto"
        # A local weight is found from the usual start, so that no start changes the criterion.
        self._given = self._start(initial) if model.local_weight and not self._is_cold else None
        self._x = self._start(initial if self._given is None else "auto")
        self._solver: Generator[State, None, None] | None = None
        self.size, self.counts = self._x.size, observation.counts
        term, unit = data_term(observation), self.units.unit
        weight = float(model.weight) / unit ** (term.degree - 1)
        penalty = model.prior.build(weight, operator.input_shape, len(data), unit)
        self._criterion = Criterion(operator, term, penalty)
        #: J in the data's units, over J in the solver's.
        self.scale = unit**term.degree
        self.stop = StopRule(method, model, self._contrast, self._inside)

    def _start(self, initial: Array | str) -> Array:
        operator = self._operator
        if not isinstance(initial, str):
            x = self.units.from_user(initial)
            return x if x.shape[1:] == operator.input_shape else operator.extend(x)
        observed = self._observation.cleaned()
        if initial == "observed" and observed.shape[1:] == operator.input_shape:
            return observed.copy()
        if initial == "zero":
            return np.zeros((len(observed), *operator.input_shape), observed.dtype)
        return operator.first_guess(observed)

    def scene(self) -> Array:
        """The current estimate with its margin, in the data's units."""
        return self.units.to_user(self._x)

    def _with_stray(self, image: Array) -> Array:
        return image if (stray := self._observation.stray) is None else image + stray

    def image(self) -> Array:
        """The current estimate, in the data's units."""
        return self.units.to_user(self._with_stray(self._x[self._inside]))

    def prediction(self) -> Array:
        """The data that the current estimate would give."""
        return self.units.to_user(self._with_stray(self._operator.forward(self._x)))

    def observed(self, box: Box = ()) -> Array:
        """A box of the data that are fitted, in the solver's units, with NaN where none count."""
        data = self._criterion.data
        counts = True if data.weights is None else data.weights[box] > 0
        if (stray := self._observation.stray) is not None:
            counts &= stray[box] == 0
        return np.where(counts, data.observed[box], np.nan)

    def fit(self, box: Box) -> tuple[Array, Array]:
        """A box of the estimate and of its blurred image, in the solver's units."""
        return self._x[self._inside][box].copy(), self._operator.forward(self._x)[box].copy()

    def _point(self, scene: Array) -> Point:
        x = self.units.from_user(scene)
        return self._criterion.linearise(x, self._operator.forward(x))

    def value(self, scene: Array) -> float:
        """J at any scene. Both are in the data's units."""
        return float(self._point(scene).value * self.scale)

    def gradient(self, scene: Array) -> Array:
        """∇J at any scene. Both are in the data's units."""
        return self._criterion.gradient(self._point(scene)) * (self.scale / self.units.unit)

    def misfit(self) -> tuple[Array, Array]:
        """A grey estimate's `prediction`, and what that leaves of the `observed` data."""
        predicted, residual = self._operator.forward(self._x), self.observed()
        residual -= predicted + self._observation.pedestal
        return self.units.to_user(self._with_stray(predicted))[0], residual[0]

    def roughness(self) -> tuple[Array, Array]:
        """λφ'(t)/t and λtφ'(t) at each pixel of a grey estimate, in the solver's units."""
        x = self._x if self.model.nonnegative else self._x.clip(0)
        weights, products = self._criterion.penalty.roughness(x)
        return weights[self.window], products[self.window]

    def reweigh(self, factors: Array) -> None:
        """Put a factor on the weight at each pixel of the scene."""
        self._criterion.penalty.local = factors

    def weights(self) -> Array:
        """The weight at each pixel of the image."""
        local = self._criterion.penalty.local
        return self.model.weight * (np.ones(self.shape) if local is None else local[self.window])

    def penalty_spectrum(self, frequencies: list[Array]) -> Array:
        """The eigenvalues of VᵀV, with each term's factor over that of the first."""
        penalty = self._criterion.penalty
        shares = [term.factor / penalty.terms[0].factor for term in penalty.terms]
        return penalty.spectrum(shares, frequencies)

    def spectra(self, method: Method) -> tuple[Array, Array]:
        """The Ritz values that decide a scheme's rate at the current estimate."""
        return spectra(self._criterion, self._x, self._scaled(method))

    def _scaled(self, method: Method) -> Method:
        return replace(method, gy_scale=method.gy_scale / self.units.unit)

    @property
    def progress(self) -> float:
        """A guess at the share of the work that is done."""
        return self.stop.progress

    def search(self) -> Iterator[None]:
        """Settle the criterion, with a step for each iteration that this takes."""
        yield from ()

    def settled(self) -> Self:
        """Run the `search` to its end."""
        for _ in self.search():
            pass
        return self

    def advance(self, count: int) -> Iterator[None]:
        """Take so many quasi-Newton iterations, which no record or stop counts."""
        self._solver = self._solver or quasi_newton(self._criterion, self._x)
        advance = limit_threads(threads_for(self.size))(partial(next, self._solver, None))
        for _ in islice(iter(advance, None), 1, count + 1):
            yield None
            checkpoint()

    def steps(self) -> Iterator[Record | None]:
        """Iterate to the stop. Each record has the seconds of its own iteration.

        The iterations of a `search` come first, and have no record.
        """
        yield from self.search()
        model, method, resumed = self.model, self._scaled(self.method), time.perf_counter()
        limited = limit_threads(threads_for(self.size))
        if self._is_cold and method.algorithm == BLOCK and not model.nonnegative:
            limited(warm_start)(self._criterion, self._x, method.preconditioner)
        solver, self._solver = self._solver, None
        if self._given is not None:
            self._x, self._given, solver = self._given, None, None
        if solver is None or method.algorithm != QUASI_NEWTON:
            solver = start(self._criterion, self._x, method, model.nonnegative)
        advance = limited(partial(next, solver, None))
        for count, state in enumerate(iter(advance, None)):
            if not math.isfinite(state.criterion):
                raise ValueError(
                    f"The criterion overflowed with weight={model.weight:g} and "
                    f"delta={model.prior.delta:g}. Use values nearer the image's, or float64."
                )
            self._x = state.x
            gradient = state.gradient_norm * self.scale / self.units.unit / math.sqrt(self.size)
            self.stop.observe(state, gradient)
            if self.stop.message:
                solver.close()  # This frees its arrays before the result is made.
                self._keep_flux()
            if count:
                value, seconds = state.criterion * self.scale, time.perf_counter() - resumed
                yield Record(value, gradient, state.inner_iterations, state.step, seconds)
                resumed = time.perf_counter()
            if self.stop.message:
                return
            checkpoint()
        self.stop.stall()
        self._keep_flux()

    def _keep_flux(self) -> None:
        """Give back the light that the penalty took: one smooth step of Richardson–Lucy."""
        data, operator, x = self._criterion.data, self._operator, self._x
        if not (self.model.keep_flux and isinstance(data, Poisson)):
            return
        cells = Cells(self.model.kernel, self.scene_shape)

        def light(weights: Array) -> Array:
            return cells.around(cells.of((x * weights).sum(axis=0)), FLUX_WIDTH)

        excess = light(operator.adjoint(data.linearise(operator.forward(x)).slope))
        ratio = 1 - excess / (light(data.stiffness(operator)) + 1e-30)
        # A ratio beyond these bounds means that there is almost no light, and is only noise.
        self._x = x * cells.stretched(ratio.clip(0.5, 2), self.scene_shape)

    def solve(self, method: Method | None = None) -> "Problem":
        """Run to the stop, by another method if one is given."""
        if method:
            self.method = method
            self.stop = StopRule(method, self.model, self._contrast, self._inside)
        for _ in self.steps():
            pass
        return self
