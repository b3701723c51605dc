"""From a call to a `Result`.

A `Plan` cuts the image into planes and resolves the settings, and a `Job` runs it. The public
functions are here, with what a viewer needs of a run: boxes, progress and a first look.
"""
