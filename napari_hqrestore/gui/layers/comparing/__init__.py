"""Shows an original beside its restoration."""
