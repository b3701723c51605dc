"""What a restoration can be asked for.

`declaration` has each setting once, with a `Spec` of its range and help. `conflicts` refuses
those that cannot work together.
"""
