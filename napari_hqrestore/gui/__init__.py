"""The napari side. Private: see docs/api.md.

Each folder imports only from those after it: widgets, forms, running, layers.
"""
