"""The phase of a run, the share that is done and the time left, for whoever shows them."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..acquisition.acquire import Acquisition
from ..criterion.penalty import LEARNED, LEARNED_COST
from ..numerics.interrupt import holding, progress_listener
from ..numerics.parallel import threads_for
from ..settings.spec import listed

#: On one core, an untuned solve of a picture or a stack takes as long as this many FFTs of it.
TRANSFORMS, STACK_TRANSFORMS = 700, 1200
#: A colour picture takes this many times as long as a grey one.
COLOUR_COST = 1.5
#: In the estimate of the pace, the forecast counts as much as this share of the solve itself.
FORECAST_SHARE = 0.02
#: Until this share of the choosing is done, its pace is not known.
KNOWN_SHARE = 0.15
#: With no forecast, how many times longer than the choosing the solve is taken to be.
SOLVE_RATIO = 2.0
#: The bar stays below this until the solve begins, since nothing before that foretells its length.
BEFORE_SOLVE = 0.3

_clock: ContextVar["Clock | None"] = ContextVar("clock", default=None)


@dataclass(frozen=True)
class Reading:
    """How a run stands."""

    phase: str
    #: From 0 to 1. It never falls.
    share: float
    #: None until it can be told.
    seconds_left: float | None

    def __str__(self) -> str:
        if self.seconds_left is None:
            return f"{self.phase}…"
        return f"{self.phase}, {_rounded(self.seconds_left)} left"


def _rounded(seconds: float) -> str:
    if seconds < 4:
        return "a few seconds"
    if seconds < 88:
        return f"about {round(seconds) if seconds < 15 else 5 * round(seconds / 5)} s"
    return f"about {seconds / 60:.0f} min" if seconds < 5400 else f"about {seconds / 3600:.1f} h"


def _transform_seconds() -> float:
    """What a Fourier transform takes for each sample, on this computer as it is loaded now."""
    probe, times = np.ones((512, 512), np.float32), []
    for _ in range(5):
        start = time.perf_counter()
        fft.rfft2(probe)
        times.append(time.perf_counter() - start)
    return statistics.median(times) / probe.size


def relative_cost(acquisition: Acquisition) -> float:
    """How many times longer a pixel takes than a grey one under the usual penalty."""
    colour = COLOUR_COST if acquisition.layout.colours > 1 else 1
    return colour * (LEARNED_COST if LEARNED in listed(acquisition.request.penalty) else 1)


def _forecast(acquisition: Acquisition) -> float:
    """The seconds that an image's solve will take, from its size alone."""
    layout = acquisition.layout
    sides = zip(layout.plane_shape, acquisition.kernel_shape, strict=True)
    samples = math.prod(n + k // 2 for n, k in sides)
    transforms = STACK_TRANSFORMS if len(layout.spatial) > 2 else TRANSFORMS
    work = transforms * relative_cost(acquisition) * samples * acquisition.plane_count
    return work * _transform_seconds() / math.sqrt(threads_for(samples))


class Clock:
    """Follows one run. The work tells it what happens, and any one thread may read it."""

    def __init__(self, now: Callable[[], float] = time.perf_counter) -> None:
        self._now = now
        self.restart()

    def restart(self) -> None:
        """Follow another run, from now."""
        self._phase, self._share = "Starting", 0.0
        self._began = self._read_at = self._now()
        self._forecast: float | None = None
        #: The time and the share at which the solve began.
        self._solve: tuple[float, float] | None = None
        #: When the stage in hand is expected to end, and the share that this rests on.
        self._end: float | None = None
        self._heard = 0.0
        #: The largest share of the solve that has been reported.
        self._solved = 0.0

    @contextmanager
    def following(self) -> Iterator[None]:
        """Hear of the work that this thread does in the block."""
        with holding(_clock, self), progress_listener(self.choosing):
            yield

    def expect(self, acquisition: Acquisition) -> None:
        """Learn the size of the work, just before its settings are chosen."""
        self._phase = "Choosing the settings"
        self._forecast, self._began, self._end = _forecast(acquisition), self._now(), None

    def choosing(self, phase: str, share: float) -> None:
        """Hear that a share of the choosing of settings is done."""
        self._phase = phase
        if self._solve is None and share >= KNOWN_SHARE and share != self._heard:
            self._end, self._heard = self._began + (self._now() - self._began) / share, share

    def solving(self, phase: str, share: float) -> None:
        """Hear that a share of the solve is done. A run that is resumed starts above 0."""
        now = self._now()
        began, first = self._solve or (now, share)
        share = min(share, 1.0)
        self._solved = max(share, self._solved)
        rate = self._forecast or SOLVE_RATIO * (began - self._began)
        rate = (now - began + FORECAST_SHARE * rate) / (max(share - first, 0) + FORECAST_SHARE)
        self._phase, self._end, self._solve = phase, now + rate * (1 - share), (began, first)

    def read(self) -> Reading:
        """How the run stands. The share moves at each reading, so as to end with the run."""
        now, end = self._now(), self._end
        spent = now - self._began
        # Work that is overdue is taken to need half as long again as it is late.
        left = max(spent, 1.0) if end is None else max(end - now, (now - end) / 2, 0.02 * spent)
        known = end is not None
        if self._solve is None:
            known = known and self._forecast is not None
            left += self._forecast or SOLVE_RATIO * (spent + left)
        passed, self._read_at = now - self._read_at, now
        if passed > 0:
            goal = BEFORE_SOLVE if self._solve is None else 1
            step = (goal - self._share) * passed / (passed + max(left, 0.0))
            # A forecast that was too short must not carry the bar ahead of the solver.
            limit = BEFORE_SOLVE + (1 - BEFORE_SOLVE) * self._solved
            self._share += min(step, (limit - self._share) / 2)
        return Reading(self._phase, self._share, left if known else None)


def expect(acquisition: Acquisition) -> None:
    """Tell this thread's clock, if it has one, of an image that is about to be measured."""
    if clock := _clock.get():
        clock.expect(acquisition)


def reporter() -> Callable[[str, float], None]:
    """What tells this thread's clock of a solve's phase and share. Any thread may call it."""
    clock = _clock.get()
    return clock.solving if clock else lambda phase, share: None
