"""Plain, ImageJ and OME TIFF, in and out."""

from .read import open_tiff
from .write import write_imagej, write_ome_tiff

__all__ = ["open_tiff", "write_imagej", "write_ome_tiff"]
