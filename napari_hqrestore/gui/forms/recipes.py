"""The buttons that save a form as a recipe, and fill it from one."""

from collections.abc import Callable

from ...core.psf.catalog import ESTIMATE
from ...core.settings.declaration import as_dict
from ...io.recipes.recipe import Recipe, load_recipe
from .blur import BlurControls
from .controls import Form, SettingsControls, ask_path, row
from .panel import Panel


def shown_recipe(blur: BlurControls, settings: SettingsControls) -> Recipe:
    """What the form holds."""
    return Recipe(blur.read(), settings.read())


def recipe_buttons(
    panel: Panel, blur: BlurControls, settings: SettingsControls, estimate: Callable[[], None]
) -> Form:
    """Load and Save, side by side. A recipe that asks for an estimate starts `estimate`."""

    def load() -> None:
        if path := ask_path(panel, "r", "*.json"):
            recipe = load_recipe(path)
            settings.write(as_dict(recipe.settings))
            panel.status.value = f"Loaded {path.name}."
            if recipe.blur.model == ESTIMATE:
                blur.strength = 1.0
                estimate()
            else:
                blur.write(recipe.blur)

    def save() -> None:
        recipe = shown_recipe(blur, settings)
        if path := ask_path(panel, "w", "*.json"):
            if not path.suffix and not path.with_suffix(".json").exists():
                path = path.with_suffix(".json")
            recipe.save(path)
            panel.status.value = f"Saved {path}."

    return row(
        panel.action("Load recipe…", "Fill in the blur and the settings from a file.", load),
        panel.action("Save recipe…", "Keep the blur and the settings, for a batch.", save),
    )
