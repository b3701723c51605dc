"""The hqrestore command."""

import argparse
import glob
import logging
import os
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from tqdm import tqdm

from .batch.image import OPTIONS, Options
from .batch.mask import Mask
from .batch.run import Batch, tally
from .batch.series import NUMBERS
from .core.jobs.messages import sentence
from .core.psf.catalog import ESTIMATE, MODELS, PARAMETERS, Blur, parameters_of
from .core.settings.declaration import DEFAULTS, SPECS, as_dict, combine
from .core.settings.spec import Spec, as_text, nearest
from .io.output.guard import Guard
from .io.read import READERS, with_members
from .io.recipes.kernel import files_of, read_kernel
from .io.recipes.recipe import UPRIGHT, Recipe, load_recipe
from .terminal import FileBar

DESCRIPTION = """\
Restore blurred, noisy images and keep their edges. With no blur, images are denoised.

  hqrestore photo.jpg -o sharp.png --blur disk --radius 4
  hqrestore shaken/ -o sharp/ --blur estimate
  hqrestore stacks/ -o restored/ --blur widefield --na 1.4 --wavelength 520
  hqrestore cells.czi -o sharp.ome.tif --blur estimate
  hqrestore plate.lif -o restored/ --series 1,3-5 --blur confocal
  hqrestore huge.ome.zarr -o sharp.ome.zarr --psf beads.tif --strength 2
  hqrestore monday/ tuesday/ -o restored/ --recipe recipe.json
"""
EPILOG = """\
A flag that takes true or false means true when it stands alone.

exit codes:
  0    every image was restored, or skipped since that very result exists
  1    at least one image failed
  2    the flags, the recipe or the PSF are not valid, and nothing was done
  130  interrupted; the same command goes on from there
"""
_BLUR_SPECS = {name: spec for name, (_, spec) in PARAMETERS.items()}
_FRAME = {"upright": UPRIGHT}
_ALL_SPECS = OPTIONS | _FRAME | _BLUR_SPECS | SPECS
#: What people type after a switch. Only some are valid, and the others must not pass for an input.
_ANSWERS = re.compile(r"((true|false|auto|yes|no|y|n|on|off|0|1)\b[, ]*)+", re.I)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message[0].upper()}{message[1:]}: see hqrestore --help.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_flags(group: Any, specs: Mapping[str, Spec], defaults: Mapping[str, Any]) -> None:
    for name, spec in specs.items():
        words = [str(choice).lower() for choice in spec.choices if choice is not None]
        words += {float: ["N"], int: ["N"], str: ["TEXT"]}.get(spec.kind or object, [])
        text, metavar = spec.help, "|".join(words) + (",..." if spec.per else "")
        if len(words) > 3:
            text, metavar = f"{text} One of: {', '.join(words)}.", "NAME"
        if defaults.get(name) is not None:
            text += f" Default: {as_text(defaults[name]).lower()}."
        metavar = "BOOL" if spec.choices == (False, True) else metavar
        group.add_argument(_flag(name), metavar=metavar, help=text.replace("%", "%%"))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hqrestore",
        usage="hqrestore INPUT... -o OUTPUT [--blur MODEL | --psf FILE] [--recipe FILE] [flags]",
        description=DESCRIPTION,
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # Otherwise a new flag could break a script.
    )
    add = parser.add_argument
    add("inputs", nargs="*", type=Path, metavar="INPUT", help="Images, or folders of images.")
    add(
        "-o",
        "--output",
        help="A folder, or for one image a .tif, .ome.tif, .ome.zarr, .png, .jpg or .npy.",
    )
    add("--recipe", type=Path, metavar="FILE", help="Start from this recipe. Other flags win.")
    add("--save-recipe", type=Path, metavar="FILE", help="Save the blur and the settings.")
    add("--mask", type=Path, metavar="FILE", help="An image that is not zero where to fill in.")
    add("-q", "--quiet", action="store_true", help="Show no progress bars.")
    add("--version", action="version", version=version("napari-hqrestore"))
    _add_flags(parser.add_argument_group("output and tiles"), OPTIONS, {})
    blur = parser.add_argument_group("blur", "Optics and voxel sizes default to each file's own.")
    takes = [f"{n} ({', '.join(m.parameters[:2])})" for n, m in MODELS.items() if m.parameters]
    blur.add_argument(
        "--blur",
        metavar="MODEL",
        help=f"One of: none, {ESTIMATE} (found from each image), {', '.join(takes)}.",
    )
    blur.add_argument("--psf", type=Path, metavar="FILE", help="An image, or a text or CSV table.")
    _add_flags(blur, _BLUR_SPECS | _FRAME, {})
    _add_flags(parser.add_argument_group("settings"), SPECS, as_dict(DEFAULTS))
    return parser


def _joined(words: Sequence[str]) -> list[str]:
    """One word for each flag with its values, so that a list or a switch takes no file name."""
    specs, rest, joined = {_flag(k): spec for k, spec in _ALL_SPECS.items()}, list(words), []
    while rest:
        word = rest.pop(0)
        spec, values = specs.get(word), []
        if spec and True in spec.choices:
            stated = rest and _ANSWERS.fullmatch(rest[0])
            values = [rest.pop(0) if stated else "true"]
        while spec and spec.kind in (int, float) and rest and (not values or spec.per):
            if not re.fullmatch(r"-?[\d.][\d.,eE+-]*", rest[0]) or (
                values and Path(rest[0]).exists()
            ):
                break
            values.append(rest.pop(0))
        while word == "--series" and rest and NUMBERS.fullmatch(rest[0]):
            if values and Path(rest[0]).exists():
                break
            values.append(rest.pop(0))
        joined.append(f"{word}={' '.join(values)}" if values else word)
    return joined


