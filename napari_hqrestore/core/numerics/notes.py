"""Notes: the sentences that tell the user what was done to an image, or what looks wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, TypeGuard

Level = Literal["info", "warning"]


class Note(str):
    """A sentence for people, with attributes for programs. No code looks inside its text.

    Attributes
    ----------
    level : {"info", "warning"}
        The text of a warning starts with "Warning:".
    code : str
        The kind of note, such as "ringing". It stays the same when the wording changes.
    channel : int or None
        The index along the C axis, if the note is about one of several channels.
    """

    level: Level
    code: str
    channel: int | None
    _words: str

    def about(self, channel: int | None, name: str = "") -> "Note":
        """The same note for one of several channels, which the text then names."""
        if channel is None:
            return self
        place = channel_name(channel, name)
        lead = f"in {place}, " if self.level == "warning" else f"C{place[1:]}: "
        return _note(self.level, self.code, self._words, channel, lead)


def channel_name(channel: int, name: str = "") -> str:
    """Such as "channel 2 (GFP)". People count channels from 1."""
    return f"channel {channel + 1} ({name})" if name else f"channel {channel + 1}"


@contextmanager
def naming(channel: int | None, name: str = "") -> Iterator[None]:
    """Name one of several channels in any refusal."""
    try:
        yield
    except ValueError as error:
        if channel is None:
            raise
        raise ValueError(f"In {channel_name(channel, name)}: {error}") from error


def _note(level: Level, code: str, words: str, channel: int | None = None, lead: str = "") -> Note:
    note = Note(f"Warning: {lead}{words}" if level == "warning" else lead + words)
    note.level, note.code, note.channel, note._words = level, code, channel, words
    return note


def info(code: str, words: str) -> Note:
    """A note on something that was done."""
    return _note("info", code, words)


def is_warning(text: str) -> TypeGuard[Note]:
    """Whether a piece of text is a note at the level of a warning."""
    return isinstance(text, Note) and text.level == "warning"


def warning(code: str, words: str) -> Note:
    """A note on something that looks wrong. The words follow "Warning:"."""
    return _note("warning", code, words)
