"""A whole restoration: its planes in turn, and the record of the run."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .arrays import Array, real_array, unit_kernel
from .auto.resolve import resolve
from .axes import Layout
from .operators.convolution import convolution
from .problem import Problem
from .result import Record, Result
from .settings import Settings, for_channel, join_channels


class Job(ABC):
    """What scripts, the command and the viewer all run. Input is checked when it is made."""

    #: The output so far. Planes that are still waiting hold their input.
    output: Array
    plane_count = 1

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.history: list[Record] = []
        self.notes: list[str] = []
        self.planes_done = 0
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
            tuple(self.notes),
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
        self.image = real_array(image, "image")
        self.kernel = None if kernel is None else unit_kernel(kernel)
        ndim = None if self.kernel is None else self.kernel.ndim
        self.layout = layout = Layout(self.image.shape, settings.axes, ndim)
        self.spacing = layout.plane_spacing(settings.spacing)
        self.plane_count = int(np.prod([layout.shape[axis] for axis in layout.stacked]))
        self.channels = [for_channel(settings, c, layout.channels) for c in range(layout.channels)]
        self.note_gaps(self.image)
        with np.errstate(over="ignore"):  # Problem words the complaint
            self.output = self.image.astype(settings.dtype, order="C")
        self.initial = self.checked_initial()

    def problems(self) -> Iterator[tuple[Problem, Array]]:
        layout, settings = self.layout, self.settings
        operator = convolution(self.kernel, layout.plane_shape, settings.boundary, settings.dtype)
        resolved = []
        for number, channel in enumerate(self.channels):
            indices = list(layout.indices(number))
            middle = indices[len(indices) // 2]
            channel = replace(channel, spacing=self.spacing)
            resolved.append(resolve(channel, operator, partial(layout.plane, self.image, middle)))
        self.settings = replace(join_channels(resolved), axes=layout.axes, spacing=settings.spacing)
        for number, channel in enumerate(resolved):
            for index in layout.indices(number):
                start = None if self.initial is None else layout.plane(self.initial, index)
                data = layout.plane(self.image, index)
                yield Problem(operator, data, channel, start), layout.plane(self.output, index)
