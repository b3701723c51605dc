"""What all the mathematics stands on: array checks, axis roles, transforms, threads, and the
points at which long work can be followed or stopped.
"""
