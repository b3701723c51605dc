"""Recipes: the blur and the settings, as JSON. docs/batch.md describes the format."""

import hashlib
import io
import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version as installed
from pathlib import Path
from typing import Any

import numpy as np

from ...core.numerics.arrays import Array, finite_array, unit_kernel
from ...core.psf.catalog import ESTIMATE, MEASURED, MODELS, PARAMETERS, Blur, parameters_of
from ...core.settings.declaration import SPECS, Settings, as_dict
from ...core.settings.spec import Spec, listed, nearest
from ..output.guard import Guard
from ..output.stage import staged
from ..source import Refusal
from .kernel import files_of, read_kernel
from .migrate import RETIRED, VERSION, checked_version, migrated
from .text import read_text

FORMAT = "hqrestore-recipe"
#: A kernel with more values than this goes in a file of its own.
MOST_INLINE = 10_000
UPRIGHT = Spec(
    "For a photo with an EXIF rotation, the blur and the mask refer to the upright picture. "
    "Otherwise they refer to the pixels as stored, which is how napari shows them.",
    (False, True),
)


@dataclass(frozen=True)
class Recipe:
    """How to restore an image."""

    blur: Blur
    settings: Settings
    #: Whether the blur and any mask refer to the upright picture, and not to the stored pixels.
    upright: bool = False

    def as_json(
        self, store: Callable[[Array], str] | None = None, *, whole: bool = False
    ) -> dict[str, Any]:
        """Unless `whole`, a large kernel is named by its checksum and its file from `store`."""
        if not isinstance(self.settings.initial, str):
            raise ValueError("A recipe cannot hold an initial array: set initial='auto'.")
        for name, part in (("potential", "the functions of a Potential"), ("penalty", "a matrix")):
            if not all(isinstance(each, str) for each in listed(getattr(self.settings, name))):
                raise ValueError(
                    f"A recipe cannot store {part}: name a built-in {name}, or keep the script."
                )

        def entry(value: Any) -> dict[str, Any]:
            kernel = np.asarray(value)
            if whole or kernel.size <= MOST_INLINE:
                return {"kernel": kernel.astype(float).tolist()}
            return {"file": store and store(kernel), "sha256": checksum(kernel)}

        blur = {"model": self.blur.model, **self.blur.parameters}
        if self.blur.model == MEASURED:
            kernel, several = blur.pop("kernel"), self.blur.channels()
            blur |= (
                {"channels": [None if each is None else entry(each) for each in kernel]}
                if several
                else entry(kernel)
            )
        head = {"format": FORMAT, "version": VERSION} | ({"upright": True} if self.upright else {})
        return head | {"blur": blur, "settings": as_dict(self.settings)}

    def is_in(self, path: Path) -> bool:
        """Whether a file holds this very recipe."""
        try:
            return json.dumps(load_recipe(path).as_json()) == json.dumps(self.as_json())
        except ValueError:
            return False

    def save(self, path: Path, guard: Guard) -> None:
        """Write the recipe, and beside it any large kernels."""
        guard.claim(path)
        parts = []
        for key, value in self.as_json(partial(_store_beside, path)).items():
            if isinstance(value, dict):  # Each entry takes one line, even a kernel.
                lines = ",\n".join(f'    "{k}": {json.dumps(v)}' for k, v in value.items())
                parts.append(f'  "{key}": {{\n{lines}\n  }}')
            else:
                parts.append(f'  "{key}": {json.dumps(value)}')
        with staged(path, guard) as temporary:
            temporary.write_text("{\n" + ",\n".join(parts) + "\n}\n", "utf-8")


def _store_beside(recipe: Path, kernel: Array) -> str:
    # The file is named by its content, so that it takes the place of no other kernel.
    name = f"psf-{checksum(kernel)[:12]}.npy"
    np.save(content := io.BytesIO(), kernel)  # Into a file, NumPy may miss a short write.
    with staged(recipe.with_name(name), Guard()) as temporary:
        temporary.write_bytes(content.getvalue())
    return name


def run_record(recipe: Recipe | None, **names: Any) -> str:
    """What an output says of how it was made. `names` say what it was made from."""
    made: dict[str, Any] = {"release": installed("napari-hqrestore")}
    made |= {key: name for key, name in names.items() if name}
    whole = "estimate" in made  # No file holds a kernel that was estimated.
    return json.dumps(made | ({"recipe": recipe.as_json(whole=whole)} if recipe else {}))


