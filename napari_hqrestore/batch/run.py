"""Restores files in order, small ones side by side. A bad one is reported, and the rest go on."""

import math
import os
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..core.jobs.messages import sentence
from ..core.numerics.interrupt import Interrupted, checkpoint
from ..core.numerics.side_by_side import at_once, side_by_side
from ..io.output.guard import Guard
from ..io.read import open_images
from ..io.recipes.kernel import files_of
from ..io.recipes.recipe import Recipe
from ..io.source import Source
from .image import Destination, Options, Report, restore_image
from .inputs import Listing, canonical
from .mask import Mask
from .paths import PICTURES, check_one, names_a_file, of_series, pairs, renamed
from .request import digest, is_done, request
from .series import picked, terms

T = TypeVar("T")


def _contained(work: Callable[[], Iterator[T]], failure: Callable[[str], T]) -> Iterator[T]:
    """What some work yields. Its failure, in a sentence, becomes one more item."""
    checkpoint()
    try:
        yield from work()
    except Interrupted:
        raise
    except Exception as error:
        yield failure(sentence(error))


@dataclass(frozen=True)
class _Entry:
    """The work on one image, and the samples in it if it has been read into memory."""

    reports: Callable[[], Iterable[Report]]
    size: int = 0


def _said(report: Report) -> _Entry:
    return _Entry(lambda: [report])


def _failed(blank: Report, text: str) -> Report:
    return replace(blank, state="failed", text=text)


def _unopened(blank: Report, text: str) -> _Entry:
    return _said(_failed(blank, text))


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
        if options.series is not None:
            terms(options.series)
        listing = Listing(inputs, Path(output), [*others, *files_of(recipe.blur)])
        self.pairs = pairs(listing, output, options.format)
        self._omitted = listing.omitted
        self.guard = Guard(listing.files)
        self._one_output = names_a_file(output, options.format)
        # A file among the inputs is the user's data, even under the output's name.
        self._is_named = self._one_output and not listing.searched(Path(output))
        self._digest = cache(digest)
        if self._one_output and (source := self.pairs[0][0]).suffix.lower() not in PICTURES:
            try:
                images = open_images(source)
            except (ValueError, MemoryError):
                return  # The run reports this as the file's fault.
            self._picked(images)

    def reports(self) -> Generator[Report, None, None]:
        """Run."""
        for path, (state, reason) in self._omitted.items():
            yield Report(0, path, state, reason, 0.0)
        entries = side_by_side(self._entries(), lambda e: e.reports(), lambda e: e.size)
        with closing(entries):
            for entry, reports in entries:
                yield from reports
                del entry, reports  # Otherwise two decoded pictures would be alive at once.

    def _entries(self) -> Iterator[_Entry]:
        for number, (source, output) in enumerate(self.pairs):
            blank = Report(number, source, "running", "")
            yield from _contained(partial(self._file, blank, output), partial(_unopened, blank))

    def _picked(self, images: Sequence[Source]) -> list[int]:
        numbers = picked(self._options.series, [image.name for image in images])
        if self._one_output:
            check_one(len(numbers), "name a folder, or pick one with --series")
        return numbers

    def _request(self, blank: Report, image: Source) -> dict[str, Any]:
        options, recipe = self._options, self._recipe
        return request(
            recipe,
            input=self._digest(blank.source, *image.members),
            series=blank.series,
            mask=self._mask and self._digest(self._mask.path),
            upright=recipe.upright and image.metadata.orientation != 1,
            format=options.format,
            output_type=options.output_type,
            output_scale=options.output_scale,
            keep_gps=options.keep_gps,
        )

    def _file(self, blank: Report, output: Path) -> Iterator[_Entry]:
        images = open_images(blank.source)
        numbers = self._picked(images)
        for done, number in enumerate(numbers):
            image, own, place = images[number - 1], blank, output
            if len(images) > 1:
                own = replace(blank, series=f"{number} ({image.name})".removesuffix(" ()"))
            if not self._one_output:
                place = self._place(output, image, number, len(images))
            own = replace(own, progress=(done + 1) / len(numbers))
            entry = partial(self._image, own, image, place, 1 / len(numbers))
            yield from _contained(entry, partial(_unopened, own))

    def _place(self, output: Path, image: Source, number: int, count: int) -> Path:
        animated = output.suffix == ".png" and set(image.metadata.axes) - set("YXS")
        if animated and self._options.format == "auto":
            output = renamed(output, ".ome.tif")
        return of_series(output, number, count, image.name) if count > 1 else output

    def _image(self, blank: Report, image: Source, output: Path, share: float) -> Iterator[_Entry]:
        """`blank` has the file's progress once this image, which is a `share` of it, is done."""
        self.guard.claim(output, blank.source)
        options, size = self._options, math.prod(image.shape)
        asked, exists = self._request(blank, image), os.path.lexists(canonical(output))
        if exists and is_done(output, asked, options.overwrite, self._is_named):
            text = f"{output} was made from this input with these settings."
            yield _said(replace(blank, state="skipped", text=text))
            return
        is_chosen = self._one_output or options.format != "auto"
        place = Destination(output, self.guard, exists, is_chosen, asked)
        if at_once(size) > 1 and not (options.tile or options.scheduler):
            # The readers watch logs and warnings that all threads share, so only this one reads.
            pixels = np.asanyarray(image.load())
            image = replace(image, load=lambda: pixels)
        else:
            size = 0

        def work() -> Iterator[Report]:
            whole = replace(blank, progress=1.0)
            for report in restore_image(whole, image, place, self._recipe, options, self._mask):
                yield replace(report, progress=blank.progress - share * (1 - report.progress))

        yield _Entry(partial(_contained, work, partial(_failed, blank)), size)


def tally(states: Sequence[str]) -> str:
    """Such as "3 restored, 1 failed."."""
    return ", ".join(f"{n} {state}" for state, n in Counter(states).items()) + "."
