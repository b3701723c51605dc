"""Fits a microscope's optics to an image.

`candidates` names each PSF near the given one by a few numbers. `evidence` says how well one of
them explains a crop, and `search` finds the best. `fit` does that for each channel, and `report`
puts the result in words. `too_wide` tries a narrower PSF before any run, and `kind` another
microscope. No change is kept unless it passes `verdict`.
"""
