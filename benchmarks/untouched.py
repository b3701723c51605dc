"""What an untouched Run does: each file is opened in napari, and restored as the panel orders."""

import os

# The pictures run side by side, and napari would show a bar for each file.
os.environ.update(OPENBLAS_NUM_THREADS="1", TQDM_DISABLE="1")

import argparse
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from common import table
from everyday import SOURCES, Picture
from napari.components import ViewerModel
from npe2 import PluginManager
from ome_types import model as ome

from napari_hqrestore import Result, Settings
from napari_hqrestore.core.jobs.job import whole_job
from napari_hqrestore.core.psf.catalog import ESTIMATE, Blur
from napari_hqrestore.gui.running.state import PanelState, Question

#: In dB: a picture that loses more than the first is harmed, and more than the second ruined.
HARMED, RUINED = 0.5, 2
MODES = {"widefield": "WideField", "confocal": "LaserScanningConfocalMicroscopy"}
#: The pictures of the group under way. The workers inherit them, since scores cannot be pickled.
PICTURES: list[Picture] = []


@dataclass(frozen=True)
class Outcome:
    name: str
    is_held_out: bool
    gain: float
    #: The codes of the notes, and whether one is a warning or the panel asked instead of running.
    codes: tuple[str, ...]
    is_warned: bool = False
    is_asked: bool = False
    rival: float | None = None


def _description(picture: Picture) -> str:
    stated, (*depth, rows, columns) = picture.stated, picture.image.shape
    channel = ome.Channel(
        acquisition_mode=MODES.get(stated.get("kind")),
        emission_wavelength=stated.get("wavelength"),
        excitation_wavelength=stated.get("excitation"),
    )
    sides = zip("xyz", stated["voxel"][::-1], strict=False)
    pixels = ome.Pixels(
        dimension_order="XYZCT",
        type="float" if picture.image.dtype.kind == "f" else "uint16",
        **{"size_x": columns, "size_y": rows, "size_z": max([1, *depth]), "size_c": 1, "size_t": 1},
        **{f"physical_size_{axis}": side for axis, side in sides},
        channels=[channel],
        tiff_data_blocks=[ome.TiffData()],
    )
    lenses = [ome.Objective(lens_na=stated["na"], immersion="Oil")] if "na" in stated else []
    instruments = [ome.Instrument(objectives=lenses)]
    return ome.OME(images=[ome.Image(pixels=pixels)], instruments=instruments).to_xml()


def written(picture: Picture, folder: Path) -> Path:
    if picture.stated:
        words = _description(picture).encode()
        tifffile.imwrite(
            path := folder / "a.ome.tif", picture.image, description=words, metadata=None
        )
    else:
        iio.imwrite(
            path := folder / ("a.png" if picture.image.ndim > 2 else "a.tif"), picture.image
        )
    return path


def run(path: Path) -> Result:
    plugin = "napari-hqrestore" if path.suffix == ".nd2" else "napari"
    (layer,) = ViewerModel().open(path, plugin=plugin)
    (order,) = PanelState(layer, [layer], Blur(ESTIMATE), Settings()).orders()
    return whole_job(order.plan()).run()


def outcome(number: int) -> Outcome:
    picture = PICTURES[number]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            result = run(picture.file or written(picture, Path(folder)))
        except Question:
            return Outcome(picture.name, picture.is_held_out, 0.0, (), is_asked=True)
    codes = tuple(note.code + "!" * (note.level == "warning") for note in result.notes)
    is_warned = any(note.level == "warning" for note in result.notes)
    gain, rival = picture.gain(result), picture.rival() if picture.rival else None
    return Outcome(picture.name, picture.is_held_out, gain, codes, is_warned, rival=rival)


def row(group: str, outcomes: list[Outcome]) -> list[object]:
    gains = np.asarray_chkfinite([each.gain for each in outcomes])
    counts = [np.sum(gains < -limit) for limit in (HARMED, RUINED)]
    counts += [sum(each.is_warned for each in outcomes), sum(each.is_asked for each in outcomes)]
    rivals = [each.rival for each in outcomes]
    rival = "" if None in rivals else np.mean(rivals)
    return [group, len(gains), gains.mean(), gains.min(), *counts, rival]


def main() -> None:
    named = {source.__name__.replace("_", "-"): source for source in SOURCES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of test data: see docs/benchmarks.md")
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    parser.add_argument("--part", choices=("fitted", "held-out"))
    parser.add_argument("--each", action="store_true", help="print a line for each picture")
    arguments = parser.parse_args()
    PluginManager.instance().discover()
    parts = [arguments.part] if arguments.part else ["fitted", "held-out"]
    found: dict[str, dict[str, list[Outcome]]] = {part: {} for part in parts}
    for group, part in product(arguments.only, parts):
        pictures = named[group](arguments.data)
        PICTURES[:] = [each for each in pictures if each.is_held_out == (part == "held-out")]
        with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
            for each in pool.map(outcome, range(len(PICTURES))):
                found[part].setdefault(group, []).append(each)
                if arguments.each:
                    print(
                        f"{group} | {part} | {each.name} | {each.gain:.2f} |",
                        *each.codes,
                        flush=True,
                    )
    header = ["group", "pictures", "mean", "worst", "harmed", "ruined", "warned", "asked", "rival"]
    for part, groups in found.items():
        print(f"\n## {part}\n")
        everything = [each for outcomes in groups.values() for each in outcomes]
        if everything:
            table(header, (row(*each) for each in (groups | {"all": everything}).items()))


if __name__ == "__main__":
    main()
