"""The steps from an acquisition to a plan: measure, choose the models, and choose the methods."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import Any

from ..acquisition.acquire import Acquisition
from ..acquisition.artefacts.record import KINDS, Artefacts
from ..auto.choose_method import BOUNDED, choose_method
from ..auto.choose_model import choose_models
from ..auto.measure.empty import is_empty
from ..auto.measure.findings import Findings, measure
from ..auto.optics.too_wide import narrowed, on_narrowing, scale_for_photo, scale_that_fits
from ..numerics import parallel
from ..numerics.arrays import Box
from ..numerics.axes import Layout
from ..numerics.notes import Note, info, naming
from ..settings.declaration import (
    PER_CHANNEL,
    QUASI_NEWTON,
    Settings,
    given_or,
    join_channels,
    split_channels,
)
from ..settings.model import Method, Model

LEFT = info("passed-through", "It was left as it is, since pass_through is set.")
EMPTY = info(
    "passed-through", "It holds no more than noise, so it was left as it is (pass_through)."
)
#: The label of a channel that is restored by another plan, which gives its notes.
PEER = -1
#: These follow from the other settings with no look at the data. They stay as they were asked for,
#: so that a result's settings also serve another algorithm or δ.
FOLLOWERS = ("preconditioner", "gy_scale")


@dataclass(frozen=True)
class ChannelPlan:
    """All that is needed to restore the planes of one channel."""

    artefacts: Artefacts
    model: Model
    method: Method


@dataclass(frozen=True, eq=False)
class Plan:
    """How an image will be restored."""

    acquisition: Acquisition
    channels: tuple[ChannelPlan, ...]
    notes: tuple[Note, ...]

    @property
    def layout(self) -> Layout:
        """How the image divides into planes."""
        return self.acquisition.layout

    @property
    def settings(self) -> Settings:
        """The settings that give this plan again."""
        return replay_settings(self.acquisition.request, self.channels)

    def stronger(self, factor: float) -> "Plan":
        """The same plan with a factor on its weights."""
        channels = (
            replace(each, model=replace(each.model, weight=each.model.weight * factor))
            for each in self.channels
        )
        return replace(self, channels=tuple(channels))

    def part(self, box: Box) -> "Plan":
        """The same plan for a box of the image."""
        channels = self.channels[self.acquisition.channels_in(box)]
        return Plan(self.acquisition.part(box), channels, self.notes)

    def with_data(self, **arrays: Any) -> "Plan":
        """The same plan with another `image` or `mask` of the same shape."""
        return replace(self, acquisition=replace(self.acquisition, **arrays))


def choose(
    requests: Sequence[Settings], findings: Sequence[Findings]
) -> tuple[tuple[ChannelPlan, ...], list[Note]]:
    """Each channel's model and method, and what the user should know of them."""
    # A channel with no blur, or one that is left alone, says nothing of the others' light.
    groups: defaultdict[tuple[bool, bool], list[int]] = defaultdict(list)
    for number, (request, found) in enumerate(zip(requests, findings, strict=True)):
        groups[request.pass_through is True, found.is_blurred].append(number)
    chosen: dict[int, Model] = {}
    notes: list[Note] = []
    for (passes, _), group in groups.items():
        own, remarks = choose_models([requests[n] for n in group], [findings[n] for n in group])
        chosen.update(zip(group, own, strict=True))
        notes += [] if passes else remarks
    models = [chosen[number] for number in range(len(requests))]
    methods = list(map(choose_method, requests, findings, models))
    pairs = zip(methods, models, strict=True)
    if any(method.algorithm == QUASI_NEWTON and not model.nonnegative for method, model in pairs):
        notes.append(BOUNDED)
    return tuple(map(ChannelPlan, (found.artefacts for found in findings), models, methods)), notes


def _narrowed(found: Findings, request: Settings) -> Findings:
    scale = given_or(request.psf_scale, 1.0)
    if found.kernel is None or scale == 1:
        return found
    return replace(found, kernel=narrowed(found.kernel, scale))


