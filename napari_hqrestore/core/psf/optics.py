"""Point-spread functions of a fluorescence microscope.

The field is the vectorial Debye integral of Richards and Wolf (1959) for unpolarised light,
through one interface between the immersion medium and the sample (Török and Varga 1997).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ..numerics.arrays import Array, Shape
from ..numerics.notes import Note, info
from ..settings.spec import Spec
from .radial import disk_matrix, integrate_over_pixels

MODES = ("widefield", "confocal", "spinning-disk", "two-photon", "light-sheet")
#: The microscopes that are built on a confocal one, but whose widths do not follow from the NA.
SUPER_RESOLVED = ("airyscan", "sted")
KINDS = (*MODES, *SUPER_RESOLVED)
#: Each element of an Airyscan detector is this wide, in Airy units, as Zeiss specifies it.
AIRYSCAN_PINHOLE = 0.2
#: The modes that pass out-of-focus light.
HAZY = ("widefield", "spinning-disk")
#: Which way the focus moves from one plane to the next, as seen from the objective.
AWAY, TOWARDS = "away", "towards"


def _each(help: str, low: float, high: float) -> Spec:
    return Spec(help, (None,), float, low, high, per="channel")


#: Each parameter's default in the widget, and its range.
OPTICS: dict[str, tuple[Any, Spec]] = {
    "na": (1.4, _each("The objective's numerical aperture.", 0.01, 2)),
    "wavelength": (
        520.0,
        _each("The emitted light in nm, or a two-photon laser. Or one per channel.", 200, 2000),
    ),
    "voxel": (
        None,
        Spec(
            "The voxel's sides in µm: Z, Y, X for a stack, or Y, X for planes. "
            "Unset, they come from the image.",
            choices=(None,), kind=float, low=1e-3, high=100, per="axis",
        ),
    ),
    "immersion_index": (
        1.515,
        _each("The immersion medium's refractive index: oil 1.515, water 1.33, air 1.", 1, 2),
    ),
    "sample_index": (
        None,
        Spec("The sample's refractive index. Unset, it is the immersion's.", (None,), float, 1, 2),
    ),
    "depth": (
        0.0,
        Spec("How far the specimen lies from the coverslip, in µm.", kind=float, low=0, high=2000),
    ),
    "z_direction": (
        None,
        Spec(
            "Whether the stack runs away from the objective or towards it. It matters only with "
            "a depth and a sample index. Unset, it is the file's, or else away.",
            (None, AWAY, TOWARDS),
        ),
    ),
    "excitation": (None, _each("The laser, in nm. Unset, it is the emitted light.", 200, 2000)),
    "pinhole": (1.0, _each("The pinhole's diameter, in Airy units.", 0, 20)),
    "pinhole_spacing": (
        5.0,
        _each("The distance between a spinning disk's pinholes, in their own diameters.", 1.5, 20),
    ),
    "sheet": (
        3.0,
        Spec("The light sheet's thickness at half maximum, in µm.", kind=float, low=0.1, high=100),
    ),
    "spherical": (
        0.0,
        _each(
            "Spherical aberration in radians RMS, beyond what the depth gives. It is positive "
            "in a sample of lower index than the immersion.", -3, 3,
        ),
    ),
    "secondary": (0.0, _each("Secondary spherical aberration, in radians RMS.", -3, 3)),
    "lateral_scale": (1.0, _each("A factor on the PSF's width, as for Airyscan or STED.", 0.05, 5)),
    "axial_scale": (1.0, _each("A factor on the PSF's length along z.", 0.05, 5)),
    "planes": (
        None,
        Spec("The stack's number of planes. Unset, it is the image's.", (None,), kind=int, low=1),
    ),
}  # fmt: skip
# The support ends where the intensity falls below these fractions of the peak.
AXIAL_CUT, LATERAL_CUT = 2e-3, 1e-4
#: The most planes in a kernel. No stack is this deep, and the integral would take gigabytes.
MAX_PLANES = 4001


def mode_of(kind: str) -> str:
    """The mode whose PSF serves a kind of microscope."""
    return "confocal" if kind in SUPER_RESOLVED else kind


def airy_diameter(wavelength: float, na: float) -> float:
    """The diameter of the Airy disk in µm, for a wavelength in nm."""
    return 1.22 * (wavelength / 1000) / na


@dataclass(frozen=True)
class Lens:
    """An objective and its sample. Lengths are in µm."""

    na: float
    immersion: float
    sample: float
    depth: float
    #: The error in the optical path at the pupil's rim, from primary and from secondary spherical
    #: aberration. Zernike's polynomials for those are Legendre's in 2ρ² − 1.
    aberration: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, optics: Mapping[str, Any]) -> "Lens":
        """From a full set of parameters."""
        immersion = optics["immersion_index"]
        radian = optics["wavelength"] / 1000 / (2 * math.pi)
        errors = 5**0.5 * radian * optics["spherical"], 7**0.5 * radian * optics["secondary"]
        sample = optics["sample_index"] or immersion
        return cls(optics["na"], immersion, sample, optics["depth"], errors)

    @property
    def aperture(self) -> float:
        """The effective NA, which total internal reflection at the coverslip may limit."""
        return min(self.na, self.sample)

    def axial_period(self, wavelength: float) -> float:
        """The finest period along z that the lens passes."""
        return wavelength / (self.immersion - math.sqrt(self.immersion**2 - self.aperture**2))

    def intensity(self, wavelength: float, focus: Array, radii: Array) -> Array:
        """The radial intensity profile at each stage position. At 0, the coverslip is in focus."""
        k, top = 2 * math.pi / wavelength, math.asin(self.aperture / self.immersion)
        cycles = (np.abs(focus).max() + self.depth + radii.max()) * self.na / wavelength
        nodes, weights = special.roots_legendre(min(64 + 4 * math.ceil(cycles), 3000))
        angle = (nodes + 1) * top / 2
        sin, cos = np.sin(angle), np.cos(angle)
        inner_sin = sin * self.immersion / self.sample
        inner_cos = np.sqrt(1 - inner_sin**2)
        s = 2 * self.immersion * cos / (self.immersion * cos + self.sample * inner_cos)
        p = 2 * self.immersion * cos / (self.sample * cos + self.immersion * inner_cos)
        path = self.depth * self.sample * inner_cos - np.outer(focus, self.immersion * cos)
        path -= legendre.legval(2 * (sin / math.sin(top)) ** 2 - 1, (0, 0, *self.aberration))
        pupil = np.exp(1j * k * path) * (weights * np.sqrt(cos) * sin)
        argument = np.outer(k * self.immersion * sin, radii)
        parts = s + p * inner_cos, math.sqrt(2) * p * inner_sin, s - p * inner_cos
        j0, j1 = special.j0(argument), special.j1(argument)
        # J₂ by the recurrence, since special.jv is ten times slower.
        bessel = j0, j1, np.divide(2 * j1, argument, out=np.ones_like(j1), where=argument > 0) - j0
        fields = [(pupil * part) @ wave for part, wave in zip(parts, bessel, strict=True)]
        return np.sum(np.abs(fields) ** 2, axis=0)


def _through_pinholes(
    light: Callable[[Array], Array], radii: Array, step: float, radius: float, spacing: float | None
) -> Array:
    """Radial profiles convolved with a pinhole, or with a hexagonal array of this `spacing`.

    Outside the middle pinhole's own cell, the array is replaced by its mean transmission.
    """
    cell = spacing * math.sqrt(math.sqrt(3) / (2 * math.pi)) if spacing else radius
    wider = np.arange(0, radii[-1] + cell + 2 * step, step)
    profiles = light(wider)
    passed = profiles @ disk_matrix(wider, radius, radii).T
    if not spacing:
        return passed
    # Every plane holds the same light. The grid holds nearly all that of the sharpest one.
    total = (profiles @ disk_matrix(wider, wider[-1], np.zeros(1))[0]).max()
    outside = total - profiles @ disk_matrix(wider, cell, radii).T
    return passed + (radius / cell) ** 2 * outside.clip(min=0)


def _stage_positions(
    lens: Lens,
    wavelength: float,
    profile: Callable[[Array, Array], Array],
    step: float | None,
    min_reach: int,
) -> Array:
    """The stage positions of the kernel's planes, with the best focus in the middle."""
    period = lens.axial_period(wavelength)
    nominal = lens.depth * lens.immersion / lens.sample
    smear = 2 * abs(lens.depth - nominal) + 12 * period
    scan = nominal + np.linspace(-smear, smear, 2 * min(math.ceil(16 * smear / period), 4000) + 1)
    on_axis = profile(scan, np.zeros(1))[:, 0]
    best = scan[np.argmax(on_axis)]
    if step is None:
        return np.array([best])
    reach = math.ceil(np.abs(scan[on_axis > AXIAL_CUT * on_axis.max()] - best).max() / step)
    reach = max(reach, min_reach)
    if 2 * reach + 1 > MAX_PLANES:
        raise ValueError(
            f"This blur is {2 * reach + 1} planes deep, which is too many. "
            "Check na, depth and voxel, which is in µm."
        )
    return best + step * np.arange(-reach, reach + 1)


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter of one channel's optics, with defaults for those that are not given."""
    optics = {name: usual for name, (usual, _) in OPTICS.items()}
    for name, value in given.items():
        if value is None and name in ("na", "wavelength"):
            raise ValueError(f"{name}=None is not valid. Give a number.")
        optics[name] = optics[name] if value is None else OPTICS[name][1].check(name, value)
        if OPTICS[name][1].per == "channel" and np.ndim(value):
            raise ValueError(f"A kernel has one {name}. Make one kernel for each channel.")
    na, voxel, immersion_index = optics["na"], optics["voxel"], optics["immersion_index"]
    if not isinstance(voxel, tuple) or len(voxel) not in (2, 3):
        raise ValueError(f"voxel={voxel!r} is not valid. Give (Z, Y, X) or (Y, X), in µm.")
    if na >= immersion_index:
        raise ValueError(
            f"na={na:g} is not below immersion_index={immersion_index:g}, which no lens can do. "
            "Check both: oil is 1.515, water 1.33 and air 1."
        )
    return optics


