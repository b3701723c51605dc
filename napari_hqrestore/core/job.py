"""A whole restoration: its planes in turn, and the record of the run."""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from .arrays import Array, real_array
from .plan import Plan
from .problem import Problem
from .result import Record, Result
from .settings import Settings


class Job(ABC):
    """What scripts, the command and the viewer all run. Input is checked when it is made."""

    #: The output so far. Planes that are still waiting hold their input.
    output: Array
    plane_count = 1
    kernel: Any = None

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.history: list[Record] = []
        self.notes: list[str] = []
        self.planes_done = 0
        self._counts: Counter[str] = Counter()
        self._failure = self._message = ""
        self._current: tuple[Problem, Array] | None = None

    @abstractmethod
    def problems(self) -> Iterator[tuple[Problem, Array]]:
        """Resolve `settings`, then give each problem with its place in `output`."""

    def note_gaps(self, data: Array) -> None:
        """Tell the user of the values that will be filled in."""
        missing = data.size - np.count_nonzero(np.isfinite(data))
        if missing == data.size:
            raise ValueError("The image holds only NaN or infinite values. Check how it was read.")
        if missing:
            self.notes.append(f"{missing} NaN or infinite values were filled in.")

    def checked_initial(self) -> Array | None:
        """The starting image, if the settings hold one."""
        initial = self.settings.initial
        if not isinstance(initial, np.ndarray):
            return None
        if initial.shape != self.output.shape:
            raise ValueError(
                f"initial has shape {initial.shape}. Give it the result's, {self.output.shape}."
            )
        return initial

    @property
    def progress(self) -> float:
        """A guess at the share of the work that is done."""
        current = self._current[0].progress if self._current else 0.0
        return (self.planes_done + current) / self.plane_count

    def steps(self) -> Iterator[Record]:
        """Run, pausing after each outer iteration."""
        for problem, place in self.problems():
            self._current = problem, place
            self._counts += problem.observation.counts
            yield from self._solve(problem)
            if self._current:
                self._close_plane()
            del problem  # or two planes' arrays would be alive at once

    def _solve(self, problem: Problem) -> Iterator[Record]:
        seconds = self.history[-1].seconds if self.history else 0.0
        resumed = time.perf_counter()
        for state in problem.steps():
            seconds += time.perf_counter() - resumed
            values = state.criterion, state.gradient_norm, state.inner_iterations, state.step
            self.history.append(Record(*values, seconds))
            if problem.message:
                self._close_plane()
            yield self.history[-1]
            resumed = time.perf_counter()

    def _close_plane(self) -> None:
        assert self._current
        (problem, place), self._current = self._current, None
        place[...] = problem.image()
        self.planes_done += 1
        self._message = problem.message
        if not problem.converged:
            self._failure = problem.message

    def result(self, *, copy: bool = True) -> Result:
        """The estimate as it stands."""
        if self._current:
            problem, place = self._current
            place[...] = problem.image()
        finished = self.planes_done == self.plane_count
        if not finished:
            message = f"Stopped after {len(self.history)} iterations."
        elif self._failure or self.plane_count == 1:
            message = self._failure or self._message
        else:
            message = f"All {self.plane_count} planes converged."
        return Result(
            self.output.copy() if copy else self.output,
            self.settings,
            finished and not self._failure,
            message,
            tuple(self.history),
            (*self.notes, *(f"{count} {what}." for what, count in self._counts.items())),
            self.kernel,
        )

    def run(self) -> Result:
        """Run to the end."""
        for _ in self.steps():
            pass
        return self.result(copy=False)

    def estimates(self) -> Iterator[Result]:
        """A result after each iteration. The last is the one that `run` gives."""
        finished = False
        for _ in self.steps():
            finished = self.planes_done == self.plane_count
            yield self.result()
        if not finished:
            yield self.result()


class ImageJob(Job):
    """Deblurring or denoising of an image, or of a stack of them."""

    def __init__(self, image: Any, kernel: Any, settings: Settings) -> None:
        super().__init__(settings)
        self.plan = plan = Plan(real_array(image, "image"), kernel, settings)
        self.plane_count, self.kernel = plan.plane_count, plan.kernel
        self.notes += plan.notes
        self.note_gaps(plan.image)
        with np.errstate(over="ignore"):  # Observation words the complaint
            self.output = plan.image.astype(settings.dtype, order="C")
        self.initial = self.checked_initial()

    def problems(self) -> Iterator[tuple[Problem, Array]]:
        plan, layout = self.plan, self.plan.layout
        plan.resolve()
        self.settings = plan.settings
        for number, channel in enumerate(plan.channels):
            if not number or plan.kernels[number] is not plan.kernels[number - 1]:
                operator = plan.operator(number, layout.plane_shape)
            for index in layout.indices(number):
                start = None if self.initial is None else layout.plane(self.initial, index)
                place = layout.plane(self.output, index)
                yield Problem(operator, plan.read(index), channel, start), place
