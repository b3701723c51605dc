"""Several algorithms on one criterion, to one stop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..auto.choose_method import BOUNDED
from ..numerics.arrays import Array, real_array
from ..settings.declaration import TRUNCATED, Settings, given_or
from ..solvers.state import Record
from .restore import prepare, restore
from .result import Result

FIGURES = ("outer", "inner", "criterion", "gradient")
COLUMNS = ("algorithm", "truncation", "seconds", "PSNR", *FIGURES, "status")


@dataclass(frozen=True)
class Trial:
    """One algorithm's run so far."""

    algorithm: str
    truncation: float | None
    history: tuple[Record, ...] = ()
    status: str = "running"
    #: For a baseline, which has no history to read them from.
    seconds: float | None = None
    #: In dB, once the trial has ended, if there is a reference.
    psnr: float | None = None
    #: Only in the state that ends a trial.
    result: Result | None = None

    def row(self) -> list[Any]:
        """Its values for `COLUMNS`. Inner iterations are the mean per outer one."""
        figures: list[Any] = [None] * len(FIGURES)
        seconds = self.history[-1].seconds if self.history else self.seconds
        if history := self.history:
            inner = sum(record.inner_iterations for record in history) / len(history)
            last = history[-1]
            figures = [len(history), inner, last.criterion, last.gradient_norm]
        return [self.algorithm, self.truncation, seconds, self.psnr, *figures, self.status]


def pairings(algorithms: Sequence[str], truncations: Sequence[float]) -> list[Trial]:
    """Each algorithm at each truncation, if it has one."""
    return [
        Trial(name, truncation)
        for name in algorithms
        for truncation in (truncations if name in TRUNCATED else [None])
    ]


def psnr(image: Array, reference: Array) -> float:
    """The peak is 255 for an 8-bit reference, and otherwise its range. Gaps do not count."""
    known = np.isfinite(reference)
    values = reference[known].astype(float)
    peak = 255 if reference.dtype == np.uint8 else np.ptp(values)
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(peak**2 / np.mean((image[known] - values) ** 2)))


def checked_reference(reference: Any, shape: tuple[int, ...]) -> Array:
    """The sharp image, in memory."""
    if tuple(reference.shape) != tuple(shape):
        raise ValueError(
            f"The reference has shape {reference.shape}, but the image has {shape}. "
            "Choose the sharp version of the same image, or none."
        )
    reference = real_array(reference, "reference")
    values = reference[np.isfinite(reference)]
    if not values.size or values.min() == values.max():
        raise ValueError("The reference is blank. Choose the sharp version of the image, or none.")
    return reference


def compare(
    image: Any, kernel: Any, settings: Settings, trials: Sequence[Trial], reference: Any = None
) -> Iterator[tuple[int, Trial]]:
    """Run each trial in turn, and yield its number and its state after each iteration.

    Unless a gradient tolerance is given, all stop at a hundredth of the gradient that is
    left after one iteration of the default solver.
    """
    reference = None if reference is None else checked_reference(reference, image.shape)
    # The search for a local weight would do most of each algorithm's work for it.
    settings = replace(settings, local_weight=given_or(settings.local_weight, False))
    probe = restore(
        image, kernel, settings, algorithm="auto", preconditioner="auto", max_iterations=1
    )
    stop = settings.gradient_tolerance
    if stop is None and probe.history:
        stop = probe.history[0].gradient_norm / 100
    own = {"preconditioner": settings.preconditioner, "max_iterations": settings.max_iterations}
    shared = replace(probe.settings, gradient_tolerance=stop, **own)
    for number, trial in enumerate(trials):
        truncation = trial.truncation or shared.truncation
        try:
            chosen = replace(shared, algorithm=trial.algorithm, truncation=truncation)
            job = prepare(image, kernel, None, None, chosen)()
            for _ in job.steps():
                yield number, replace(trial, history=tuple(job.history))
        except ValueError as refusal:
            yield number, replace(trial, status=str(refusal))
        else:
            result = job.result(copy=False)
            status = "converged" if result.converged else "not converged"
            if BOUNDED in result.notes:
                status += ", but under x ≥ 0, which the model does not ask for"
            score = None if reference is None else psnr(result.image, reference)
            ended = replace(trial, history=tuple(job.history), status=status)
            yield number, replace(ended, psnr=score, result=result)
