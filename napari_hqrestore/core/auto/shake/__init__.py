"""A free-form kernel for camera shake, from the picture alone.

`regions` picks the parts that tell most. `pyramid` finds a kernel on one of them, with the two
steps of `level` and the clean-up of `path`. `attempts` repeats that until it can be trusted.
"""
