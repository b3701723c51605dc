"""Blur kernels. Each sums to 1 and has its origin at ``shape // 2``."""

from .core.psf.shapes import box, disk, gaussian, motion

__all__ = ["box", "disk", "gaussian", "motion"]
