"""Writes an image layer with the command's code: for Save…, and for napari's own Save."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.utils.notifications import show_info
from napari_builtins.io import napari_write_image  # type: ignore[import-untyped]

from ....core.numerics.arrays import Shape
from ....core.numerics.notes import Note, info
from ....core.psf.catalog import Blur
from ....core.settings.declaration import Settings
from ....io.metadata import Axis, Metadata, role_of, unit_name
from ....io.output.guard import Guard, files_behind
from ....io.output.stage import staged
from ....io.read import READERS, open_image
from ....io.recipes.recipe import Recipe, run_record
from ....io.source import lazily
from ....io.write import ENDINGS, FORMATS, Target, ending
from ..calibration import world_grid
from ..results import KEY
from .sources import files_read, guard_for

#: The fields of `Metadata` that hold for any layer made from a file, whatever its shape.
_OF_FILE = (
    *("profile", "dpi", "orientation", "exif", "gamma", "is_photo", "date", "white"),
    *("premultiplied", "stored_zero", "extras"),
)


def _known(record: Mapping[str, Any]) -> Metadata:
    """The source's metadata. For a result that was restored again, it is the first image's."""
    return record.get("first_known") or record.get("known") or Metadata(())


def source_file(record: Mapping[str, Any]) -> Path | None:
    """The file that a result's image came from."""
    return Path(record["file"]) if record.get("file") else _known(record).file


def _with_file(known: Metadata, file: Path | None) -> tuple[Metadata, list[Note]]:
    """Add the source file's metadata, which napari's own reader drops."""
    if file is None or file == known.file or file.suffix.lower() not in READERS:
        return known, []
    try:
        own = open_image(file).metadata
    except ValueError:
        words = f"{file.name} cannot be read, so any profile, EXIF or orientation was lost."
        return known, [info("metadata-unread", words)]
    if own.axes[0] == "T" and known.axes == "Q" + own.axes[1:]:  # The file is an animation.
        known = known.with_axes(own.axes)
    sides = {axis.role: axis for axis in own.dimensions if axis.step and axis.role != "Q"}
    dimensions = tuple(a if a.unit else sides.get(a.role, a) for a in known.dimensions)
    kept = {name: getattr(own, name) for name in _OF_FILE}
    return replace(known, dimensions=dimensions, times=known.times or own.times, **kept), []


def _axes(known: Metadata, count: int, state: Mapping[str, Any]) -> Metadata:
    """The source's axes, for a layer that may have gained an axis or lost its channels."""
    kept = [a for a in known.dimensions if a.role != "C" or len(known.dimensions) <= count]
    dimensions = ([Axis("Q")] * count + kept)[-count:]
    roles = [axis.role for axis in dimensions]
    labelled = "".join(map(role_of, state["axis_labels"])) + ("S" if state["rgb"] else "")
    for number, role in enumerate(labelled):
        if roles[number] == "Q" and role not in roles:
            roles[number] = role
    return (
        replace(known, dimensions=tuple(dimensions)).with_axes("".join(roles)).with_spatial_axes(2)
    )


def _calibrated(known: Metadata, shape: Shape, state: Mapping[str, Any], box: Any) -> Metadata:
    """Apply the layer's scale, which overrides the file's, and its offset, as of a region."""
    dimensions = [axis.at_stage(known.stage) for axis in known.dimensions]
    stage, times = dict(known.stage), known.times
    starts = [start or 0 for start, _ in box or ()]
    places = zip(state["scale"], state["units"], state["translate"], strict=True)
    for number, (scale, unit, offset) in enumerate(places):
        axis = dimensions[number]
        start = starts[number] if len(starts) >= len(state["scale"]) else 0
        if unit_name(unit) or scale != 1:
            axis = Axis(axis.role, abs(float(scale)), unit_name(unit))
            # A layer that was never moved takes its origin from the stage position.
            if np.isclose(offset, start * scale):
                axis = axis.at_stage(known.stage)
            axis = replace(axis, origin=axis.origin + float(offset))
        else:
            axis = replace(axis, origin=axis.origin + float(offset) * (axis.step or 1))
        if axis.role in stage and axis.step and axis.microns:
            # In a stack that runs downward, a later plane lies lower.
            fall = 2 * start * axis.step if axis.role == "Z" and known.descending else 0
            stage[axis.role] = (axis.origin - fall) * (axis.microns / axis.step)
        if axis.role == "T" and len(times) > shape[number] and box:
            times = times[start : start + shape[number]]
        uncalibrated = (axis.step, axis.unit) == (1, None)
        dimensions[number] = replace(axis, step=None) if uncalibrated else axis
    return replace(known, dimensions=tuple(dimensions), stage=stage, times=times)


