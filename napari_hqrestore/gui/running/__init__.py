"""Work in a thread, shown as layers.

An `Order` holds what was asked for. A `Task` carries it out, as a run, a preview or a sweep.
"""
