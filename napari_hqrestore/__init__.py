"""Edge-preserving deconvolution and denoising by half-quadratic methods."""

from typing import TYPE_CHECKING, Any

from . import psf
from .core.analysis import analyze
from .core.auto.blur import estimate_blur
from .core.inverse import reconstruct, super_resolve
from .core.restore import iterate, restore
from .core.result import Result
from .core.settings import Settings

if TYPE_CHECKING:
    from .gui.run import restore_layer

__all__ = [
    "Result",
    "Settings",
    "analyze",
    "estimate_blur",
    "iterate",
    "psf",
    "reconstruct",
    "restore",
    "restore_layer",
    "super_resolve",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that scripts need neither napari nor Qt.
    if name == "restore_layer":
        from .gui.run import restore_layer

        return restore_layer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
