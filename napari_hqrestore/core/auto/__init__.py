"""Measures the data, then chooses the settings.

`measure` gathers facts, and `resolve` turns each "auto" into a value by them, with the weight
from `weights`. `blur` and `registration` find an unknown blur or shifts. `check` judges a result.
"""
