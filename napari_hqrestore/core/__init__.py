"""The mathematics, on NumPy and SciPy alone. Private: see docs/api.md."""
