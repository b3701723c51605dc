"""A whole restoration: its planes in turn, and the record of the run."""

import math
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..auto.check import Verdict, check
from ..numerics.arrays import Array, real_array
from ..settings.declaration import Settings
from ..solvers.problem import Problem
from .plan import Index, Plan
from .progress import reporter
from .result import Record, Result

GAPS = "NaN or infinite values were filled in"


def check_gaps(missing: int, size: int) -> None:
    """Refuse an image that is all gaps."""
    if missing == size:
        raise ValueError("The image holds only NaN or infinite values: check how it was read.")


class Job(ABC):
    """What scripts, the command and the viewer all run. Input is checked when it is made."""

    #: The output so far. Planes that are still waiting hold their input.
    output: Array
    plane_count = 1
    #: What `plane_count` counts.
    pieces = "planes"
    #: How a note words one of `counts`.
    counted = "{}"
    kernel: Any = None

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.history: list[Record] = []
        self.notes: list[str] = []
        self.planes_done = 0
        self.counts: Counter[str] = Counter()
        #: What the result's check of itself found, by channel.
        self.verdicts: dict[int, Verdict] = {}
        self._failure = self._message = ""

    def note_gaps(self, data: Array) -> None:
        """Tell the user of the values that will be filled in."""
        missing = data.size - np.count_nonzero(np.isfinite(data))
        check_gaps(int(missing), data.size)
        if missing:
            self.notes.append(f"{missing} {GAPS}.")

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
        return self.planes_done / self.plane_count

    @abstractmethod
    def steps(self) -> Iterator[Record]:
        """Run, pausing whenever there is more to show."""

    def count_done(self, converged: bool, message: str) -> None:
        """Record that one more plane or tile has ended."""
        self.planes_done += 1
        self._message = message
        if not converged:
            self._failure = message

    @property
    def warnings(self) -> tuple[str, ...]:
        """What looks wrong in the planes that are done, each thing once."""
        return tuple(dict.fromkeys(w for each in self.verdicts.values() for w in each.warnings))

    def result(self, *, copy: bool = True) -> Result:
        """The estimate as it stands."""
        finished = self.planes_done == self.plane_count
        if not finished:
            message = f"Stopped after {len(self.history)} iterations."
        elif self._failure or self.plane_count == 1:
            message = self._failure or self._message
        else:
            message = f"All {self.plane_count} {self.pieces} converged."
        return Result(
            self.output.copy() if copy else self.output,
            self.settings,
            finished and not self._failure,
            message,
            tuple(self.history),
            (
                *self.notes,
                *(f"{self.counted.format(n)} {what}." for what, n in self.counts.items()),
                *self.warnings,
            ),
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


class SerialJob(Job):
    """Problems that are solved one after another, with a step for each outer iteration."""

    _current: tuple[Problem, Array] | None = None

    @abstractmethod
    def problems(self) -> Iterator[tuple[Problem, Array]]:
        """Resolve `settings`, then give each problem with its place in `output`."""

    @property
    def progress(self) -> float:
        current = self._current[0].progress if self._current else 0.0
        return (self.planes_done + current) / self.plane_count

    def steps(self) -> Iterator[Record]:
        for problem, place in self.problems():
            self._current = problem, place
            self.counts += problem.observation.counts
            yield from self._solve(problem)
            if self._current:
                self._close_plane()
            del problem  # or two planes' arrays would be alive at once

    def _solve(self, problem: Problem) -> Iterator[Record]:
        seconds = self.history[-1].seconds if self.history else 0.0
        tell, count = reporter(), self.plane_count
        plane = f"Plane {self.planes_done + 1} of {count}, iteration" if count > 1 else "Iteration"
        tell(f"{plane} 1", self.progress)
        resumed = time.perf_counter()
        for number, state in enumerate(problem.steps(), 1):
            seconds += time.perf_counter() - resumed
            values = state.criterion, state.gradient_norm, state.inner_iterations, state.step
            self.history.append(Record(*values, seconds))
            tell(f"{plane} {number}", self.progress)
            if problem.message:
                self._close_plane()
            yield self.history[-1]
            resumed = time.perf_counter()

    def finish(self, problem: Problem, place: Array) -> None:
        """Look over a problem that has just been solved, and whose image is in `place`."""

    def _close_plane(self) -> None:
        assert self._current
        (problem, place), self._current = self._current, None
        place[...] = problem.image()
        self.finish(problem, place)
        self.count_done(problem.converged, problem.message)

    def result(self, *, copy: bool = True) -> Result:
        if self._current:
            problem, place = self._current
            place[...] = problem.image()
        return super().result(copy=copy)


class PlanJob(SerialJob):
    """Deblurring or denoising of the image of a plan, which is in memory."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.settings)
        self.plan, self.plane_count, self.kernel = plan, plan.plane_count, plan.kernel
        self.initial = self.checked_initial()
        #: Set to an array like `output`, to have it filled with the data less their prediction.
        self.residual: Array | None = None
        #: Whether the result checks itself.
        self.checked = True
        self._channel = 0
        self._index: Index = ()

    @cached_property
    def output(self) -> Array:  # type: ignore[override]
        with np.errstate(over="ignore"):  # Observation words the complaint
            return self.plan.image.astype(self.plan.settings.dtype, order="C")

    def run(self) -> Result:
        layout = self.plan.layout
        if layout.colours * math.prod(layout.plane_shape) == self.plan.image.size:
            # Nobody looks before the one plane is written, so its memory is not needed until then.
            self.output = np.empty(layout.shape, self.plan.settings.dtype)
        return super().run()

    def finish(self, problem: Problem, place: Array) -> None:
        self.plan.put_back_fill(place, self._index)
        if self.checked:
            number = self._channel
            earlier = self.verdicts.get(number, Verdict())
            self.verdicts[number] = check(problem, self.plan.kernels[number], earlier)

    def problems(self) -> Iterator[tuple[Problem, Array]]:
        plan, layout = self.plan, self.plan.layout
        plan.resolve()
        self.settings = plan.settings
        self.notes[:0] = plan.notes
        for number, channel in enumerate(plan.channels):
            if not number or plan.kernels[number] is not plan.kernels[number - 1]:
                operator = plan.operator(number, layout.plane_shape)
            for index in layout.indices(number):
                self._channel, self._index = number, index
                start = None if self.initial is None else layout.plane(self.initial, index)
                problem = Problem(operator, plan.read(index), channel, start)
                yield problem, layout.plane(self.output, index)
                if self.residual is not None:
                    left = plan.read(index) - problem.prediction()
                    layout.plane(self.residual, index)[...] = np.nan_to_num(
                        left, posinf=0, neginf=0
                    )
                del problem


def whole_job(plan: Plan) -> PlanJob:
    """The job for a whole image, which is read now and checked for gaps."""
    plan.image = real_array(plan.image, "image")
    job = PlanJob(plan)
    job.note_gaps(plan.image)
    return job
