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
from ..auto.match import Choice, matched
from ..auto.measure.empty import is_empty
from ..auto.measure.findings import Findings, measure
from ..auto.optics.too_wide import narrowed, on_narrowing, scale_that_fits
from ..auto.weights.choice import OVERSTATED
from ..numerics import parallel
from ..numerics.arrays import Box
from ..numerics.axes import Layout
from ..numerics.notes import Note, info, naming
from ..settings.declaration import CONSTRAINED, SPECS, Settings, as_used, given_or, split_channels
from ..settings.model import Method, Model

LEFT = info("passed-through", "It was left as it is, since pass_through is set.")
EMPTY = info(
    "passed-through", "It holds no more than noise, so it was left as it is (pass_through)."
)
#: The label of a channel that is restored by another plan, which gives its notes.
PEER = -1


@dataclass(frozen=True)
class Channel:
    """All that is needed to restore the planes of one channel."""

    artefacts: Artefacts
    model: Model
    method: Method


@dataclass(frozen=True, eq=False)
class Plan:
    """How an image will be restored."""

    acquisition: Acquisition
    channels: tuple[Channel, ...]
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
) -> tuple[tuple[Channel, ...], list[Note]]:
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
    if any(method.algorithm in CONSTRAINED and not model.nonnegative for method, model in pairs):
        notes.append(BOUNDED)
    return tuple(map(Channel, (found.artefacts for found in findings), models, methods)), notes


def _with_psf_scale(found: Findings, request: Settings) -> Findings:
    scale = given_or(request.psf_scale, 1.0)
    if found.kernel is None or scale == 1:
        return found
    return replace(found, kernel=narrowed(found.kernel, scale))


def _choose_scaled(
    requests: Sequence[Settings], findings: Sequence[Findings]
) -> tuple[tuple[Channel, ...], list[Note]]:
    return choose(requests, list(map(_with_psf_scale, findings, requests)))


def _is_micrograph(found: Findings) -> bool:
    return not found.is_colour and bool(
        found.is_stack or found.bulk.is_dark_field or found.shot_noise
    )


def _choose_with_psf_scale(
    requests: Sequence[Settings], findings: Sequence[Findings]
) -> tuple[tuple[Channel, ...], list[Note]]:
    """As `choose`. If a PSF proves too wide, it is narrowed and the choices are made again."""
    requests, warnings = list(requests), []
    wanted = [n for n, request in enumerate(requests) if request.pass_through is not True]
    untuned = [n for n in wanted if requests[n].psf_scale == requests[n].weight == "auto"]
    # A micrograph is tested whatever is chosen, so the test can run beside the choice.
    tests = {
        n: partial(scale_that_fits, findings[n]) for n in untuned if _is_micrograph(findings[n])
    }
    tasks: list[Callable[[], Any]] = [partial(_choose_scaled, requests, findings), *tests.values()]
    (channels, notes), *scales = parallel.each(call, tasks)
    tested = dict(zip(tests, scales, strict=True))
    for number in untuned:
        found = findings[number]
        # A photo's run is short, and is spared the test unless its trial rang.
        rang = OVERSTATED.about(found.label) in notes
        if number in tested or rang or channels[number].model.nonnegative:
            scale = tested.get(number) or scale_that_fits(found)
            requests[number] = replace(requests[number], psf_scale=scale)
            warnings += [on_narrowing(scale).about(found.label)] * (scale < 1)
    if warnings:
        channels, notes = _choose_scaled(requests, findings)
    return channels, [*warnings, *notes]


def _empty_channels(
    acquisition: Acquisition, requests: Sequence[Settings], others: Sequence[Any]
) -> list[int]:
    """The channels that are left alone for being empty. If all are, there is nothing else to do."""
    wanted = [n for n, request in enumerate(requests) if request.pass_through is not True]
    if len(wanted) + len(others) < 2:
        return []
    empty = [n for n in wanted if requests[n].pass_through == "auto" and is_empty(acquisition, n)]
    if empty == wanted and all(is_empty(replace(acquisition, image=o), 0) for o in others):
        return []
    return empty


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
        elif label not in explained:
            notes.append(LEFT.about(label))
    return requests, findings, notes


def _matched(
    requests: Sequence[Settings], findings: Sequence[Findings], channels: Sequence[Channel]
) -> tuple[Channel, ...]:
    choices = list(map(Choice, requests, findings, (each.model for each in channels)))
    models = [matched(own, choices) for own in choices]
    methods = map(choose_method, requests, findings, models)
    return tuple(map(Channel, (each.artefacts for each in channels), models, methods))


def make_plan(
    acquisition: Acquisition, others: Sequence[Any] = (), peers: Iterable[Acquisition] = ()
) -> Plan:
    """Make every automatic choice, once for all the planes of a channel.

    If the image is one of several channels that are restored apart, `others` are their arrays.
    `peers` are their acquisitions, which only `match_channels` reads.
    """
    requests, findings, notes = _measured(acquisition, others)
    count, matches = len(requests), acquisition.request.match_channels
    for peer in peers if matches else ():
        asked, found, _ = _measured(peer, [acquisition.image])
        requests += asked
        findings += (replace(each, label=PEER) for each in found)
    channels, on_choices = _choose_with_psf_scale(requests, findings)
    channels = _matched(requests, findings, channels) if matches else channels
    notes += (note for note in on_choices if note.channel != PEER)
    return Plan(acquisition, channels[:count], tuple(notes))


def replay_settings(request: Settings, channels: Sequence[Channel]) -> Settings:
    """The request with what was chosen in the place of each "auto"."""
    found = {kind for channel in channels for kind in channel.artefacts.kinds}
    used = []
    for own, channel in zip(split_channels(request, len(channels)), channels, strict=True):
        model = channel.model
        values = vars(model) | vars(model.data) | vars(model.prior) | vars(channel.method)
        # The search for an artefact is repeatable, so it is enough to say that it is needed.
        values |= {kind: given_or(getattr(own, kind), kind in found) for kind in KINDS}
        if not SPECS["gy_scale"].applies(values):
            del values["gy_scale"]
        used.append(values)
    return as_used(request, used)
