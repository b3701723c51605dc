"""The rules for the automatic weight.

`choice` says which rule serves which data: `balance` for photos, and the trials of `search` for
images of light, for denoising and for data that are no image. `local` lets the weight vary.
"""