def _record(record: Mapping[str, Any]) -> str:
    """The record of the run, as JSON. It includes a recipe only for a plain restoration."""
    file, recipe = source_file(record), None
    names = {"source": file.name if file else (record.get("source") or {}).get("name")}
    names["region"] = str(record["box"]) if "box" in record else None
    names["mask"] = (record.get("mask") or {}).get("name")
    if "blur" in record and "settings" in record:
        with suppress(ValueError, TypeError):  # JSON cannot hold an initial array.
            recipe = Recipe(Blur(**record["blur"]), Settings(**record["settings"]))
            return run_record(recipe, **names)
    return run_record(None, **names)


def _write(path: Path, data: Any, state: Mapping[str, Any], guard: Guard, keep_gps: bool) -> str:
    record = state["metadata"].get(KEY, {})
    known = _axes(_known(record), len(data.shape), state)
    known, notes = _with_file(known, source_file(record))
    grid = world_grid(state, bool(known.voxel()))
    known = _calibrated(known, data.shape, grid, record.get("box"))
    own, name = np.dtype(data.dtype), ENDINGS[ending(path) or ""]
    source = np.dtype(record.get("type", own))
    if known.stored_zero and source == np.uint16:  # napari's reader shows the stored values.
        data, source = lazily(data) - known.stored_zero, np.dtype(np.int16)
        notes.append(info("converted", f"ImageJ's offset of {known.stored_zero} was taken off."))
    dtype = own.name if own.name in FORMATS["ome-tiff"].types else "float64"
    is_photo = name == "tiff" and state["rgb"] and source.name in ("uint8", "uint16")
    if is_photo or name in ("png", "jpeg"):  # The other formats keep the values exactly.
        dtype = "auto"
    target = Target.choose(path, name, dtype, data.shape, known.axes, source)
    with staged(path, guard) as temporary:
        notes += replace(target, keep_gps=keep_gps).write(temporary, data, known, _record(record))
    if not record.get("converged", True):
        notes.append(info("not-converged", "The run had not converged."))
    return " ".join([f"Saved {path}.", *notes])


def check_finished(name: str, metadata: Mapping[str, Any]) -> None:
    """Refuse a layer that would pass for a result, and is none."""
    record = metadata.get(KEY, {})
    if record.get("preview"):
        raise ValueError(f"{name} is only a preview. Press Run, and save its result.")
    if record.get("unfinished"):
        raise ValueError(f"{name} is not finished. Let a run end, and save its result.")


def _guard(data: Any, state: Mapping[str, Any], layers: Iterable[Any]) -> Guard:
    """Protects the files that a layer was made from. If it names none, any open file may be one."""
    record = state["metadata"].get(KEY, {})
    others = [] if source_file(record) else files_read(*layers)
    return guard_for(layers, [*record.get("inputs", ()), *files_behind(data), *others])


def prepare(
    path: Path, data: Any, state: Mapping[str, Any], layers: Any, keep_gps: bool = False
) -> Callable[[], str]:
    """Check the layer and the path, and return a function that writes the file.

    The function may run in any thread, and returns a message for the user.
    """
    check_finished(state["name"], state["metadata"])
    if ending(path) is None:
        raise ValueError(
            f"{path.name} is of no type that can be written: "
            "end it in .png, .jpg, .tif, .ome.tif or .ome.zarr."
        )
    data = data[0] if state["multiscale"] else data
    (guard := _guard(data, state, layers)).claim(path)
    voxel = state["metadata"].get(KEY, {}).get("voxel") or ()
    if len(voxel) == len(state["scale"]):  # The layer is a PSF.
        state = {**state, "scale": voxel, "units": ["micrometer"] * len(voxel)}
    return partial(_write, path, data, state, guard, keep_gps)


def _has_only_pixels(state: Mapping[str, Any]) -> bool:
    """Whether a layer has nothing to keep but its pixels."""
    scale = world_grid(state, has_own_steps=False)["scale"]
    calibrated = set(scale) != {1} or any(map(unit_name, state["units"]))
    return not (KEY in state["metadata"] or calibrated or state["multiscale"])


def write_image(path: str, data: Any, state: Mapping[str, Any]) -> list[str]:
    """The writer that napari calls to save an image layer."""
    try:
        target = Path(os.path.expanduser(path))
        layers = getattr(napari.current_viewer(), "layers", ())
        # napari may send any image here. Its own TIFF holds every shape and type as it is.
        if _has_only_pixels(state) and ENDINGS.get(ending(target) or "") == "tiff":
            with staged(target, _guard(data, state, layers)) as temporary:
                napari_write_image(str(temporary), data, dict(state))
        else:
            show_info(prepare(target, data, state, layers)())
    except ValueError as error:  # napari would take it for a missing writer, and hide the reason.
        raise OSError(str(error)) from error
    return [path]
