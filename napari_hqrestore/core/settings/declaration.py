"""Every setting, declared once with its type, default, range and help."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from ..criterion.own_potential import Potential
from ..criterion.penalty import LEARNED, PENALTIES
from ..criterion.potentials import POTENTIALS
from ..numerics.arrays import Array
from ..operators.convolution import BOUNDARIES
from ..operators.own_differences import penalty_matrix
from .spec import Spec, listed, nearest

#: The algorithms with an inner PCG.
TRUNCATED = ("geman-reynolds", "geman-yang", "newton", "newton-additive", "newton-multiplicative")
BLOCK = "block-memory-gradient"
MEMORY_GRADIENT = ("memory-gradient", BLOCK)
#: The algorithms that take a preconditioner.
PRECONDITIONED = (*MEMORY_GRADIENT, *TRUNCATED)
#: The algorithm that always keeps to x ≥ 0.
QUASI_NEWTON = "quasi-newton"
ALGORITHMS = (*PRECONDITIONED, QUASI_NEWTON)
PRECONDITIONERS = ("none", "cosine", "circulant", "block-ssor", "constraint")

#: No factor or ratio goes beyond this. Float32 has seven digits, and must hold a product of three.
FAR = 1e12

#: One value for all channels, or a tuple with one for each.
PerChannel = Any


def _setting(help: str, default: Any = "auto", **spec: Any) -> Any:
    if default is None or isinstance(default, bool):
        spec.setdefault("choices", (None,) if default is None else (False, True))
    elif not isinstance(default, str):
        spec["kind"] = type(default)
    return field(default=default, metadata={"spec": Spec(help, **spec)})


def _level(help: str, **spec: Any) -> Any:
    return _setting(help, choices=("auto",), kind=float, per="channel", **spec)


def _choice(help: str, choices: Sequence[Any], per: str = "channel", **spec: Any) -> Any:
    return _setting(help, choices=("auto", *choices), per=per, **spec)


def _switch(help: str, **spec: Any) -> Any:
    return _choice(help, (True, False), **spec)


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """A checked, frozen request for a restoration. Each "auto" is chosen from the image.

    Parameters
    ----------
    {fields}

    Examples
    --------
    >>> from napari_hqrestore import Settings
    >>> Settings(potential="huber", strength=2).strength
    2.0
    """

    axes: str | None = _setting(
        "What each axis is, such as ZYX, TCZYX or YXS: T time, C channel, S colour, Q other.",
        default=None, kind=str,
    )  # fmt: skip
    spacing: tuple[float, ...] | None = _setting(
        "The distance between samples along each spatial axis.",
        default=None, kind=float, low=0, strict=True, per="spatial axis",
    )  # fmt: skip
    pass_through: PerChannel = _switch(
        "Leave a channel as it is. Auto does so, beside other channels, for an empty one and for "
        "one that the file marks as transmitted light."
    )
    noise: PerChannel = _choice(
        "Poisson for few photons, as in fluorescence. Gaussian for photos.", ("gaussian", "poisson")
    )
    nonnegative: PerChannel = _switch(
        "Keep the result at or above the background. Auto does so for photon counts and stacks."
    )
    potential: PerChannel = _setting(
        "How edges are treated. Hyperbolic suits most images, quadratic smooths edges too, "
        "and cauchy and geman-mcclure make them crisper but may settle on a poor answer.",
        default="hyperbolic", choices=tuple(POTENTIALS), per="channel",
        when={"penalty": ("auto", *PENALTIES)},
        own=lambda value: value if isinstance(value, Potential) else None,
    )  # fmt: skip
    lp_exponent: float = _setting(
        "The power p of the lp potential: 1 keeps edges, 2 smooths them.",
        default=1.5, low=1, high=2, when={"potential": ("lp",)},
    )  # fmt: skip
    penalty: PerChannel = _choice(
        "What counts as roughness. Gradient favours flat patches, hessian favours smooth "
        "ramps, and mixed lies between. Learned is the best for photos, but several times slower.",
        (*PENALTIES, LEARNED),
        own=penalty_matrix,
    )
    hue: PerChannel = _level(
        "How many times more a change of hue costs than one of brightness, in a colour picture. "
        "Auto follows the picture.",
        low=1, high=30,
    )  # fmt: skip
    weight: PerChannel = _level("How much roughness costs (λ), in the image's own units.", low=0)
    local_weight: PerChannel = _switch(
        "Let the weight follow the specimen: low at spots and edges, and high where it is smooth. "
        "Auto does so for a micrograph with a blur, unless a weight is given.",
        when={"nonnegative": ("auto", True)},
    )
    reference_weight: PerChannel = _level(
        "The weight at which a local weight is found. Any other weight scales it in proportion.",
        low=0, when={"local_weight": (True,)},
    )  # fmt: skip
    delta: PerChannel = _level(
        "Steps smaller than this (δ) are smoothed as noise, and larger ones are kept as edges.",
        low=0, strict=True,
    )  # fmt: skip
    delta_growth: PerChannel = _level(
        "How fast delta grows with the light above the background, so that bright detail is "
        "smoothed no more than dim detail. Auto is 0 for photos.",
        low=0, when={"nonnegative": ("auto", True)},
    )  # fmt: skip
    strength: float = _setting(
        "A factor on the weight. Raise it for a smoother picture, lower it for a sharper one.",
        default=1.0, low=0, strict=True,
    )  # fmt: skip
    match_channels: bool = _setting(
        "Restore all channels alike, so that their ratios hold on small structures too. "
        "Otherwise a dim channel is smoothed more.",
        default=False,
    )
    gain: PerChannel = _level(
        "The camera's counts per photon.", low=0, strict=True, when={"noise": ("auto", "poisson")}
    )
    offset: PerChannel = _level(
        "What the camera reads in the dark.", when={"noise": ("auto", "poisson")}
    )
    read_noise: PerChannel = _level(
        "The standard deviation of the noise that does not depend on the light. "
        "With Gaussian noise, that is all of it.",
        low=0,
    )
    background: PerChannel = _level(
        "The level where there is no specimen, offset included.",
        when={"nonnegative": ("auto", True)},
    )
    saturation: PerChannel = _setting(
        "Values from this one up are clipped, and are worked out from their surroundings.",
        choices=("auto", None), kind=float, per="channel",
    )  # fmt: skip
    floor: PerChannel = _setting(
        "Values up to this one are clipped, as after a background was subtracted, and only say "
        "that the light was no greater.",
        choices=("auto", None), kind=float, per="channel",
    )  # fmt: skip
    robust: bool = _setting(
        "Give little weight to pixels that disagree with all around them, such as dust and specks.",
        default=False, when={"noise": ("auto", "gaussian")},
    )  # fmt: skip
    linear_light: bool = _setting(
        "Undo the sRGB tone curve while working. It suits photos with bright lights.",
        default=False, when={"noise": ("auto", "gaussian")},
    )  # fmt: skip
    white: PerChannel = _level(
        "The value of full white, such as 255 or 1.",
        low=0, strict=True, when={"linear_light": (True,)},
    )  # fmt: skip
    hot_pixels: PerChannel = _switch(
        "Ignore lone pixels that are brighter than the blur allows. Auto does so for Poisson "
        "noise, and for a grey image."
    )
    fill_areas: PerChannel = _switch(
        "Take areas of one constant value, as deskewing and stitching leave, for unobserved."
    )
    dead_lines: PerChannel = _switch("Take dead rows and columns of the sensor for unobserved.")
    dropped_planes: PerChannel = _switch("Take planes that hold no exposure for unobserved.")
    flicker: PerChannel = _switch("Correct changes of the lamp from one plane to the next.")
    stripes: PerChannel = _switch("Remove row noise, column noise and electrical ripple.")
    smeared_clipping: PerChannel = _switch(
        "Find clipped values that a flat-field correction has given many levels."
    )
    keep_flux: PerChannel = _switch(
        "Give each part of the result the light of its data, of which the penalty takes a share "
        "where photons are few. Auto does so with a local weight, or below one photon a sample.",
        when={"noise": ("auto", "poisson")},
    )
    prepare_psf: bool | str = _switch(
        "Remove the PSF's background, then centre and trim it. Auto does so if it looks measured.",
        per="",
    )
    psf_spacing: tuple[float, ...] | None = _setting(
        "The PSF's voxel size, in the units of spacing, if it differs from the image's.",
        default=None, kind=float, low=0, strict=True, per="axis of the PSF",
    )  # fmt: skip
    psf_scale: PerChannel = _level(
        "A factor on the PSF's width, and squared on its depth. Auto narrows a PSF that the image "
        "is too sharp for, with a warning.",
        low=0.1, high=1,
    )  # fmt: skip
    boundary: str = _setting(
        "What lies outside the frame. Free assumes nothing, and suits real images.",
        default="free", choices=BOUNDARIES,
    )  # fmt: skip
    shared_margin: PerChannel = _switch(
        "Let opposite sides share the scene outside the frame, which is quicker. "
        "Auto does so for a stack.",
        when={"boundary": ("free",)},
    )
    algorithm: PerChannel = _choice(
        "How the criterion is minimised. Auto takes the one that is usually quickest.", ALGORITHMS
    )
    truncation: float = _setting(
        "How roughly each inner system is solved (η). Rough, around 0.5, is usually quickest. "
        "Any other value makes the algorithm auto take geman-reynolds.",
        default=0.5, low=0, high=1, strict=True, when={"algorithm": ("auto", *TRUNCATED)},
    )  # fmt: skip
    max_inner_iterations: int = _setting(
        "The most iterations spent on one inner system.",
        default=1000, low=1, when={"algorithm": TRUNCATED},
    )  # fmt: skip
    preconditioner: PerChannel = _choice(
        "A shortcut that speeds up the solver without changing the answer.",
        PRECONDITIONERS, when={"algorithm": ("auto", *PRECONDITIONED)},
    )  # fmt: skip
    step_matrix: str = _setting(
        "The matrix that sets the length of a Newton step.",
        default="geman-reynolds", choices=("geman-reynolds", "geman-yang"),
        when={"algorithm": ("newton",)},
    )  # fmt: skip
    relaxation: float = _setting(
        "A factor on each step (θ). A little above 1 can be quicker.",
        default=1.0, low=0, high=2, strict=True,
        when={"algorithm": ("auto", *MEMORY_GRADIENT, "geman-reynolds", "geman-yang", "newton")},
    )  # fmt: skip
    gy_scale: PerChannel = _level(
        "The scale (a) of the Geman–Yang matrix. Auto is delta, or 0.9 delta for newton-additive.",
        low=0, strict=True, when={"algorithm": ("geman-yang", "newton", "newton-additive")},
    )  # fmt: skip
    ssor_omega: float = _setting(
        "The relaxation (ω) of the block SSOR preconditioner. 1 is usually best.",
        default=1.0, low=0, high=2, strict=True, when={"algorithm": ("newton-additive",)},
    )  # fmt: skip
    initial: str | Array = _setting(
        "The picture that the solver starts from.",
        choices=("auto", "observed", "zero"), kind=np.ndarray,
    )  # fmt: skip
    tolerance: PerChannel = _level(
        "Stop when an iteration changes the picture by less than this share of its contrast. "
        "Auto depends on the kind of image, and is looser for a large one.",
        low=0,
    )  # fmt: skip
    gradient_tolerance: float | None = _setting(
        "When given, stop instead once the gradient's root mean square is below it.",
        default=None, kind=float, low=0,
    )  # fmt: skip
    max_iterations: int = _setting("Stop after this many iterations, converged or not.", 500, low=1)
    dtype: str = _setting(
        "The working precision. Float64 is slower, and takes twice the memory.",
        default="float32", choices=("float32", "float64"),
    )  # fmt: skip

    def __new__(cls, **values: Any) -> Self:
        for name in values.keys() - SPECS.keys():
            raise ValueError(
                f"There is no setting {name!r}. Did you mean {nearest(name, SPECS)!r}?"
            )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if isinstance(self.dtype, np.dtype | type):
            object.__setattr__(self, "dtype", np.dtype(self.dtype).name)
        for name, spec in SPECS.items():
            object.__setattr__(self, name, spec.check(name, getattr(self, name)))
        for name in ("strength", "delta_growth"):
            value = getattr(self, name)
            if any(each != "auto" and each > FAR for each in listed(value)):
                raise ValueError(f"{name}={value} is far too large. Use a value nearer to 1.")
        for name in ("spacing", "psf_spacing"):
            value = getattr(self, name)
            if value and max(listed(value)) > FAR**0.5 * min(listed(value)):
                raise ValueError(
                    f"The sides in {name}={value} are far apart. Give all in one unit."
                )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Settings):
            return NotImplemented
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in SPECS)

    def __hash__(self) -> int:
        return hash(tuple(getattr(self, name) for name in SPECS if name != "initial"))


SPECS: dict[str, Spec] = {f.name: f.metadata["spec"] for f in fields(Settings)}
DEFAULTS = Settings()
Settings.__doc__ = inspect.cleandoc(Settings.__doc__ or "").format(
    fields="\n".join(SPECS[each.name].entry(each.name, each.default) for each in fields(Settings))
)
#: The settings that may differ from channel to channel.
PER_CHANNEL = tuple(name for name, spec in SPECS.items() if spec.per == "channel")


def given_or(value: Any, automatic: Any) -> Any:
    """A setting's value, or if that is "auto" the automatic one, which may be a function."""
    if value != "auto":
        return value
    value = automatic() if callable(automatic) else automatic
    # A NumPy scalar would turn float32 arithmetic into float64.
    return value.item() if isinstance(value, np.generic) else value