def _choose_with_psf_scale(
    requests: Sequence[Settings], findings: Sequence[Findings]
) -> tuple[tuple[ChannelPlan, ...], list[Note]]:
    """As `choose`. If a PSF proves too wide, it is narrowed and the choices are made again."""
    requests, warnings = list(requests), []

    def choose_all() -> tuple[tuple[ChannelPlan, ...], list[Note]]:
        return choose(requests, list(map(_narrowed, findings, requests)))

    wanted = [n for n, request in enumerate(requests) if request.pass_through is not True]
    tested = [n for n in wanted if requests[n].psf_scale == "auto"]
    # Nearly every PSF passes, so a micrograph's test runs beside the choice.
    if any(findings[n].is_micrograph for n in wanted):
        tests = [partial(scale_that_fits, findings[n]) for n in tested]
        tasks: list[Callable[[], Any]] = [choose_all, *tests]
        (channels, notes), *scales = parallel.each(call, tasks)
    else:
        channels, notes = choose_all()
        scales = [scale_for_photo(findings[n]) for n in tested]
    for number, scale in zip(tested, scales, strict=True):
        if scale < 1:
            requests[number] = replace(requests[number], psf_scale=scale)
            warnings.append(on_narrowing(scale).about(findings[number].label))
    if warnings:
        channels, notes = choose_all()
    return channels, [*warnings, *notes]


def _empty_channels(
    acquisition: Acquisition, requests: Sequence[Settings], others: Sequence[Any]
) -> list[int]:
    """The channels that are left alone for being empty. If all are, there is nothing else to do."""
    wanted = [n for n, request in enumerate(requests) if request.pass_through is not True]
    automatic = [n for n in wanted if requests[n].pass_through == "auto"]
    if not automatic or len(wanted) + len(others) < 2:
        return []
    empty = [n for n in wanted if is_empty(acquisition, n)]
    if empty == wanted and all(is_empty(replace(acquisition, image=o), 0) for o in others):
        return []
    return [n for n in empty if n in automatic]


def _measured(
    acquisition: Acquisition, others: Sequence[Any]
) -> tuple[list[Settings], list[Findings], list[Note]]:
    """Each channel's request and findings, and what the user should know so far."""
    requests = split_channels(acquisition.request, acquisition.layout.channels)
    empty = _empty_channels(acquisition, requests, others)
    stacks, notes = acquisition.planes_per_channel, list(acquisition.notes)
    explained = [note.channel for note in notes if note.code == LEFT.code]
    findings = []
    for number, request in enumerate(requests):
        with naming(label := acquisition.label(number)):
            findings.append(measure(acquisition, number, request))
        if number in empty:
            requests[number] = replace(request, pass_through=True)
            notes.append(EMPTY.about(label))
        elif request.pass_through is not True:
            notes += (note.about(label) for note in findings[-1].artefacts.notes(stacks))
            notes.append(findings[-1].noise.note().about(label))
        elif label not in explained:
            notes.append(LEFT.about(label))
    return requests, findings, notes


def make_plan(
    acquisition: Acquisition, others: Sequence[Any] = (), peers: Iterable[Acquisition] = ()
) -> Plan:
    """Make every automatic choice, once for all the planes of a channel.

    If the image is one of several channels that are restored apart, `others` are their arrays.
    `peers` are their acquisitions, which only `match_channels` reads.
    """
    acquisition = acquisition.as_grey()
    requests, findings, notes = _measured(acquisition, others)
    count, matches = len(requests), acquisition.request.match_channels
    for peer in peers if matches else ():
        asked, found, _ = _measured(peer, [acquisition.image])
        requests += asked
        findings += (replace(each, label=PEER) for each in found)
    channels, on_choices = _choose_with_psf_scale(requests, findings)
    notes += (note for note in on_choices if note.channel != PEER)
    return Plan(acquisition, channels[:count], tuple(notes))


def replay_settings(request: Settings, channels: Sequence[ChannelPlan]) -> Settings:
    """The request with what was chosen in the place of each "auto"."""
    found = {kind for channel in channels for kind in channel.artefacts.kinds}
    used = []
    for own, channel in zip(split_channels(request, len(channels)), channels, strict=True):
        model = channel.model
        values = vars(model) | vars(model.data) | vars(model.prior) | vars(channel.method)
        # The search for an artefact is repeatable, so it is enough to say that it is needed.
        values |= {kind: given_or(getattr(own, kind), kind in found) for kind in KINDS}
        chosen = {name: values[name] for name in PER_CHANNEL if name not in FOLLOWERS}
        used.append(replace(own, strength=1.0, **chosen))
    return join_channels(used)
