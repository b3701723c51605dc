"""Restores files one after another. A bad one is reported, and the rest go on."""

import math
import os
import shutil
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from ..core.jobs.messages import outcome, sentence
from ..core.jobs.plan import Plan
from ..core.jobs.progress import expect
from ..core.numerics.interrupt import Interrupted, announce, checkpoint
from ..core.psf.catalog import MEASURED
from ..core.settings.spec import Spec
from ..io.metadata import complete
from ..io.orientation import upright
from ..io.read import open_image
from ..io.recipe import Recipe, run_record
from ..io.stage import JOURNAL, staged
from ..io.write import FORMATS, TYPES, Target
from ..tiling import memory
from ..tiling.choice import job_for
from ..tiling.job import TiledJob
from ..tiling.tiles import TILE
from .journal import Journal, fingerprint
from .mask import Mask
from .paths import Guard, pairs

#: The blurs that turning a picture changes.
DIRECTED = ("motion", MEASURED)
UPRIGHT_BLUR = (
    "The blur was applied to the upright picture. napari shows this file unturned: "
    "for an angle or a kernel from there, use its recipe or add --upright false."
)
#: The fields of `Options`, for flags and controls.
OPTIONS = {
    "format": Spec(
        "The outputs' format. Auto follows the output's name, or else each input's.",
        choices=("auto", *FORMATS),
    ),
    "output_type": Spec(
        "Auto is float32, the input's depth for PNG, or uint8 for JPEG. "
        "Integers are rounded and clipped.",
        choices=("auto", *TYPES),
    ),
    "overwrite": Spec("Replace existing outputs, which are otherwise skipped.", (False, True)),
    "tile": TILE,
    "scheduler": Spec("The address of a dask.distributed scheduler.", (None,), kind=str),
}


@dataclass(frozen=True)
class Options:
    """How a batch runs and stores its results."""

    format: str = "auto"
    output_type: str = "auto"
    overwrite: bool = False
    tile: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True)
class Report:
    """News of one file. Its last has the state "restored", "skipped" or "failed"."""

    number: int
    source: Path
    state: str
    text: str
    progress: float = 1.0


def _check_room(folder: Path, size: int) -> None:
    free = shutil.disk_usage(folder).free
    if size > free and not (folder / JOURNAL).exists():
        raise ValueError(
            f"The result needs {memory.in_words(size)} but the disk has {memory.in_words(free)} "
            "of space: free some, or choose another place."
        )


def _restore_file(
    number: int, source: Path, output: Path, recipe: Recipe, options: Options, mask: Mask | None
) -> Iterator[Report]:
    running = partial(Report, number, source, "running")
    stored = open_image(source)
    opened = upright(stored) if recipe.upright else stored
    request = complete(opened.shape, opened.metadata, recipe.blur, recipe.settings)
    marked = mask and mask.over(opened.shape, request.settings.axes)
    plan = Plan(opened.load(), request.kernel, request.settings, marked)
    plan.notes[:0] = [*opened.notes, *request.notes]
    if recipe.upright and stored.metadata.orientation != 1 and recipe.blur.model in DIRECTED:
        plan.notes.append(UPRIGHT_BLUR)
    shape, dtype = plan.layout.shape, np.dtype(plan.image.dtype)
    target = Target.choose(
        output, options.format, options.output_type, shape, plan.layout.axes, dtype
    )
    with staged(output) as temporary:
        _check_room(temporary.parent, math.prod(shape) * np.dtype(target.dtype).itemsize)
        yield running("choosing the settings", 0.0)
        expect(plan)
        plan.resolve()
        used = Recipe(request.blur, plan.settings, recipe.upright)
        record = run_record(used, source=source.name, mask=mask.path.name if mask else None)
        mark = partial(fingerprint, [source, mask.path] if mask else [source], record, options.tile)
        journal = cache(lambda: Journal(temporary.parent, plan, options.tile, mark()))
        job, size = job_for(
            plan, lambda: (journal().array, journal().tile), options.tile, options.scheduler
        )
        text = f"about {size} of memory"
        if isinstance(job, TiledJob):
            text = f"{job.plane_count} tiles, {text}"
            for tile in journal().finished:
                job.take_as_done(tile)
            if job.planes_done:
                job.notes.append(f"{job.planes_done} tiles were kept from an earlier run.")
        yield running(text, job.progress)
        for _ in job.steps():
            if isinstance(job, TiledJob):
                journal().add(job.finished[-1])
            yield running(text, job.progress)
        result = job.result(copy=False)
        announce("Writing")
        yield running("writing", 1.0)
        notes = target.write(temporary, result.image, request.known, record)
    yield Report(
        number, source, "restored", " ".join([f"Wrote {output}.", outcome(result), *notes])
    )


class Batch:
    """Lists its files when it is made. `others` are files that must not be overwritten either."""

    def __init__(
        self,
        inputs: Sequence[Path],
        output: str,
        recipe: Recipe,
        options: Options,
        others: Sequence[Path] = (),
        mask: Mask | None = None,
    ) -> None:
        self._recipe, self._options, self._mask = recipe, options, mask
        self.pairs = pairs(inputs, output, options.format, others)
        self._guard = Guard([*(source for source, _ in self.pairs), *others])

    def reports(self) -> Generator[Report, None, None]:
        """Run."""
        for number, (source, output) in enumerate(self.pairs):
            checkpoint()
            try:
                yield from self._file(number, source, output)
            except Interrupted:
                raise
            except Exception as error:
                yield Report(number, source, "failed", sentence(error))

    def _file(self, number: int, source: Path, output: Path) -> Iterator[Report]:
        self._guard.claim(source, output)
        if os.path.lexists(output) and not self._options.overwrite:
            yield Report(number, source, "skipped", f"{output} exists, and overwrite is off.")
        else:
            yield from _restore_file(
                number, source, output, self._recipe, self._options, self._mask
            )


def tally(states: Sequence[str]) -> str:
    """Such as "3 restored, 1 failed."."""
    return ", ".join(f"{n} {state}" for state, n in Counter(states).items()) + "."
