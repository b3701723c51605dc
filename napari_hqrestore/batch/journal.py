"""The finished tiles of an output, kept on disk so that a killed run can go on."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import zarr

from ..core.jobs.plan import Plan
from ..io.ome_zarr import scratch_array
from ..io.output.stage import JOURNAL, flush
from ..tiling.job import Finished
from ..tiling.tiles import boxes, choose_tile


class Journal:
    """A line on the job, then one for each tile, added once its pixels are on the disk."""

    def __init__(self, folder: Path, plan: Plan, side: int | None, record: str) -> None:
        # The record of the run holds all else that would change a tile.
        mark = hashlib.sha256(f"{record} {side}".encode()).hexdigest()
        self._path, store = folder / JOURNAL, folder / "tiles.zarr"
        self._store = store
        self.finished: list[Finished] = []
        self.array: Any = None
        with suppress(OSError, ValueError, KeyError, TypeError):  # Then the run starts afresh.
            # What follows the last line end was cut short.
            head, *lines = map(json.loads, self._path.read_text("utf-8").split("\n")[:-1])
            if head["fingerprint"] == mark:
                self.tile = tuple(head["tile"])
                self.finished = [Finished(**line) for line in lines]
                self.array = zarr.open_array(store, mode="r+")
        if self.array is None:
            self._path.unlink(missing_ok=True)
            flush(folder)  # Otherwise a crash could leave the old journal with the new tiles.
            self.tile, self.finished, layout = choose_tile(plan, side), [], plan.layout
            dtype = plan.acquisition.request.dtype
            self.array = scratch_array(store, layout.shape, self.tile, layout.axes, dtype)
            flush(*store.iterdir(), store)
        self._boxes = list(boxes(plan.layout.shape, self.tile))
        entries = [{"fingerprint": mark, "tile": self.tile}, *map(asdict, self.finished)]
        draft = self._path.with_suffix(".new")
        draft.write_text("".join(json.dumps(entry) + "\n" for entry in entries), "utf-8")
        flush(draft)
        draft.replace(self._path)
        flush(folder, folder.parent)

    def add(self, tile: Finished) -> None:
        """Record a tile. Zarr reads a lost chunk as zeros, so the pixels are flushed first."""
        sides = zip(self._boxes[tile.number], self.array.chunks, strict=True)
        places = product(*(range(run.start // n, -(-run.stop // n)) for run, n in sides))
        chunks = [Path(self.array.metadata.encode_chunk_key(place)) for place in places]
        folders = {folder for chunk in chunks for folder in chunk.parents}
        flush(*(self._store / path for path in (*chunks, *folders)))
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(asdict(tile)) + "\n")
        flush(self._path)
