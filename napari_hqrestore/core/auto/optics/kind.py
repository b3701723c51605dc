"""Tells a widefield stack from one of optical sections, by its cone of out-of-focus light."""

from collections.abc import Mapping
from typing import Any

from ...numerics.interrupt import announce
from .candidates import GIVEN, Candidates
from .fit import channels_to_fit, findings_for
from .search import Binned

#: The advantage that decides it. Simulated widefield stacks had 1 to 4.5, and confocal ones -1.3
#: to -21. Only a smooth confocal one and a widefield one of a few large nuclei lay between.
DECISIVE = 0.9


def kind_of_stack(image: Any, axes: str, region: Any, optics: Mapping[str, Any]) -> str | None:
    """Widefield or confocal, by the first channel, or None if that does not show which."""
    _, layout, channels = channels_to_fit(image, "widefield", axes, region, optics)
    own, box = channels[min(channels)]
    hazy, clear = (Candidates(mode, own.parameters, False) for mode in ("widefield", "confocal"))
    if not hazy.shows_cone or not (found := findings_for(image, layout.axes, box, hazy)):
        return None
    announce("Finding the kind of microscope")
    data = Binned(found, hazy, GIVEN)
    # A smoothness as wide as the cone would explain much of it, and no specimen's is that.
    gain = data.advantage(
        [data.kernel(GIVEN), clear.kernel(GIVEN, data.voxel, hazy.effort.reach)], ()
    )
    return "widefield" if gain > DECISIVE else "confocal" if gain < -DECISIVE else None
