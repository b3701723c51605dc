"""The buttons that save a form as a recipe, and fill it from one."""

from collections.abc import Callable

from ....io.recipes.recipe import Recipe, load_recipe
from ...layers.files.sources import guard_for
from ..panel import Panel
from ..parts import Form, ask_path, row


def recipe_buttons(
    panel: Panel, read: Callable[[], Recipe], show: Callable[[Recipe], None]
) -> Form:
    """Load and Save, side by side."""

    def load() -> None:
        if path := ask_path(panel, "r", "*.json"):
            recipe = load_recipe(path)
            panel.status.value = f"Loaded {path.name}."
            show(recipe)

    def save() -> None:
        recipe = read()
        if path := ask_path(panel, "w", "*.json"):
            if not path.suffix and not path.with_suffix(".json").exists():
                path = path.with_suffix(".json")
            recipe.save(path, guard_for(panel.viewer.layers))
            panel.status.value = f"Saved {path}."

    return row(
        panel.action("Load recipe…", "Fill in the blur and the settings from a file.", load),
        panel.action("Save recipe…", "Keep the blur and the settings, for a batch.", save),
    )
