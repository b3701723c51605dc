"""What is minimised: a data term, plus a penalty that applies a potential to differences.

`objective` puts the parts together. Each kind of part has a table of its names.
"""