def microscope(mode: str, reach: Shape | None = None, /, **given: Any) -> tuple[Array, list[Note]]:
    """The kernel, and a note if the voxels undersample it. See `psf.microscope` for the rest.

    With a `reach` in voxels along each axis, little more than that middle part is computed.
    """
    Spec("", choices=MODES).check("mode", mode)
    optics = checked(given)
    na, wavelength, voxel = optics["na"], optics["wavelength"], optics["voxel"]
    lens = Lens.of(optics)
    emitted, laser = wavelength / 1000, (optics["excitation"] or wavelength) / 1000
    # A stretched PSF is the usual one, sampled more finely.
    scales = (optics["axial_scale"], *[optics["lateral_scale"]] * 2)[-len(voxel) :]
    steps = tuple(side / scale for side, scale in zip(voxel, scales, strict=True))
    airy = airy_diameter(wavelength, na)
    fine = min(emitted, laser) / lens.aperture / 32

    def profile(focus: Array, radii: Array) -> Array:
        emission, illumination = (partial(lens.intensity, each, focus) for each in (emitted, laser))
        radius = max(optics["pinhole"] * airy / 2, fine)
        if mode == "confocal":
            return illumination(radii) * _through_pinholes(emission, radii, fine, radius, None)
        if mode == "spinning-disk":  # Microlenses focus the laser, and a camera sees the emission.
            spacing = 2 * radius * optics["pinhole_spacing"]
            return emission(radii) * _through_pinholes(illumination, radii, fine, radius, spacing)
        return emission(radii) ** (2 if mode == "two-photon" else 1)

    # Every plane of a widefield PSF holds the same light, and crosstalk leaves a share of it in a
    # spinning disk's. What a shallow kernel left out would come back as false objects in the end
    # slices.
    has_haze = mode in HAZY and len(voxel) == 3
    min_reach = min(math.ceil(0.75 * (optics["planes"] or 32)), 48) if has_haze else 0
    z_step = steps[0] if len(voxel) == 3 else None
    focus = _stage_positions(lens, emitted, profile, z_step, min_reach)
    cone = np.ptp(focus) / 2 * math.tan(math.asin(na / lens.immersion))
    radii = np.arange(0, min(cone + 6 * airy, 22 * airy) if has_haze else 12 * airy, fine)
    if reach:
        focus = focus[np.abs(np.arange(len(focus)) - len(focus) // 2) <= reach[0]]
        radii = radii[radii <= math.hypot(*np.multiply(reach, steps)[-2:]) + fine]
    profiles = profile(focus, radii)
    if mode == "light-sheet":
        light = 0.5 ** ((2 * (focus - focus[len(focus) // 2]) / optics["sheet"]) ** 2)
        lit = light > AXIAL_CUT
        profiles = profiles[lit] * light[lit, None]
    end = np.flatnonzero(profiles.max(axis=0) > LATERAL_CUT * profiles.max())[-1] + 2
    if has_haze:  # A kernel that ends abruptly draws bands across the result.
        height = np.abs(np.linspace(-1, 1, len(focus) + 2)[1:-1, None])
        taper = np.sin(np.pi / 2 * np.minimum((1 - height) / 0.4, 1)) ** 2
        profiles, end = profiles * taper, len(radii)
    kernel = integrate_over_pixels(profiles[:, :end], radii[:end], steps[-2:])
    kernel = kernel[:: -1 if optics["z_direction"] == TOWARDS else 1] if z_step else kernel[0]
    if not kernel.any():
        raise ValueError(f"voxel={voxel} is far larger than this blur. Give its sides in µm.")

    # In confocal and two-photon modes two PSFs multiply, which in theory halves the finest period.
    # Little light lies in that extra band, so only a factor of √2 is required.
    finest = min(emitted, laser) / (math.sqrt(2) if mode in ("confocal", "two-photon") else 1)
    limits = (lens.axial_period(finest) / 2, *[finest / lens.aperture / 4] * 2)[-len(voxel) :]
    limits = tuple(limit * scale for limit, scale in zip(limits, scales, strict=True))
    notes = []
    if any(side > 1.05 * limit for side, limit in zip(voxel, limits, strict=True)):
        have, need = (" × ".join(f"{v:.3g}" for v in sides) for sides in (voxel, limits))
        words = (
            f"Voxels of {have} µm undersample these optics at {wavelength:g} nm, so the finest "
            f"detail is lost. To keep it, acquire at {need} µm or less."
        )
        notes.append(info("undersampled", words))
    return kernel / kernel.sum(), notes
