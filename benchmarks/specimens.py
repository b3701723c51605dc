"""Simulated fluorescent specimens, from sparse to dense.

Each takes a shape, the z step in pixels, and a random generator, from which it also draws its
density and the size of its parts.
"""

import numpy as np
from common import Array
from scipy import fft, ndimage, spatial

Shape = tuple[int, ...]
Generator = np.random.Generator


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _places(shape: Shape, step: float) -> Array:
    return np.moveaxis(np.indices(shape, "f4"), 0, -1) * np.array([step, 1, 1], "f4")


def _points(shape: Shape, step: float, rng: Generator, apart: float) -> Array:
    """Random places, about so many pixels apart."""
    count = max(round(np.prod(shape) * step / apart**3), 5)
    return rng.uniform(0, 1, (count, 3)) * shape * (step, 1, 1)


def _smooth(scene: Array, step: float, rng: Generator) -> Array:
    return ndimage.gaussian_filter(scene, rng.uniform(0.6, 1.1) / np.array([step**0.5, 1, 1]))


def _texture(shape: Shape, step: float, rng: Generator) -> Array:
    """A Gaussian field of unit variance, whose spectrum is a power law."""
    axes = np.meshgrid(*map(fft.fftfreq, shape, (step, 1, 1)), indexing="ij", sparse=True)
    amplitude = (sum(f**2 for f in axes) + 0.03**2) ** -rng.uniform(0.9, 1.3)
    field = fft.ifftn(fft.fftn(rng.normal(size=shape)) * amplitude).real
    return (field - field.mean()) / field.std()


def fibres(shape: Shape, step: float, rng: Generator) -> Array:
    scene = np.zeros(shape)
    for start in _points(shape, step, rng, rng.uniform(14, 30)):
        heading = rng.normal(size=3) + rng.normal(0, 0.04, (400, 3)).cumsum(0)
        path = start + (0.3 * heading / np.linalg.norm(heading, axis=1, keepdims=True)).cumsum(0)
        voxels = np.rint(path / (step, 1, 1)).astype(int) % shape
        np.add.at(scene, tuple(voxels.T), rng.uniform(0.3, 1))
    return _smooth(scene, step, rng)


def spots(shape: Shape, step: float, rng: Generator) -> Array:
    scene, points = np.zeros(shape), _points(shape, step, rng, rng.uniform(8, 20))
    scene[tuple((points / (step, 1, 1)).astype(int).T)] = rng.lognormal(0, 0.5, len(points))
    scene = _smooth(scene, step, rng)
    return scene + rng.choice([0, 0.03]) * scene.max() * np.exp(0.5 * _texture(shape, step, rng))


def _balls(shape: Shape, step: float, rng: Generator, radius: float) -> tuple[Array, Array]:
    """The distance outside the nearest of some balls, and that ball's brightness."""
    centres = _points(shape, step, rng, radius * rng.uniform(2.2, 3.5))
    distance, nearest = spatial.KDTree(centres).query(_places(shape, step))
    radii, levels = rng.uniform((0.6 * radius, 0.3), (radius, 1), (len(centres), 2)).T
    return distance - radii[nearest], levels[nearest]


def granules(shape: Shape, step: float, rng: Generator) -> Array:
    outside, level = _balls(shape, step, rng, rng.uniform(3, 8))
    return _smooth(level * (0.5 - outside).clip(0, 1), step, rng)


def shells(shape: Shape, step: float, rng: Generator) -> Array:
    outside, level = _balls(shape, step, rng, rng.uniform(6, 14))
    return _smooth(level * ((abs(outside) < 1.2) + rng.uniform(0, 0.5) * (outside < 0)), step, rng)


def nuclei(shape: Shape, step: float, rng: Generator) -> Array:
    outside, level = _balls(shape, step, rng, rng.uniform(12, 20))
    return _smooth(level * (outside < 0) * np.exp(0.5 * _texture(shape, step, rng)), step, rng)


def membranes(shape: Shape, step: float, rng: Generator) -> Array:
    """The walls between packed cells."""
    centres = _points(shape, step, rng, rng.uniform(15, 30))
    walls = np.diff(spatial.KDTree(centres).query(_places(shape, step), 2)[0])[..., 0] < 2
    return _smooth((walls + 0.1) * np.exp(0.4 * _texture(shape, step, rng)), step, rng)


def tissue(shape: Shape, step: float, rng: Generator) -> Array:
    return _smooth(np.exp(rng.uniform(0.5, 1) * _texture(shape, step, rng)), step, rng)


KINDS = (fibres, spots, granules, shells, nuclei, membranes, tissue)


def _cytoplasm(shape: Shape, step: float, rng: Generator) -> Array:
    """Large cells that are nearly even inside. The brightest is 1."""
    outside, level = _balls(shape, step, rng, rng.uniform(30, 50))
    inside = level / level.max() * np.exp(0.15 * _texture(shape, step, rng))
    return ndimage.gaussian_filter(
        inside * (outside < 5), rng.uniform(2, 4) / np.array([step, 1, 1])
    )


def _patches(shape: Shape, step: float, rng: Generator) -> Array:
    """About a third of the field, in pieces that reach through its depth."""
    field = ndimage.gaussian_filter(rng.normal(size=shape[1:]), 14)
    return ndimage.gaussian_filter(1.0 * (field > np.quantile(field, 0.65)), 2)


def _in_cytoplasm(fine: Array, step: float, rng: Generator) -> Array:
    return fine / fine.max() + log_uniform(rng, 0.03, 0.3) * _cytoplasm(fine.shape, step, rng)


def puncta_in_cells(shape: Shape, step: float, rng: Generator) -> Array:
    scene, points = np.zeros(shape), _points(shape, step, rng, rng.uniform(14, 24))
    scene[tuple((points / (step, 1, 1)).astype(int).T)] = rng.uniform(0.4, 1, len(points))
    return _in_cytoplasm(_smooth(scene, step, rng), step, rng)


def fibres_in_cells(shape: Shape, step: float, rng: Generator) -> Array:
    return _in_cytoplasm(fibres(shape, step, rng) * _patches(shape, step, rng), step, rng)


def granules_in_cells(shape: Shape, step: float, rng: Generator) -> Array:
    return _in_cytoplasm(granules(shape, step, rng) * _patches(shape, step, rng), step, rng)


def two_labels(shape: Shape, step: float, rng: Generator) -> Array:
    """Cells whose label lies in membranes, beside cells in which it is spread evenly."""
    walls, patches = membranes(shape, step, rng), _patches(shape, step, rng)
    even = log_uniform(rng, 0.1, 0.6) * _cytoplasm(shape, step, rng)
    return patches * walls / walls.max() + (1 - patches) * even


#: Fields that mix fine and smooth structure.
MIXED = (puncta_in_cells, fibres_in_cells, granules_in_cells, two_labels)
