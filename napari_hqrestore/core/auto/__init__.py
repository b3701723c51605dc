"""Choices made from the data."""
