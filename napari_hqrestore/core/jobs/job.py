"""A whole restoration: its planes in turn, and the record of the run."""

import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..acquisition.acquire import Index
from ..acquisition.artefacts.record import Artefacts
from ..acquisition.artefacts.seams import seam_offsets
from ..acquisition.observation import COUNTED, PLURAL, SINGULAR
from ..auto.check import WARNINGS, Verdict, check
from ..auto.weights.local import LocalProblem
from ..numerics.arrays import Array, real_array
from ..numerics.notes import Note, info
from ..numerics.side_by_side import side_by_side
from ..operators.base import Operator
from ..settings.declaration import Settings
from ..solvers.problem import Problem
from ..solvers.state import Record
from .plan import ChannelPlan, Plan
from .progress import reporter
from .result import Result

Extras = tuple[str, ...]


def check_gaps(missing: int, size: int) -> None:
    """Refuse an image that is all gaps."""
    if missing == size:
        raise ValueError("The image holds only NaN or infinite values: check how it was read.")


class Job(ABC):
    """What scripts, the command and the viewer all run. Input is checked when it is made."""

    #: The output so far. Planes that are still waiting hold their input.
    output: Array
    plane_count = 1
    #: What `plane_count` counts, as the user calls it.
    piece = "plane"
    #: The format of a number from `counts` in its note.
    counted = "{}"
    kernel: Any = None
    #: Whether the estimate after every step is wanted. No plane is then solved ahead of its turn.
    keeps_estimates = False

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.history: list[Record] = []
        self.notes: list[Note] = []
        self.planes_done = 0
        #: By the channel's label: the values that were set aside, and what the check found.
        self.counts: defaultdict[int | None, Counter[str]] = defaultdict(Counter)
        self.verdicts: defaultdict[int | None, Verdict] = defaultdict(Verdict)
        self._failure = self._message = ""

    def count_gaps(self, data: Array) -> None:
        """Count the values that will be filled in."""
        self.counts[None]["gaps"] = missing = data.size - int(np.count_nonzero(np.isfinite(data)))
        check_gaps(missing, data.size)

    @property
    def progress(self) -> float:
        """A guess at the share of the work that is done."""
        return self.planes_done / self.plane_count

    @abstractmethod
    def steps(self) -> Iterator[Record | None]:
        """Run, pausing whenever there is more to show. The search for a weight has no record."""

    def count_done(self, converged: bool, message: str) -> None:
        """Record that one more plane or tile has ended."""
        self.planes_done += 1
        self._message = message
        if not converged:
            self._failure = message

    def _notes(self) -> Iterator[Note]:
        yield from self.notes
        for channel, counts in self.counts.items():
            for code, count in (+counts).items():
                words = COUNTED[code].format_map(SINGULAR if count == 1 else PLURAL)
                yield info(code, f"{self.counted.format(count)} {words}.").about(channel)
        for channel, verdict in self.verdicts.items():
            yield from (WARNINGS[code].about(channel) for code in verdict.faults)

    def result(self, *, copy: bool = True) -> Result:
        """The estimate as it stands."""
        finished = self.planes_done == self.plane_count
        if not finished:
            message = f"Stopped after {len(self.history)} iterations."
        elif self._failure or self.plane_count == 1:
            message = self._failure or self._message
        else:
            message = f"All {self.plane_count} {self.piece}s converged."
        return Result(
            self.output.copy() if copy else self.output,
            self.settings,
            finished and not self._failure,
            message,
            tuple(self.history),
            tuple(self._notes()),
            self.kernel,
        )

    def run(self) -> Result:
        """Run to the end."""
        for _ in self.steps():
            pass
        return self.result(copy=False)

    def estimates(self) -> Iterator[Result]:
        """A result after each iteration. The last is the one that `run` gives."""
        finished, self.keeps_estimates = False, True
        for _ in self.steps():
            finished = self.planes_done == self.plane_count
            yield self.result()
        if not finished:
            yield self.result()


@dataclass(frozen=True)
class Plane:
    """A problem, with its place in the output and its channel's label."""

    problem: Problem
    place: Array
    channel: int | None = None
    #: Looks over the plane once it is solved, and its image is in its place.
    finish: Callable[["Plane"], None] | None = None


