"""Joins what a file says of its image to the user's request."""
