"""Results and errors in words, for the widgets and the command."""

import logging

from ..settings.declaration import TRUNCATED, count_channels, join_channels, split_channels
from ..settings.spec import listed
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
    """One line on how the run ended and what was chosen."""
    used = result.settings
    channels = split_channels(used, count_channels(used))
    restored = [own for own in channels if own.pass_through is not True]
    if not restored:
        return result.message
    names = dict.fromkeys(listed(used.algorithm))
    method, used = "/".join(names), join_channels(restored)
    if any(name in TRUNCATED for name in names):
        method += f" at truncation {used.truncation:g}"
    noise = "/".join(listed(used.noise)).title()
    weight, delta = ("/".join(f"{v:.3g}" for v in listed(x)) for x in (used.weight, used.delta))
    weight += " (local)" if True in listed(used.local_weight) else ""
    return f"{result.message} {noise} noise, weight {weight}, delta {delta}, {method}."
