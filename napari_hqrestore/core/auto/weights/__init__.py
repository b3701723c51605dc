"""The rules for the automatic weight.

`choice` says which rule serves which data: `balance` for photos, `pilot` for images of light, and
`search` for denoising and for data that are no image. `local` lets the pilot's weight vary.
"""
