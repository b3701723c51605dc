"""Measures the data, then chooses what the request left at "auto".

`measure` makes each channel's `Findings`. From those, `choose_model` makes its `Model`, with the
weight from `weights`, and `choose_method` makes its `Method`. `blur` estimates an unknown
blur, by `picture_blur` or `optics`, and `registration` unknown shifts. `check` looks for
faults in a result, and `calm` uses it to keep a blur that was found from ringing.
"""
