"""Edge-preserving deconvolution and denoising by half-quadratic methods."""

from typing import TYPE_CHECKING, Any

from . import psf
from .core.restore import iterate, restore
from .core.result import Result
from .core.settings import Settings

if TYPE_CHECKING:
    from .gui.run import restore_layer

__all__ = ["Result", "Settings", "iterate", "psf", "restore", "restore_layer"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that scripts need neither napari nor Qt.
    if name == "restore_layer":
        from .gui.run import restore_layer

        return restore_layer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
