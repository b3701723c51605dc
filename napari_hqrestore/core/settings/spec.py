"""Declared values: the type, range and help from which checks, controls and flags are made."""

import difflib
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..numerics.arrays import finite_array


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that `word` most resembles."""
    return difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0)[0]


def words_of(name: str, text: str) -> list[str]:
    """The items of a typed list. Refuses a comma that may be a decimal mark."""
    for word in () if "." in text else text.replace(";", " ").split():
        pair = re.fullmatch(r"[+-]?(\d+),(\d+)(e[+-]?\d+)?,?", word)
        # Two long numbers, such as the wavelengths 460,520, are a list.
        if pair and not all(int(part) >= 100 for part in pair.group(1, 2)):
            word = word.rstrip(",")
            raise ValueError(
                f"{name}={text!r} could be read in two ways. Write {word.replace(',', '.')} "
                f"for one number, or {word.replace(',', ', ')!r}, with a space, for two."
            )
    return text.replace(",", " ").split()


@dataclass(frozen=True)
class Spec:
    """The values that one setting or blur parameter may take."""

    help: str
    #: Values that are taken as they are, such as "auto" or None.
    choices: tuple[Any, ...] = ()
    #: What else is accepted: float, int, str or np.ndarray.
    kind: type | None = None
    low: float = -math.inf
    high: float = math.inf
    #: Whether the ends themselves are excluded.
    strict: bool = False
    #: Whether a sequence is accepted, with one number for each of these.
    per: str = ""
    #: The value matters only if one of these other settings has one of the listed values.
    when: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)

    def applies(self, values: Mapping[str, Any]) -> bool:
        """Whether the value has any effect beside these others."""
        return not self.when or any(values.get(k) in allowed for k, allowed in self.when.items())

    def describe(self) -> str:
        """The accepted values, in words."""
        options = [repr(choice) for choice in self.choices]
        if self.kind in (int, float):
            limits = []
            if self.low > -math.inf:
                limits.append(f"{'above' if self.strict else 'at least'} {self.low:g}")
            if self.high < math.inf:
                limits.append(f"{'below' if self.strict else 'at most'} {self.high:g}")
            noun = "a whole number" if self.kind is int else "a number"
            options.append(f"{noun} {' and '.join(limits)}".strip())
            if self.per:
                options.append(f"one such number per {self.per}")
        elif self.kind is not None:
            options.append("text" if self.kind is str else "an array")
        return " or ".join(filter(None, [", ".join(options[:-1]), options[-1]]))

    def check(self, name: str, value: Any) -> Any:
        """Return the value in its plain Python form, or say what is wrong with it."""
        if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
            value = value.item()
        if any(isinstance(value, type(choice)) and value == choice for choice in self.choices):
            return value
        if self.kind is str and isinstance(value, str):
            return value
        if self.kind is np.ndarray and np.ndim(value):
            array = finite_array(value, f"{name} array")
            array.flags.writeable = False
            return array
        if self.kind in (int, float):
            if self._in_range(value):
                return self.kind(value)
            several = self.per and isinstance(value, list | tuple | np.ndarray) and len(value)
            if several and all(self._in_range(item) for item in value):
                return tuple(self.kind(item) for item in value)
        words = [choice for choice in self.choices if isinstance(choice, str)]
        misspelt = isinstance(value, str) and len(words) > 1
        hint = f" Did you mean {nearest(value, words)!r}?" if misspelt else ""
        raise ValueError(f"{name}={value!r} is not valid. Use {self.describe()}.{hint}")

    def _in_range(self, value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False
        number = float(value)
        if not math.isfinite(number) or (self.kind is int and not number.is_integer()):
            return False
        return self.low < number < self.high if self.strict else self.low <= number <= self.high

    def parse(self, name: str, text: str) -> Any:
        """Read a value from what a user typed."""
        text = text.strip()
        for choice in self.choices:
            if text.lower() == str(choice).lower() or (choice is None and not text):
                return choice
        value: Any = text
        if self.kind in (int, float):
            words = words_of(name, text)
            try:
                items = [float(item) for item in words]
                value = items[0] if len(items) == 1 else tuple(items)
            except ValueError:
                pass  # `check` words the complaint
        return self.check(name, value)


def as_text(value: Any) -> str:
    """Write a value so that `Spec.parse` reads it back."""
    if isinstance(value, tuple | list):
        return ", ".join(as_text(item) for item in value)
    return "" if value is None else str(value)
