"""Fits a microscope's optics to an image.

`candidates` names each PSF near the given one by a few numbers. `evidence` says how well one of
them explains a crop, and `search` finds the best. `fit` does that for each channel, and `report`
puts the result in words. `too_wide` tests the width of any PSF before a run, by the same evidence.
"""
