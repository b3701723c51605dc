"""Restores one image of a file, and writes it."""

import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..core.acquisition.acquire import acquire
from ..core.jobs.messages import outcome
from ..core.jobs.plan import make_plan
from ..core.jobs.progress import expect
from ..core.numerics.interrupt import announce, progress_listener
from ..core.numerics.notes import Note, info
from ..core.psf.catalog import ESTIMATE, MEASURED
from ..core.settings.spec import Spec, listed
from ..io.extras import KEEP_GPS
from ..io.metadata import Metadata
from ..io.orientation import upright
from ..io.output.guard import Guard
from ..io.output.stage import JOURNAL, staged
from ..io.recipes.recipe import Recipe, run_record
from ..io.request.complete import complete
from ..io.request.estimate import adapt, estimate
from ..io.source import Source
from ..io.write import FORMATS, TYPES, Target
from ..tiling import memory
from ..tiling.job import TiledJob, job_for
from ..tiling.tiles import TILE
from .journal import Journal
from .mask import Mask
from .series import SERIES

#: The blurs that turning a picture changes.
DIRECTED = ("motion", MEASURED)
UPRIGHT_BLUR = info(
    "upright-blur",
    "The blur was applied to the upright picture. napari shows this file unturned: "
    "for an angle or a kernel from there, use its recipe or add --upright false.",
)
#: The fields of `Options`, for flags and controls.
OPTIONS = {
    "series": SERIES,
    "format": Spec(
        "The outputs' format. Auto follows the output's name, or else each input's.",
        choices=("auto", *FORMATS),
    ),
    "output_type": Spec(
        "Auto is float32, the input's depth for PNG and for a colour TIFF, or uint8 for JPEG. "
        "Integers are rounded and clipped.",
        choices=("auto", *TYPES),
    ),
    "output_scale": Spec(
        "A factor on the values of an integer output. Fit takes the one, at most 1, that clips no "
        "highlight. The output's record holds it.",
        choices=(None, "fit"),
        kind=float,
        low=0,
        strict=True,
    ),
    "keep_gps": KEEP_GPS,
    "overwrite": Spec("Replace earlier results, or the one file named as output.", (False, True)),
    "tile": TILE,
    "scheduler": Spec("The address of a dask.distributed scheduler.", (None,), kind=str),
}


@dataclass(frozen=True)
class Options:
    """How a batch runs and stores its results."""

    format: str = "auto"
    output_type: str = "auto"
    output_scale: float | str | None = None
    keep_gps: bool = False
    overwrite: bool = False
    tile: int | None = None
    scheduler: str | None = None
    series: str | None = None


@dataclass(frozen=True)
class Report:
    """News of one image. Its last has the state "restored", "skipped", "failed" or "left out"."""

    #: The file's place in the run, and below, the share of that file that is done.
    number: int
    source: Path
    state: str
    text: str
    progress: float = 1.0
    #: Which image this is, if the file has several.
    series: str = ""

    def title(self, whole_path: bool = False) -> str:
        """Such as "plate.lif, series 2 (B3)"."""
        file = str(self.source) if whole_path else self.source.name
        return f"{file}, series {self.series}" if self.series else file


@dataclass(frozen=True)
class Destination:
    """Where one image's result goes."""

    path: Path
    guard: Guard
    #: Whether what is there may be replaced, and whether the user chose the format.
    replaces: bool
    is_chosen: bool
    #: What was asked for, which the record keeps for the next run to compare.
    request: dict[str, Any]


def _check_room(folder: Path, size: int) -> None:
    free = shutil.disk_usage(folder).free
    if size > free and not (folder / JOURNAL).exists():
        raise ValueError(
            f"The result needs {memory.in_words(size)} but the disk has {memory.in_words(free)} "
            "of space: free some, or choose another place."
        )


def _estimated(recipe: Recipe, pixels: Any, known: Metadata) -> tuple[Recipe, list[Note]]:
    """The recipe with the blur that these pixels show, and what was found in words."""
    announce("Estimating the blur")
    # The clock must not take the estimate's progress for that of choosing the settings.
    with progress_listener(lambda *_: None):
        found = estimate(pixels, known, recipe.blur, recipe.settings)
    settings, notes = adapt(recipe.settings, found)
    return replace(recipe, blur=found.blur, settings=settings), notes


def restore_image(
    blank: Report,
    stored: Source,
    output: Destination,
    recipe: Recipe,
    options: Options,
    mask: Mask | None,
) -> Iterator[Report]:
    def running(text: str, progress: float) -> Report:
        return replace(blank, text=text, progress=progress)

    source = blank.source
    opened = upright(stored) if recipe.upright else stored
    load = cache(opened.load)
    on_estimate: list[Note] = []
    if recipe.blur.model == ESTIMATE:
        yield running("estimating the blur", 0.0)
        recipe, on_estimate = _estimated(recipe, load(), opened.metadata)
    given = complete(opened.shape, opened.metadata, recipe.blur, recipe.settings)
    marked = mask and mask.over(opened.shape, given.settings.axes)
    notes = [*on_estimate, *opened.notes, *given.notes]
    turned = recipe.upright and stored.metadata.orientation != 1
    if turned and recipe.blur.model in DIRECTED and not on_estimate:
        notes.append(UPRIGHT_BLUR)
    acquisition = acquire(load(), given.kernel, given.settings, marked, notes)
    shape, axes, dtype = opened.shape, acquisition.layout.axes, np.dtype(acquisition.image.dtype)
    target = Target.choose(
        output.path, options.format, options.output_type, shape, axes, dtype, output.is_chosen
    )
    target = replace(target.scaled(options.output_scale), keep_gps=options.keep_gps)
    with staged(output.path, output.guard, output.replaces) as temporary:
        _check_room(temporary.parent, math.prod(shape) * np.dtype(target.dtype).itemsize)
        yield running("choosing the settings", 0.0)
        expect(acquisition)
        plan = make_plan(acquisition)
        used = Recipe(given.blur, plan.settings, recipe.upright)
        record = run_record(
            used,
            source=source.name,
            series=blank.series,
            mask=mask.path.name if mask else None,
            estimate=" ".join(on_estimate),
            request=output.request,
        )
        journal = cache(lambda: Journal(temporary.parent, plan, options.tile, record))
        job, size = job_for(
            plan, lambda: (journal().array, journal().tile), options.tile, options.scheduler
        )
        text = f"about {size} of memory"
        if isinstance(job, TiledJob):
            text = f"{job.plane_count} tiles, {text}"
            for tile in journal().finished:
                job.take_as_done(tile)
            if job.planes_done:
                words = f"{job.planes_done} tiles were kept from an earlier run."
                job.notes.append(info("resumed", words))
        yield running(text, job.progress)
        for _ in job.steps():
            if isinstance(job, TiledJob):
                journal().add(job.finished[-1])
            yield running(text, job.progress)
        result = job.result(copy=False)
        announce("Writing")
        yield running("writing", 1.0)
        target = replace(target, is_light=True in listed(plan.settings.nonnegative))
        notes = target.write(temporary, result.image, given.known, record)
    if stored.members:
        notes.append(info("file-set", f"The input is a set of {len(stored.members) + 1} files."))
    said = [*map(given.known.named, result.notes), *notes]
    text = " ".join([f"Wrote {output.path}.", outcome(result), *said])
    yield replace(blank, state="restored", text=text)
