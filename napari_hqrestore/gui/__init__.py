"""The napari side: widgets, the worker and layers. Private: see docs/api.md."""
