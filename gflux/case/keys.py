"""How a table of the case file checks its keys and turns their values into SI units."""

import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, Self

from gflux.errors import InputError, suggestion, warn
from gflux.units import to_si

# Takes a value and the words that open an error about it. Its result converts to itself.
Convert = Callable[[Any, str], Any]

SI_UNITS = {
    "length": "m",
    "time": "s",
    "speed": "m/s",
    "power": "W",
    "temperature": "K",
    "temperature difference": "K",
    "conductivity": "W/(m K)",
    "diffusivity": "m²/s",
    "density": "kg/m³",
    "specific heat": "J/(kg K)",
}


def key(convert: Convert, default: Any = None) -> Any:
    """A field of a `CaseTable`."""
    return field(default=default, metadata={"convert": convert})


def added_key(convert: Convert) -> Any:
    """A field that format 1 lacks. Unless given, it stays out of a case's JSON and fingerprint,
    so that complete stores stay complete."""
    return field(default=None, metadata={"convert": convert, "added": True})


@dataclass(frozen=True)
class CaseTable:
    """A table of the case file. Values are converted and checked as it is built."""

    title: ClassVar[str]

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is None:
                self._set(entry.name, entry.default)
            elif "convert" in entry.metadata:
                self._set(entry.name, entry.metadata["convert"](value, self._at(entry.name)))
        self._finish()

    def _finish(self) -> None:
        """Check the keys against each other and fill in those that follow from the rest."""

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _at(self, name: str) -> str:
        return f"{self.title} {name}".strip()

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def _at_most_one(self, *names: str) -> None:
        if len(given := self._given(*names)) > 1:
            raise InputError(f"{self.title}: give only one of {' and '.join(given)}")

    @classmethod
    def keys(cls) -> list[str]:
        return [entry.name for entry in fields(cls) if "convert" in entry.metadata]

    def recorded_keys(self) -> list[str]:
        """The keys that a store records."""
        added = {entry.name for entry in fields(self) if "added" in entry.metadata}
        return [name for name in self.keys() if name not in added or self._given(name)]

    @classmethod
    def of(cls, value: Any, where: str = "") -> Self:
        """The table itself, or one built from a mapping with keys in any letter case."""
        if isinstance(value, cls):
            return value
        return cls(**known_keys(value, cls.keys(), cls.title))


def given_values(table: CaseTable) -> dict[str, Any]:
    return {name: getattr(table, name) for name in table._given(*table.keys())}


def spelled(name: object) -> str:
    """A key as gflux spells it."""
    return str(name).strip().lower().replace("-", "_").replace(" ", "_")


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def lower_keys(table: Any, where: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: expected a table of keys, got {shown(table)}")
    result: dict[str, Any] = {}
    for name, value in table.items():
        if spelled(name) in result:
            raise InputError(f"{where}: {shown(spelled(name))} is given twice")
        result[spelled(name)] = value
    return result


def known_keys(table: Any, known: Collection[str], where: str) -> dict[str, Any]:
    result = lower_keys(table, where)
    for name in result:
        if name not in known:
            raise InputError(f"{where}: unknown key {shown(name)}; {suggestion(name, known)}")
    return result


def quantity(kind: str, sign: str = "any", usual: tuple[float, float] | None = None) -> Convert:
    """A finite number of `kind`. A size outside `usual` is surely in the wrong unit."""

    def convert(value: Any, where: str) -> float:
        number = to_si(value, kind, where)
        allowed = {"any": True, "positive": number > 0, "zero or more": number >= 0}
        if not allowed[sign]:
            raise InputError(f"{where}: must be {sign}, got {shown(value)}")
        if usual and not usual[0] <= abs(number) <= usual[1]:
            warn(
                f"{where}: {number:g} {SI_UNITS[kind]} looks like a wrong unit "
                "(a bare number is in SI units)"
            )
        return number

    return convert


def items(value: Any, where: str, form: str, count: int | None = None) -> list[Any]:
    """The entries of a list, tuple or array; `form` says what is expected."""
    if is_list(value):
        entries = list(value)
        if entries and count in (None, len(entries)):
            return entries
    raise InputError(f"{where}: expected {form}, got {shown(value)}")


def is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def interval(convert: Convert, single: bool = False) -> Convert:
    """`[low, high]`; with `single`, one value may stand for both ends."""

    def convert_ends(value: Any, where: str) -> tuple[float, float]:
        ends = [value] * 2 if single and not is_list(value) else value
        low, high = (convert(end, where) for end in items(ends, where, "[low, high]", 2))
        if low > high:
            raise InputError(f"{where}: the lower end must come first, got {shown(value)}")
        return low, high

    return convert_ends


def whole(least: int, most: int = 10**9) -> Convert:
    def convert(value: Any, where: str) -> int:
        if isinstance(value, str) and value.strip().isdecimal() and len(value) < 20:
            value = int(value)
        number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        if not least <= number <= most or number != int(number):
            raise InputError(
                f"{where}: expected a whole number from {least} to {most:,}, got {shown(value)}"
            )
        return int(number)

    return convert


def flag(value: Any, where: str, expected: str = "true or false") -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise InputError(f"{where}: expected {expected}, got {shown(value)}")
    return word == "true"


def word(value: Any, where: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{where}: expected a name in quotes, got {shown(value)}")
    return value.strip()


def lower_word(value: Any, where: str) -> str:
    return word(value, where).lower()


def path(value: Any, where: str) -> Path:
    """An absolute path, so that a worker with another working folder finds the same file."""
    name = os.fspath(value) if isinstance(value, os.PathLike) else word(value, where)
    if any(character < " " for character in name):
        raise InputError(
            f"{where}: {shown(name)} holds a control character; "
            "write a Windows path with / or in single quotes"
        )
    return Path(os.path.expanduser(name)).absolute()  # noqa: PTH111 (never raises)


def within(kind: str, low: float, high: float, unit: str = "") -> Convert:
    """A number of `kind` from `low` to `high`; `unit` is for the message."""

    def convert(value: Any, where: str) -> float:
        number = to_si(value, kind, where)
        if not low * (1 - 1e-9) <= number <= high * (1 + 1e-9):
            hint = "" if kind == "number" else " (a bare number is in SI units)"
            raise InputError(
                f"{where}: must be from {low:g} to {high:g}{unit}, got {shown(value)}{hint}"
            )
        return number

    return convert


def number_key(low: float, high: float, unit: str = "") -> Any:
    """A key that holds a pure number from `low` to `high`."""
    return key(within("number", low, high, unit))
