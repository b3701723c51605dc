"""What an output is asked to be, and whether one that exists is just that."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from ..core.numerics.interrupt import checkpoint
from ..core.psf.catalog import Blur
from ..core.settings.declaration import DEFAULTS
from ..io.recipes.recipe import Recipe, checksum
from ..io.record import read_record
from ..io.source import reading
from .inputs import canonical

#: A larger input is known by its files' names, sizes and times. To read it would take minutes.
MOST_HASHED_BYTES = 2**30


def digest(path: Path, *members: Path) -> str:
    """What tells a file, a store or a set from any other, wherever it has been moved."""
    with reading(path):
        found = (each for top in (path, *members) for each in (top, *top.rglob("*")))
        # A file browser leaves these in the folders that it shows.
        files = sorted(f for f in found if f.is_file() and f.name not in (".DS_Store", "Thumbs.db"))
        is_large = sum(file.stat().st_size for file in files) > MOST_HASHED_BYTES
        whole = hashlib.sha256()
        for file in files:
            checkpoint()
            if path in file.parents:  # A chunk's name says where its pixels lie.
                whole.update(os.fsencode(file.relative_to(path).as_posix()))
            if is_large:
                status = file.stat()
                whole.update(f"{file.name!a} {status.st_size} {status.st_mtime_ns}".encode())
            else:
                with file.open("rb") as stream:
                    whole.update(hashlib.file_digest(stream, "sha256").digest())
    return whole.hexdigest()


def request(recipe: Recipe, **others: Any) -> dict[str, Any]:
    """All that shapes an output. Defaults are left out, so that a new setting changes nothing."""
    own, usual = recipe.as_json(), Recipe(Blur("none"), DEFAULTS).as_json()["settings"]
    blur = {name: value for name, value in own["blur"].items() if value is not None}
    for each in (blur, *filter(None, blur.get("channels", ()))):
        if "kernel" in each:
            each["kernel"] = checksum(each["kernel"])
    settings = {name: value for name, value in own["settings"].items() if value != usual[name]}
    stated = {name: value for name, value in others.items() if value and value != "auto"}
    return dict(json.loads(json.dumps({"blur": blur} | settings | stated)))


def is_done(output: Path, asked: dict[str, Any], overwrite: bool, is_named: bool) -> bool:
    """Whether an output that exists is to be skipped. If it may not be replaced either, say why."""
    record = read_record(canonical(output))
    if overwrite and is_named:
        return False
    if "recipe" not in record:
        remedy = "add --overwrite" if is_named else "move it"
        raise ValueError(
            f"{output} exists, and is not one of our results: {remedy}, or choose another output."
        )
    if overwrite:
        # People add their labels and tables to a store, beside its numbered levels.
        added = {path.name for path in canonical(output).glob("[!.0-9]*")} - {"zarr.json"}
        if added:
            raise ValueError(f"{output} also holds {min(added)}, which is not ours: move that out.")
        return False
    made = record.get("request") or {}
    names = [name for name in asked | made if asked.get(name) != made.get(name)]
    if not names:
        return True
    if not made:
        cause = "its record does not say whether it was made from this input with these settings"
    elif "input" in names:
        cause = f"it was made from another {record['source']}, or before that was changed"
    else:
        cause = f"it was made with another {' and '.join(names)}"
    raise ValueError(f"{output} exists, and {cause}: add --overwrite, or choose another output.")
