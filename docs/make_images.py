"""Makes every picture of the README and the manual, from the plugin's own samples.

It opens a napari window, so on a machine with no display run it under xvfb-run.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.utils.colormaps import ensure_colormap
from PIL import Image, ImageDraw, ImageFont
from qtpy.QtTest import QTest
from scipy import ndimage, signal
from skimage import data

from napari_hqrestore import psf, restore, samples
from napari_hqrestore.core.acquisition import srgb
from napari_hqrestore.core.numerics.arrays import Array

FOLDER = Path(__file__).parent / "images"
#: A fault's name, and the pictures of it and of its remedy.
Faults = Iterator[tuple[str, Sequence[Array]]]
VOXEL = (0.15, 0.06, 0.06)
#: In pixels, the side of a fault's picture.
SIDE = 144


def save(name: str, panels: Sequence[Array], side: int, labels: Sequence[str] = ()) -> None:
    """Lay out RGB panels side by side, each `side` pixels wide, with a label in its corner."""
    gap, height = 4, side * panels[0].shape[0] // panels[0].shape[1]
    sheet = Image.new("RGB", (len(panels) * (side + gap) - gap, height), "white")
    for number, panel in enumerate(panels):
        picture = Image.fromarray(panel.round().clip(0, 255).astype("u1"))
        picture = picture.resize((side, height), Image.Resampling.NEAREST)
        if labels:
            font = ImageFont.load_default(16)
            outlined = {"stroke_width": 2, "stroke_fill": "black"}
            ImageDraw.Draw(picture).text((8, 5), labels[number], "white", font, **outlined)
        sheet.paste(picture, (number * (side + gap), 0))
    sheet.save(FOLDER / f"{name}.png", optimize=True)


def coloured(plane: Array, low: float, high: float) -> Array:
    """A fluorescence plane in RGB. The gamma shows faint structure too."""
    level = ((plane - float(low)) / (high - low)).clip(0, 1) ** 0.7
    return 255 * ensure_colormap("magma").map(level.ravel())[:, :3].reshape(*plane.shape, 3)


def pressed_run(sample: str, screenshot: str = "") -> tuple[Array, Array]:
    """A sample, and what the Restore panel makes of it when only Run is pressed."""
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    (layer,) = viewer.open_sample("napari-hqrestore", sample)
    panel = viewer.window.add_plugin_dock_widget("napari-hqrestore", "Restore")[1]
    panel.run_button.native.click()
    restored = panel.task.wait().data
    if screenshot:
        viewer.reset_view()
        panel.before_after.split.native.click()
        QTest.qWait(500)  # The window is laid out and painted meanwhile.
        viewer.screenshot(FOLDER / f"{screenshot}.png", canvas_only=False, flash=False)
    viewer.close()
    return layer.data, restored


def walk_throughs() -> None:
    pressed_run("blurred-photo", "restore")
    planes = (stack[11] for stack in pressed_run("fluorescence-stack", "stack"))
    stack = [coloured(plane, 104, np.quantile(plane, 0.997)) for plane in planes]
    photo = [picture[10:266, 90:346] for picture in pressed_run("shaken-photo")]
    labels = "before", "after", "before", "after"
    save("before-after", [*stack, *photo], 256, labels)


def photo_faults() -> Faults:
    kernel, rng, inside = psf.disk(3), np.random.default_rng(0), np.s_[16:112, 16:112]
    scene = data.chelsea()[60:194, 110:244].astype(float)

    def blurred(scene: Array) -> Array:
        return signal.fftconvolve(scene, kernel[..., None], "valid", (0, 1))

    def shot(light: Array) -> Array:
        return rng.normal(light, 3).round().clip(0, 255).astype("u1")

    def restored(image: Array, blur: Array = kernel, **settings: Any) -> Array:
        return restore(image, blur, **settings).image[inside]

    image = shot(blurred(scene))
    usual = restored(image)
    yield "grain", [restored(image, strength=0.15), usual]
    yield "patches", [restored(image, strength=60), usual]
    yield "ripples", [restored(image, psf.disk(4), strength=0.7), usual]

    # The lens blurs the light, and the camera applies its tone curve afterwards.
    light = 0.2 * srgb.to_light(scene, 255)
    light[40:44, 30:100] = light[70:74, 40:44] = light[85:88, 70:73] = 350
    night = shot(srgb.from_light(blurred(light), 255))
    yield "halos", [restored(night), restored(night, linear_light=True)]

    specked = image.copy()
    specked[rng.random(image.shape[:2]) < 0.003] //= 5
    yield "specks", [restored(specked), restored(specked, robust=True)]

    rows, columns = np.indices(image.shape[:2])
    scratch = np.abs(rows - 0.6 * columns - 30) < 1
    scratched = np.where(scratch[..., None], image // 2, image)
    yield "scratch", [restored(scratched), restored(scratched, mask=scratch)]


def confocal(**changes: Any) -> Array:
    return psf.microscope("confocal", **{"na": 1.4, "wavelength": 520, "voxel": VOXEL} | changes)


def stack_faults() -> Faults:
    kernel, rng = confocal(), np.random.default_rng(0)
    scene = samples.vesicles_and_filaments()[:, 40:112, 32:104]

    def counts(scene: Array, peak: float = 150, blur: Array = kernel) -> Array:
        light = signal.fftconvolve(scene, blur, "same").clip(0)
        return rng.poisson(5 + peak * light / light.max()).astype(float)

    def restored(image: Array, blur: Array = kernel, **settings: Any) -> Array:
        return restore(image, blur, spacing=VOXEL, **settings).image

    def shown(*planes: Array, quantile: float = 0.995) -> list[Array]:
        return [coloured(plane, 0, np.quantile(planes[-1], quantile)) for plane in planes]

    def from_side(stack: Array) -> Array:
        return stack.max(axis=1).repeat(3, axis=0)

    image = counts(scene)
    usual = restored(image)[11]
    yield "dots", shown(restored(image, strength=0.003)[11], usual)
    yield "soft", shown(restored(image, confocal(lateral_scale=0.4, axial_scale=0.4))[11], usual)

    haze = ndimage.gaussian_filter(scene, (3, 8, 8))
    hazy = counts(scene + 0.1 * scene.max() * haze / haze.max(), 1000)
    wide = restored(hazy, confocal(lateral_scale=1.6), psf_scale=1)
    yield "rings", shown(wide[11], restored(hazy)[11])

    beads = np.zeros_like(scene)
    beads[(11, 12, 12), (20, 36, 52), (14, 36, 58)] = 1
    deep = confocal(spherical=0.7)
    smeared = counts(ndimage.gaussian_filter(beads, 0.7), 1000, deep)
    pair = restored(smeared, psf_scale=1), restored(smeared, deep)
    yield "smears", [shown(from_side(stack), quantile=0.997)[0] for stack in pair]

    lamp = 1 + 0.1 * rng.normal(size=(len(scene), 1, 1))
    unsteady = rng.poisson(lamp * ndimage.gaussian_filter(hazy + 200, 0.5))
    pair = restored(unsteady, flicker=False), restored(unsteady)
    yield "stripes", shown(*(stack[:, 36].repeat(3, axis=0) for stack in pair))

    column = np.zeros(scene.shape, bool)
    column[:, 10:55, 50:52] = True
    damaged = np.where(column, 120, image)
    yield "seam", shown(restored(damaged, fill_areas=False)[11], restored(damaged, mask=column)[11])

    spots = counts(ndimage.gaussian_filter(beads, (1, 2, 2)), 1000)
    clipped, middle = spots.clip(max=400), np.s_[12, 24:48, 24:48]
    pair = restored(clipped, saturation=None), restored(clipped, saturation=400)
    yield "hollow", shown(*(stack[middle] for stack in pair), quantile=1)

    bright = np.zeros_like(scene)
    bright[12, 36, 36] = 1
    pair = restored(counts(bright, 200_000).clip(max=4095)), restored(counts(bright, 2000))
    yield "overexposed", [coloured(stack[12], 0, 30) for stack in pair]


def main() -> None:
    def faults(prefix: str, make: Callable[[], Faults]) -> None:
        for name, panels in make():
            save(f"{prefix}-{name}", panels, SIDE)

    parts = {
        "panel": walk_throughs,
        "photo": lambda: faults("photo", photo_faults),
        "stack": lambda: faults("stack", stack_faults),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Voxels of")
    main()
