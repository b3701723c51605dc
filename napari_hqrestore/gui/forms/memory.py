"""Each image's own choices in a panel. They last as long as the image, and outlive the panel."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Image

from .controls import write

#: By image layer, or by viewer while it has none: the values of each kind of panel's controls.
_VALUES: weakref.WeakKeyDictionary[Any, dict[str, list[Any]]] = weakref.WeakKeyDictionary()


def put_back(control: Any, value: Any) -> None:
    """Give a control an earlier value. A layer that has since been deleted counts as none."""
    if isinstance(control, ComboBox) and isinstance(value, str):
        write(control, value)
    else:
        is_gone = isinstance(control, ComboBox) and value not in control.choices
        control.value = None if is_gone else value


class Memory:
    """Swaps the values of some controls as the image changes. A control has a `value`."""

    def __init__(self, name: str, viewer: Any, controls: Sequence[Any]) -> None:
        self._name, self._viewer, self._controls = name, viewer, controls
        self._defaults = [control.value for control in controls]
        self._owners: Sequence[Any] = ()

    def save(self) -> None:
        """Note the values for the image in hand."""
        values = [control.value for control in self._controls]
        for owner in self._owners:
            _VALUES.setdefault(owner, {})[self._name] = values

    def switch(self, channels: Sequence[Image], describe: Callable[[], None]) -> None:
        """Take up another image, or none. `describe` shows what that image states."""
        self.save()
        owners = list(channels) or [self._viewer]
        # What was chosen before any image was open is meant for the first.
        early = _VALUES.get(self._viewer, {}).pop(self._name, None)
        own = (_VALUES.get(owner, {}).get(self._name) for owner in owners)
        values = next(filter(None, own), early or self._defaults)
        self._owners = owners
        describe()
        for control, value in zip(self._controls, values, strict=True):
            put_back(control, value)
