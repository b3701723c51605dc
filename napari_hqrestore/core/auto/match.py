"""Gives channels one criterion, each in the units of its own brightness.

A dim channel is noisier, so on its own it gets more weight, and its small structures lose more of
their height. With one criterion, data that differ by a factor give results that do too.
"""

from collections.abc import Callable, Sequence
from statistics import geometric_mean

from ..numerics.notes import Note
from ..numerics.parallel import each
from ..settings.declaration import Settings
from ..settings.model import Model
from .measure.findings import Findings


def settled(
    name: str,
    rule: Callable[[Findings, Model], tuple[float, list[Note]]],
    requests: Sequence[Settings],
    findings: Sequence[Findings],
    models: Sequence[Model],
) -> tuple[list[float], list[Note]]:
    """Each channel's `delta` or `weight`, as given or by the `rule`, and the rule's notes.

    Under `match_channels`, those with one kind of criterion share the geometric mean of what the
    rule gives them.
    """

    def kind(n: int) -> object:
        is_matched = requests[n].match_channels and not models[n].pass_through
        if is_matched and findings[n].brightness:
            return models[n].data.noise, models[n].nonnegative
        return n

    def unit(n: int) -> float:
        # The Poisson term grows with the light as the penalty does, and least squares faster.
        is_ratio = name == "weight" and models[n].data.noise == "poisson"
        return 1.0 if is_ratio else findings[n].brightness

    values = [getattr(request, name) for request in requests]
    channels = range(len(values))
    groups = {
        n: [m for m in channels if kind(m) == kind(n)] for n in channels if values[n] == "auto"
    }
    needed = sorted(set().union(*groups.values()))
    own = dict(zip(needed, each(lambda n: rule(findings[n], models[n]), needed), strict=True))
    for n, group in groups.items():
        values[n] = float(own[n][0])
        if len(group) > 1:
            values[n] = unit(n) * geometric_mean([own[m][0] / unit(m) for m in group])
    return values, [note.about(findings[n].label) for n in groups for note in own[n][1]]
