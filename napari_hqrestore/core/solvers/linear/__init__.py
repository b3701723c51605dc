"""The linear algebra inside the unconstrained solvers: the conjugate gradient, and the
preconditioners with their corrections.
"""
