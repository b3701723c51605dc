"""Fits the optics to each channel of an image."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...acquisition.acquire import acquire
from ...numerics.arrays import Box
from ...numerics.axes import Layout
from ...numerics.interrupt import announce
from ...numerics.notes import naming
from ...psf.catalog import MODELS, Blur, one_or_each
from ...psf.optics import AIRYSCAN_PINHOLE, OPTICS, SUPER_RESOLVED, checked, mode_of
from ...settings.declaration import Settings
from ...settings.spec import nearest
from ..estimate import BlurEstimate, checked_region
from ..measure.empty import is_noise
from ..measure.findings import Findings, measure
from .candidates import GIVEN, SECONDARY, SPHERICAL, WIDTH, Candidates
from .report import describe
from .search import Binned, Winner, binning, search
from .verdict import CLEAR, SMOOTHNESS

#: Below this confidence, the given optics are kept.
DOUBTFUL = 0.5
#: A smaller change of each coordinate than this is within the error of the fit.
NEGLIGIBLE = np.array([0.03, 0.1, 0.0, 0.05])


def _start(kind: str, optics: Mapping[str, Any]) -> Blur:
    for name in optics.keys() - OPTICS.keys():
        raise ValueError(f"The optics have no {name!r}. Did you mean {nearest(name, OPTICS)!r}?")
    mode = mode_of(kind)
    values = {n: OPTICS[n][1].check(n, value) for n, value in optics.items() if value is not None}
    # As in `psf.microscope`, a value that belongs to another microscope has no effect.
    blur = Blur(mode, {n: value for n, value in values.items() if n in MODELS[mode].parameters})
    blur.check_needed()
    if not any(np.atleast_1d(blur.parameters["wavelength"])):
        raise ValueError("No channel has a wavelength. Set wavelength, in nm.")
    return blur.given(pinhole=AIRYSCAN_PINHOLE if kind == "airyscan" else None)


def findings_for(image: Any, axes: str, box: Box, candidates: Candidates) -> Findings | None:
    """Those of one channel's box, or None if it holds only noise."""
    # The kernel's shape decides that of the crops, which must be large enough once binned.
    reach = np.multiply(candidates.effort.reach, binning(candidates, GIVEN))
    kernel = candidates.kernel(GIVEN, candidates.given["voxel"], tuple(reach.tolist()))
    part = acquire(image, kernel, Settings(axes=axes, prepare_psf=False)).part(box)
    found = measure(replace(part, kernels=(kernel,)), 0, part.request)
    return None if all(is_noise(crop, True) for crop in found.crops) else found


def _fit(found: Findings, candidates: Candidates, report: Callable[[float], None]) -> Winner:
    fit = search(found, candidates, report)
    is_kept = (np.abs(fit.point) < NEGLIGIBLE) | (fit.confidence < DOUBTFUL)
    is_kept[SECONDARY] = is_kept[SPHERICAL]
    # The others were fitted at this width, and in a bright stack they are wrong without it.
    is_kept[WIDTH] = is_kept.all()
    point = np.where(is_kept, 0, fit.point)
    if point.any():
        data = Binned(found, candidates, point if point[WIDTH] < 0 else GIVEN)
        if data.advantage([data.kernel(point), data.kernel(GIVEN)], SMOOTHNESS) < CLEAR:
            point = GIVEN
    return replace(fit, point=point)


def _report(number: int, count: int, share: float) -> None:
    announce("Fitting the optics", (number + share) / count)


def channels_to_fit(
    image: Any, kind: str, axes: str | None, region: Any, optics: Mapping[str, Any]
) -> tuple[Blur, Layout, dict[int, tuple[Blur, Box]]]:
    """The given blur, the layout, and the blur and the box of each channel that has optics."""
    blur = _start(kind, optics)
    voxel = checked(next(b for b in blur.channels() or [blur] if b.is_optical).parameters)["voxel"]
    if len(voxel) > len(image.shape):
        raise ValueError(
            f"voxel={voxel} has 3 values, but the image has shape {image.shape}. "
            "For a plane, give (Y, X)."
        )
    layout = Layout(image.shape, axes, len(voxel))
    sizes = dict(zip(layout.axes, layout.shape, strict=True))
    blur = blur.given(planes=sizes.get("Z") if len(layout.spatial) > 2 else None)
    blurs = blur.channels() or [blur] * layout.channels
    if len(blurs) != layout.channels:
        raise ValueError(
            f"The optics have values for {len(blurs)} channels, but the axes {layout.axes} have "
            f"{layout.channels}. Give one value or one for each, or mark the channel axis with C."
        )
    window = dict(zip(layout.spatial, checked_region(region, layout.plane_shape), strict=True))
    channels: dict[int, tuple[Blur, Box]] = {}
    for number, own in enumerate(blurs):
        # The first time point is the least bleached.
        parts = {"C": slice(number, number + 1), "T": slice(0, 1)}
        box = tuple(window.get(n, parts.get(r, slice(None))) for n, r in enumerate(layout.axes))
        channels |= {number: (own, box)} if own.is_optical else {}
    return blur, layout, channels


def fit_optics(
    image: Any, kind: str, axes: str | None, region: Any, optics: Mapping[str, Any]
) -> BlurEstimate:
    """See `estimate_blur`."""
    blur, layout, channels = channels_to_fit(image, kind, axes, region, optics)
    changes, notes, confidences = {}, [], []
    for number, (own, box) in channels.items():
        with naming(label := number if layout.channels > 1 else None):
            candidates = Candidates(own.model, own.parameters, kind in SUPER_RESOLVED)
            report = partial(_report, number, layout.channels)
            found = findings_for(image, layout.axes, box, candidates)
            fit = _fit(found, candidates, report) if found else Winner(GIVEN, 0.0)
        changes[number] = candidates.changes(fit.point)
        notes.append(describe(candidates, fit.point, fit.confidence >= DOUBTFUL).about(label))
        confidences.append(fit.confidence)
    # A channel with no blur needs a value too, and any will do.
    rows = [changes.get(number, changes[min(changes)]) for number in range(layout.channels)]
    fitted = {name: one_or_each([row[name] for row in rows]) for name in rows[0]}
    blur = Blur(blur.model, {**blur.parameters, **fitted})
    kernel, on_kernel = blur.build()
    parameters = dict(blur.parameters)
    return BlurEstimate(kernel, blur.model, parameters, min(confidences), (*notes, *on_kernel))
