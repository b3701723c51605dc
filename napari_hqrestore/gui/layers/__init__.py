"""Reading layers and placing results: what is known of a layer, which part of it is on the screen,
and how a result is laid over it.
"""