def checksum(values: Any) -> str:
    """What names a kernel that is too large to write out."""
    kernel = np.asarray(values)
    return hashlib.sha256(repr(kernel.shape).encode() + kernel.astype("<f8").tobytes()).hexdigest()


def _lowered(value: Any) -> Any:
    if isinstance(value, list):
        return [item.strip().lower() if isinstance(item, str) else item for item in value]
    return value.strip().lower() if isinstance(value, str) else value


def _folded(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object with its names, and its words, in lower case."""
    values: dict[str, Any] = {}
    for key, value in pairs:
        key = key.strip().lower().replace("-", "_")
        if key in values:
            raise ValueError(f"{key} is given twice. Keep one.")
        values[key] = value if key in ("file", "axes") else _lowered(value)
    return values


def _entries(values: Any, name: str, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise ValueError(f"{name} is not a set of names and values. Put it in braces.")
    for key in values:
        if key not in known:
            raise ValueError(f"{name} has no {key!r}. Did you mean {nearest(key, known)!r}?")
    return values


def _measured(values: Any, folder: Path) -> Blur:
    _entries(values, "A measured blur", ("model", "kernel", "file", "sha256", "voxel", "channels"))
    voxel = PARAMETERS["voxel"][1].check("voxel", values.get("voxel"))
    if isinstance(channels := values.get("channels"), list) and channels:
        blurs = [Blur("none") if each is None else _measured(each, folder) for each in channels]
        files = [file for blur in blurs for file in files_of(blur)]
        joined = Blur.of([blur.parameters.get("kernel") for blur in blurs], voxel)
        return replace(joined, origin={"files": files} if files else None)
    if "kernel" in values:
        unit_kernel(values["kernel"])
        return Blur.of(finite_array(values["kernel"], "kernel"), voxel)
    if not isinstance(values.get("file"), str):
        raise ValueError("The measured blur has no kernel. Give its kernel or its file.")
    blur = read_kernel(folder / values["file"])
    found = blur.parameters
    if values.get("sha256") not in (None, checksum(found["kernel"])):
        raise ValueError(f"{values['file']} has changed. Put it back, or remove sha256.")
    return replace(blur, parameters={**found, "voxel": voxel or found["voxel"]})


def _blur(values: Any, folder: Path) -> Blur:
    model = str(values.get("model") if isinstance(values, dict) else None)
    if model == MEASURED:
        return _measured(values, folder)
    if model not in (*MODELS, ESTIMATE):
        names = ", ".join([*MODELS, MEASURED, ESTIMATE])
        raise ValueError(f"The blur's model is {model!r}. Use {names}.")
    _entries(values, f"The {model} blur", ("model", *parameters_of(model)))
    return Blur(model, {k: PARAMETERS[k][1].check(k, v) for k, v in values.items() if k != "model"})


def _parse(text: str, path: Path) -> Recipe:
    document = json.loads(text, object_pairs_hook=_folded)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Refusal(f"{path.name} is not a recipe: save one from the widget or the command.")
    version = checked_version(document.get("version"), path)
    _entries(document, "A recipe", ("format", "version", "upright", "blur", "settings"))
    values = _entries(document.get("settings", {}), "settings", (*SPECS, *RETIRED))
    upright = UPRIGHT.check("upright", document["upright"]) if "upright" in document else None
    blur = _blur(document.get("blur", {"model": "none"}), path.parent)
    return Recipe(*migrated(version, blur, values, upright))


def load_recipe(path: Path) -> Recipe:
    """Read and check a recipe. Settings that it leaves out have their defaults."""
    try:
        return _parse(read_text(path), path)
    except Refusal:
        raise
    except json.JSONDecodeError as error:
        raise Refusal(
            f"{path.name} is not valid JSON at line {error.lineno}, column {error.colno}: use "
            "straight double quotes, decimal points, lower-case true, false and null, and "
            "commas (not semicolons) between entries, with no comments or comma after the last."
        ) from None
    except (ValueError, RecursionError) as error:
        raise Refusal(f"In {path.name}: {error}") from None
