"""Joins the two ways of saying where an image lies: its axes' origins, and the stage."""

from contextlib import suppress
from dataclasses import replace

import pint

from .metadata import Axis, Metadata


def staged_origins(known: Metadata) -> Metadata:
    """With the stage's position as the origin of each calibrated axis that has none of its own."""

    def placed(axis: Axis) -> Axis:
        if axis.origin or not (axis.step and axis.microns):
            return axis
        return replace(axis, origin=known.stage.get(axis.role, 0.0) * (axis.step / axis.microns))

    return replace(known, dimensions=tuple(map(placed, known.dimensions)))


def seconds(axis: Axis) -> float | None:
    """The step in seconds, if it is a known time."""
    if axis.role != "T" or not (axis.step and axis.unit):
        return None
    with suppress(Exception):  # pint raises many kinds for words that it cannot parse
        return float(pint.get_application_registry().Quantity(axis.step, axis.unit).m_as("second"))
    return None
