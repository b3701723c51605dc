"""Blind estimation of a non-parametric kernel for camera shake.

`regions` picks the most informative part of the picture. `pyramid` estimates a kernel on it, coarse
to fine. In each round, `level` makes quick restorations, and `step` improves the kernel from them
with the two networks of `network`. `rating` gives a kernel's chance of success, and `attempts`
searches again while that is low.
"""