class SerialJob(Job):
    """Planes that are reported one after another, with a step for each outer iteration."""

    _current: Plane | None = None

    @abstractmethod
    def planes(self) -> Iterator[Plane]:
        """Make each plane, when it is asked for."""

    @property
    def progress(self) -> float:
        current = self._current.problem.progress if self._current else 0.0
        return (self.planes_done + current) / self.plane_count

    def steps(self) -> Iterator[Record | None]:
        def size(plane: Plane) -> int:
            return 0 if self.keeps_estimates else plane.problem.size

        planes = side_by_side(self.planes(), lambda plane: plane.problem.steps(), size)
        with closing(planes):
            for plane, records in planes:
                yield from self._follow(plane, records)
                del plane, records  # Otherwise two large planes' arrays would be alive at once.

    def _follow(self, plane: Plane, records: Iterable[Record | None]) -> Iterator[Record | None]:
        self._current, stop = plane, plane.problem.stop
        self.counts[plane.channel] += plane.problem.counts
        tell, count = reporter(), self.plane_count
        place = f"{self.piece.capitalize()} {self.planes_done + 1} of {count}"
        phase, number = f"{place}, iteration" if count > 1 else "Iteration", 0
        tell(f"{phase} 1", self.progress)
        for record in records:
            if record is None:
                tell(f"{place}, local weight" if count > 1 else "Local weight", self.progress)
                if not self.keeps_estimates:
                    yield None
                continue
            number += 1
            before = self.history[-1].seconds if self.history else 0.0
            self.history.append(replace(record, seconds=before + record.seconds))
            tell(f"{phase} {number}", self.progress)
            if stop.message and number == stop.count:
                self._close(plane)
            yield self.history[-1]
        if self._current:
            self._close(plane)

    def _close(self, plane: Plane) -> None:
        self._current = None
        plane.place[...] = plane.problem.image()
        if plane.finish:
            plane.finish(plane)
        self.count_done(plane.problem.stop.converged, plane.problem.stop.message)

    def result(self, *, copy: bool = True) -> Result:
        if self._current:
            self._current.place[...] = self._current.problem.image()
        return super().result(copy=copy)


class PlanJob(SerialJob):
    """Deblurring or denoising of the image of a plan, which is in memory.

    `initial` takes the place of the request's. `extras` names the images that are filled beside
    the output: the "residual", which is the data less their prediction, and the "weight". With
    `checked`, the result checks itself.
    """

    def __init__(
        self, plan: Plan, initial: Array | None = None, extras: Extras = (), checked: bool = True
    ) -> None:
        super().__init__(plan.settings)
        self._plan, self._acquisition, self._checked = plan, plan.acquisition, checked
        self._restored = [n for n, own in enumerate(plan.channels) if not own.model.pass_through]
        self.kernel = plan.acquisition.kernel
        self.plane_count = max(plan.acquisition.planes_per_channel * len(self._restored), 1)
        if not self._restored:
            self.count_done(True, "Nothing was restored.")
        self.notes, self.piece = list(plan.notes), plan.layout.plane_name
        self._initial = self.settings.initial if initial is None else initial
        self.extras = {name: np.zeros_like(self.output) for name in extras}

    @cached_property
    def output(self) -> Array:  # type: ignore[override]
        # Values that overflow are refused later, when the data are scaled for the solver.
        with np.errstate(over="ignore"):
            return self._acquisition.image.astype(self.settings.dtype, order="C")

    def run(self) -> Result:
        layout = self._acquisition.layout
        is_one_plane = layout.colours * math.prod(layout.plane_shape) == math.prod(layout.shape)
        if is_one_plane and self._restored:
            # Nobody looks before the one plane is written, so its memory is not needed until then.
            self.output = np.empty(layout.shape, self.settings.dtype)
        return super().run()

    def _finish(self, index: Index, artefacts: Artefacts, plane: Plane) -> None:
        acquisition, problem = self._acquisition, plane.problem
        acquisition.put_back_fill(plane.place, index, artefacts)
        if self._checked:
            self.verdicts[plane.channel] = check(problem, self.verdicts[plane.channel])
        for name, image in self.extras.items():
            is_weight = name == "weight"
            values = (
                problem.weights()
                if is_weight
                else acquisition.read(index, artefacts) - problem.prediction()
            )
            acquisition.layout.plane(image, index)[...] = np.nan_to_num(values, posinf=0, neginf=0)

    @staticmethod
    def _problem(operator: Operator, data: Array, plan: ChannelPlan, start: Array | str) -> Problem:
        # A microscope's haze would carry the misfit at a seam across the frame.
        seams = seam_offsets(data) if plan.model.prior.delta_growth else None
        stray = None if seams is None else seams.clip(min=0)
        kind = LocalProblem if plan.model.local_weight else Problem
        return kind(operator, data, plan.model, plan.method, start, stray=stray)

    def planes(self) -> Iterator[Plane]:
        acquisition, layout = self._acquisition, self._acquisition.layout
        for number in self._restored:
            channel = self._plan.channels[number]
            artefacts, operator = channel.artefacts, channel.model.blur(layout.plane_shape)
            for index in layout.indices(number):
                start = self._initial
                start = start if isinstance(start, str) else acquisition.plane(start, index)
                yield Plane(
                    self._problem(operator, acquisition.read(index, artefacts), channel, start),
                    layout.plane(self.output, index),
                    acquisition.label(number),
                    partial(self._finish, index, artefacts),
                )


def whole_job(plan: Plan, extras: Extras = ()) -> PlanJob:
    """The job for a whole image, which is read now and checked for gaps."""
    image = real_array(plan.acquisition.image, "image")
    job = PlanJob(plan.with_data(image=image), extras=extras)
    job.count_gaps(image)
    return job
