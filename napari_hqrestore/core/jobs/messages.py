"""Results and errors in words, for the widgets and the command."""

import logging
from typing import Any

from .result import Result


def sentence(error: BaseException) -> str:
    """An error, without its traceback. That of an unexpected one goes to the log."""
    if isinstance(error, MemoryError):
        return "There is not enough memory for this: use smaller tiles, or close other programs."
    if isinstance(error, ValueError | OSError):
        return str(error)
    logging.getLogger("napari_hqrestore").error("Unexpected error", exc_info=error)
    return f"The run failed with {type(error).__name__}: {error}"


def outcome(result: Result) -> str:
    """One line on what was chosen and how the run ended, then the notes."""

    def brief(value: Any) -> str:
        return "/".join(f"{v:.3g}" for v in (value if isinstance(value, tuple) else (value,)))

    used = result.settings
    chosen = f"{used.noise.title()} noise, weight {brief(used.weight)}, delta {brief(used.delta)}."
    return " ".join([result.message, chosen, *result.notes])
