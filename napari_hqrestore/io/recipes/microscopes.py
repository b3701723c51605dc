"""Named microscopes, each kept as a recipe in the user's configuration folder."""

from pathlib import Path
from urllib.parse import quote, unquote

import platformdirs

from ...core.psf.catalog import ESTIMATE, Blur
from ...core.settings.declaration import DEFAULTS
from ..output.guard import Guard
from .recipe import Recipe, load_recipe


def folder() -> Path:
    """Where the microscopes are kept."""
    return platformdirs.user_config_path("napari-hqrestore", appauthor=False) / "microscopes"


def _path(name: str) -> Path:
    return folder() / f"{quote(name, safe=' ')}.json"


def names() -> list[str]:
    """The microscopes that have been saved."""
    return sorted((unquote(path.stem) for path in folder().glob("*.json")), key=str.lower)


def exists(name: str) -> bool:
    """Whether saving under this name would replace a microscope."""
    return _path(name).exists()


def save(name: str, blur: Blur) -> None:
    """Keep a microscope's optics."""
    folder().mkdir(parents=True, exist_ok=True)
    Recipe(blur, DEFAULTS).save(_path(name), Guard())


def load(name: str) -> Blur:
    """A microscope's optics."""
    blur = load_recipe(path := _path(name)).blur
    if blur.model != ESTIMATE and not blur.is_optical:
        raise ValueError(f"{path} holds no microscope's optics. Forget it, and name them again.")
    return blur


def forget(name: str) -> None:
    """Delete a microscope."""
    _path(name).unlink(missing_ok=True)
