"""The mathematics, on NumPy and SciPy alone. Private: see docs/api.md.

Each folder imports only from those after it: jobs, auto, solvers, acquisition, psf, settings,
criterion, operators, numerics.
"""
