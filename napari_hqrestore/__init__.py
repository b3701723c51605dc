"""Edge-preserving deconvolution and denoising by half-quadratic methods."""

import importlib as _importlib
from typing import TYPE_CHECKING, Any

from . import psf
from .core.auto.blur import estimate_blur
from .core.criterion.own_potential import Potential
from .core.jobs.analysis import analyze
from .core.jobs.criterion import criterion
from .core.jobs.inverse import reconstruct, super_resolve
from .core.jobs.restore import iterate, restore
from .core.jobs.result import Result
from .core.settings.declaration import Settings

if TYPE_CHECKING:
    from .gui.running.restoration import restore_layer
    from .io.read import read_image
    from .tiling.restore import restore_tiled

__all__ = [
    "Potential",
    "Result",
    "Settings",
    "analyze",
    "criterion",
    "estimate_blur",
    "iterate",
    "psf",
    "read_image",
    "reconstruct",
    "restore",
    "restore_layer",
    "restore_tiled",
    "super_resolve",
]
# Loaded on first use, so that other scripts need neither napari, Qt nor Dask.
_LAZY = {
    "read_image": ".io.read",
    "restore_layer": ".gui.running.restoration",
    "restore_tiled": ".tiling.restore",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(_importlib.import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