def as_dict(settings: Settings) -> dict[str, Any]:
    """All the values, without the deep copy of `dataclasses.asdict`."""
    return {name: getattr(settings, name) for name in SPECS}


def combine(settings: Settings | None, changes: Mapping[str, Any]) -> Settings:
    """The request that a public function was given, whole or as keywords."""
    if settings is not None and not isinstance(settings, Settings):
        raise ValueError(
            f"settings={settings!r} is not a Settings object. Pass one, or use keywords."
        )
    return replace(settings or DEFAULTS, **changes)


def count_channels(settings: Settings) -> int:
    """How many channels the settings have values for."""
    return max(len(listed(getattr(settings, name))) for name in PER_CHANNEL)


def split_channels(settings: Settings, count: int) -> list[Settings]:
    """The request of each of so many channels."""
    values = as_dict(settings)
    several = {name: values[name] for name in PER_CHANNEL if isinstance(values[name], tuple)}
    for name, value in several.items():
        if len(value) != count:
            raise ValueError(
                f"{name}={value} has {len(value)} values, but the image has {count} "
                "channel(s). Give one value, or one for each channel of the C axis."
            )
    return [Settings(**values | {k: v[n] for k, v in several.items()}) for n in range(count)]


def join_channels(channels: Sequence[Settings]) -> Settings:
    """The inverse of `split_channels`. A value that all channels share is given once."""
    values: dict[str, Any] = {n: tuple(getattr(each, n) for each in channels) for n in PER_CHANNEL}
    return replace(channels[0], **{k: v for k, v in values.items() if len(set(v)) > 1})
