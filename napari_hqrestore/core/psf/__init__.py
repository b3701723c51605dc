"""Point-spread functions.

`shapes` and `optics` compute them, and `catalog` lists those models by name. `beads` makes one
from an image, and `measured` cleans one up.
"""
