"""What `./run` starts: napari with a sample, or with no display, the sample as a file."""

import os
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from . import psf, restore
from .samples import blurred_photo


def main() -> None:
    """Show the product at work."""
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        import napari

        viewer = napari.Viewer()
        viewer.open_sample("napari-hqrestore", "blurred-photo")
        viewer.window.add_plugin_dock_widget("napari-hqrestore", "Restore")
        napari.run()
        return
    image = blurred_photo()[0][0]
    result = restore(image, psf.gaussian(2.0))
    pair = np.hstack([image, np.clip(np.rint(result.image), 0, 255).astype(np.uint8)])
    path = Path("restored-sample.png").resolve()
    iio.imwrite(path, pair)
    print(f"There is no display, so the sample was restored to a file. {result.message}")
    print(f"Before and after, in 8 bits: {path}")


if __name__ == "__main__":
    main()
