"""Text files as editors and spreadsheets save them."""

import json
from pathlib import Path

from ..source import Refusal, reading

MAX_BYTES = 2**26


def read_text(path: Path) -> str:
    """Read a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    with reading(path):
        if path.stat().st_size > MAX_BYTES:
            raise Refusal(f"{path.name} is too large for a recipe or a table: check the name.")
        content = path.read_bytes()
    # Digits and signs are the same in every code page, and the parsers check all other text.
    return content.decode(json.detect_encoding(content), "replace").strip("\ufeff\x1a")
