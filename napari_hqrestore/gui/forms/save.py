"""The Save… dialog."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QProgressDialog

from ...core.jobs.messages import sentence
from ...core.settings.spec import listed
from ...io.write import ending
from ..layers.files.joined import joined
from ..layers.files.writer import check_finished, prepare, source_file
from ..layers.results import KEY, source_of, versions
from ..running.task import Call
from .parts import confirm
from .status import Status

FILTERS = {
    "PNG (*.png)": ".png",
    "JPEG (*.jpg *.jpeg)": ".jpg",
    "TIFF (*.tif *.tiff)": ".tif",
    "OME-TIFF (*.ome.tif *.ome.tiff)": ".ome.tif",
    "OME-Zarr (*.ome.zarr)": ".ome.zarr",
}


def _ask(parent: Any, layer: Image, is_joined: bool) -> Path | None:
    """Offers a name beside the source: PNG for a photo, and else OME-TIFF, which loses nothing."""
    file = source_file(layer.metadata.get(KEY, {}))
    if file is None and (source := source_of(layer)) is not None and source.source.path:
        file = Path(source.source.path)
    title = (
        f"{file.stem.removesuffix('.ome') if file else 'channels'} restored"
        if is_joined
        else layer.name
    )
    photo = layer.rgb or (file is not None and file.suffix.lower() in (".png", ".jpg", ".jpeg"))
    # A specimen's light gathers into peaks, which a PNG would cut off.
    photo = photo and True not in listed(layer.metadata[KEY]["settings"]["nonnegative"])
    usual = ".png" if photo and layer.ndim == 2 and not is_joined else ".ome.tif"
    offer = (file.parent if file else Path()) / (re.sub(r'[\\/:*?"<>|]', "_", title) + usual)
    first = next(text for text, end in FILTERS.items() if end == usual)
    name, chosen = QFileDialog.getSaveFileName(
        parent, f"Save {title}", str(offer), ";;".join(FILTERS), first
    )
    if not name:
        return None
    path, end = Path(name), FILTERS.get(chosen, usual)
    if path.name == offer.name:  # Not every dialog changes the ending with the type.
        path = path.with_name(path.name.removesuffix(usual) + end)
    elif ending(path) is None and not path.suffix[1:].isalpha():
        path = path.with_name(path.name + end)
    if path != Path(name) and path.exists():  # The dialog has asked about another name.
        return path if confirm(parent, "Save", f"{path.name} exists. Replace it?") else None
    return path


def save_dialog(
    parent: Any,
    viewer: Viewer,
    layer: Image,
    channels: Mapping[Image, Image],
    line: Status,
    keep_gps: bool = False,
) -> None:
    """Ask for a file, write a result with its other `channels`, and say on a line what happened."""
    is_joined = len(channels) > 1 and layer in channels.values()
    for each in channels.values() if is_joined else [layer]:
        check_finished(each.name, each.metadata)
    shown = versions(viewer.layers, source) if (source := source_of(layer)) is not None else []
    has_preview = any(each.metadata.get(KEY, {}).get("preview") for each in shown)
    remarks = [f"This saves {layer.name}. To save the preview, press Run."] if has_preview else []
    data, state = joined(channels) if is_joined else layer.as_layer_data_tuple()[:2]
    if (path := _ask(parent, layer, is_joined)) is None:
        return
    # Modal from the start, since the event loop turns while the worker writes.
    waiting = QProgressDialog(f"Saving {path.name}…", "Cancel", 0, 0, parent)
    waiting.setWindowModality(Qt.WindowModality.WindowModal)
    try:
        write = prepare(path, data, state, viewer.layers, keep_gps)
        task = Call(write, lambda words: line.tell(*remarks, words))
        waiting.canceled.connect(task.stop)
        waiting.show()
        task.start()
        task.join()
    except Exception as error:
        line.fail(f"Not saved. {sentence(error)}")
    finally:
        waiting.hide()
        waiting.deleteLater()
