"""The command's bar for the file in hand."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from .core.jobs.progress import Clock

BEAT_SECONDS = 0.25
STYLE = "{percentage:3.0f}%|{bar:20}| {desc}"


class FileBar:
    """The phase, a bar and the time left."""

    def __init__(self, hidden: bool | None) -> None:
        self._bar = tqdm(total=1.0, bar_format=STYLE, disable=hidden, leave=False)
        self._clock, self._about = Clock(), ""

    def describe(self, about: str) -> None:
        """Name the file in hand."""
        self._about = about

    def restart(self) -> None:
        """Go on to the next file."""
        self._about = ""
        self._clock.restart()

    def draw(self) -> None:
        """Show how the work stands."""
        reading = self._clock.read()
        self._bar.n = reading.share
        self._bar.set_description_str(f"{reading} ({self._about})" if self._about else str(reading))

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Follow the block's work. It may be silent for long, so a thread does the drawing."""
        ended = threading.Event()

        def beat() -> None:
            while not self._bar.disable and not ended.wait(BEAT_SECONDS):
                self.draw()

        thread = threading.Thread(target=beat, daemon=True)
        with self._bar, self._clock.following():
            thread.start()
            try:
                yield
            finally:
                ended.set()
                thread.join()