def _given(arguments: argparse.Namespace, specs: Mapping[str, Spec]) -> dict[str, Any]:
    texts = {name: getattr(arguments, name) for name in specs}
    return {n: specs[n].parse(n, text) for n, text in texts.items() if text is not None}


def _blur(arguments: argparse.Namespace, blur: Blur) -> Blur:
    values = _given(arguments, _BLUR_SPECS)
    if arguments.psf and arguments.blur:
        raise ValueError("--psf and --blur each name the blur: give one of them.")
    if arguments.psf:
        blur = read_kernel(arguments.psf)
    elif (model := (arguments.blur or blur.model).lower()) != blur.model:
        if model not in (names := [*MODELS, ESTIMATE]):
            raise ValueError(f"There is no blur {model!r}: did you mean {nearest(model, names)!r}?")
        blur = Blur(model)
    for name in values:
        if name not in parameters_of(blur.model):
            models = [each for each in (*MODELS, ESTIMATE) if name in parameters_of(each)]
            raise ValueError(
                f"{_flag(name)} belongs to another blur: add --blur {'|'.join(models)}."
            )
    blur = replace(blur, parameters={**blur.parameters, **values})
    if not blur.is_optical and blur.model != ESTIMATE:  # Those two need each file's data.
        blur.build()
    return blur


def _expanded(pattern: Path) -> list[Path]:
    """The files that match a name with wildcards, which Windows' shells leave to the program."""
    if os.path.lexists(pattern) or not re.search(r"[*?]", str(pattern)):
        return [pattern]
    # Brackets are common in files' names, and are no wildcard on Windows.
    matches = sorted(glob.glob(str(pattern).replace("[", "[[]"), recursive=True))
    return list(map(Path, matches)) or [pattern]


def _prepare(words: Sequence[str]) -> tuple[Batch | None, bool]:
    arguments, unknown = _parser().parse_known_intermixed_args(_joined(words))
    for word in unknown:
        flags = map(_flag, [*_ALL_SPECS, "blur", "psf", "mask", "recipe", "save_recipe", "output"])
        raise ValueError(f"There is no flag {word}: did you mean {nearest(word, flags)}?")
    inputs = [path for pattern in arguments.inputs for path in _expanded(pattern)]
    for path in inputs:
        if not (os.path.lexists(path) or path.suffix.lower() in READERS):
            raise ValueError(
                f"{str(path)!r} is no file, no folder and no flag's value: "
                "check its spelling, or leave it out."
            )
    saved = arguments.save_recipe
    if not (inputs and arguments.output) and (inputs or arguments.output or not saved):
        raise ValueError("Name the images and the output, as in: hqrestore INPUT... -o OUTPUT")
    blank = Recipe(Blur("none"), DEFAULTS, upright=True)
    recipe = load_recipe(arguments.recipe) if arguments.recipe else blank
    settings = combine(recipe.settings, _given(arguments, SPECS))
    recipe = Recipe(
        _blur(arguments, recipe.blur),
        settings,
        _given(arguments, _FRAME).get("upright", recipe.upright),
    )
    options = Options(**_given(arguments, OPTIONS))
    others = [path for path in (arguments.recipe, arguments.mask) if path]
    if arguments.mask and not inputs:
        raise ValueError("A recipe cannot hold a mask: give --mask together with the images.")
    mask = Mask.read(arguments.mask, recipe.upright) if arguments.mask else None
    batch = Batch(inputs, arguments.output, recipe, options, others, mask) if inputs else None
    if saved:
        guard = batch.guard if batch else Guard(with_members([*others, *files_of(recipe.blur)]))
        guard.claim(saved, saved)
        if saved.exists() and not options.overwrite and not recipe.is_in(saved):
            raise ValueError(f"{saved} exists: choose another name, or add --overwrite.")
        recipe.save(saved, guard)
    return batch, arguments.quiet


def _run(batch: Batch, quiet: bool) -> int:
    states, hidden = [], quiet or None  # None hides them unless there is a terminal
    files = tqdm(total=len(batch.pairs), unit="file", disable=hidden, leave=False)
    current = FileBar(hidden)
    with files, current.shown(), closing(batch.reports()) as reports:
        for report in reports:
            if report.state == "running":
                current.describe(f"{report.title()}: {report.text}")
                continue
            stream = sys.stderr if report.state == "failed" else sys.stdout
            tqdm.write(f"{report.title(whole_path=True)}: {report.state}. {report.text}", stream)
            stream.flush()
            states.append(report.state)
            files.update(int(report.number + report.progress) - files.n)
            current.restart()
    if len(states) > 1:
        print(tally(states))
    return int("failed" in states)


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    logging.getLogger("napari_hqrestore").addHandler(logging.NullHandler())
    for stream in (sys.stdout, sys.stderr):  # The console may lack a name's characters.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            batch, quiet = _prepare(sys.argv[1:] if words is None else words)
        except Exception as error:
            print(f"hqrestore: {sentence(error)}", file=sys.stderr)
            return 2
        return _run(batch, quiet) if batch else 0
    except KeyboardInterrupt:
        print("hqrestore: Interrupted. The same command goes on from here.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
