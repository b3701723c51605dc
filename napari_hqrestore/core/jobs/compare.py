"""Several algorithms on one criterion, to one stop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..settings.declaration import TRUNCATED, Settings
from .job import whole_job
from .plan import Plan
from .result import Record

COLUMNS = (
    "algorithm",
    "truncation",
    "outer",
    "inner",
    "seconds",
    "criterion",
    "gradient",
    "status",
)


@dataclass(frozen=True)
class Trial:
    """One algorithm's run so far."""

    algorithm: str
    truncation: float | None
    history: tuple[Record, ...] = ()
    status: str = "running"

    def row(self) -> list[Any]:
        """Its values for `COLUMNS`. Inner iterations are the mean per outer one."""
        figures: list[Any] = [None] * 5
        if history := self.history:
            inner = sum(record.inner_iterations for record in history) / len(history)
            last = history[-1]
            figures = [len(history), inner, last.seconds, last.criterion, last.gradient_norm]
        return [self.algorithm, self.truncation, *figures, self.status]


def pairings(algorithms: Sequence[str], truncations: Sequence[float]) -> list[Trial]:
    """Each algorithm at each truncation, if it has one."""
    return [
        Trial(name, truncation)
        for name in algorithms
        for truncation in (truncations if name in TRUNCATED else [None])
    ]


def compare(
    image: Any, kernel: Any, settings: Settings, trials: Sequence[Trial]
) -> Iterator[tuple[int, Trial]]:
    """Run each trial in turn, and yield its number and its state after each iteration.

    Unless a gradient tolerance is given, all stop at a hundredth of the gradient that is
    left after one iteration of the default solver.
    """
    first = replace(settings, algorithm="auto", preconditioner="auto", max_iterations=1)
    probe = whole_job(Plan(image, kernel, first)).run()
    stop = settings.gradient_tolerance
    if stop is None and probe.history:
        stop = probe.history[0].gradient_norm / 100
    own = {
        name: getattr(settings, name) for name in ("preconditioner", "gy_scale", "max_iterations")
    }
    shared = replace(probe.settings, gradient_tolerance=stop, **own)
    for number, trial in enumerate(trials):
        truncation = trial.truncation or shared.truncation
        try:
            chosen = replace(shared, algorithm=trial.algorithm, truncation=truncation)
            job = whole_job(Plan(image, kernel, chosen))
            for _ in job.steps():
                yield number, replace(trial, history=tuple(job.history))
        except ValueError as refusal:
            yield number, replace(trial, status=str(refusal))
        else:
            status = "converged" if job.result(copy=False).converged else "not converged"
            yield number, replace(trial, history=tuple(job.history), status=status)
