"""What differs between the case that a store holds and the one that is run into it."""

import json
from collections.abc import Iterator
from typing import Any

_MOST = 6  # changes that are named
_WITHOUT_EFFECT = (("name",), ("solver", "tables"))


def describe_changes(stored: str, given: str) -> str:
    """In words, from the two resolved cases as JSON. Values are in SI units."""
    changes = list(_changes(json.loads(stored), json.loads(given), ()))
    if len(changes) > _MOST:
        changes[_MOST:] = [f"and {len(changes) - _MOST} more"]
    return "; ".join(changes) or "its scan now gives other segments"


def _changes(old: Any, new: Any, keys: tuple[str, ...]) -> Iterator[str]:
    if old == new or keys in _WITHOUT_EFFECT:
        return
    if _is_file(old) and _is_file(new):
        if old["sha256"] != new["sha256"] and old.get("name") == new.get("name"):
            yield f"the content of {_shown(new)} has changed"
        elif old["sha256"] != new["sha256"]:
            yield f"{_label(keys)} was {_shown(old)}, is now {_shown(new)}"
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(old.get(key), new.get(key), (*keys, key))
    elif keys[-1] == "parts" and old and new and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _changes(*pair, (*keys, str(number)))
    elif keys[-1] == "parts":
        yield f"{_label(keys)} were {len(old or ())}, are now {len(new or ())}"
    elif _are_files(old) and _are_files(new) and len(old) == len(new):
        for old_file, new_file in zip(old, new, strict=True):
            yield from _changes(old_file, new_file, keys)
    elif len(keys) == 1:
        yield f"{_label(keys)} is {'new' if old is None else 'gone'}"
    else:
        yield f"{_label(keys)} was {_shown(old)}, is now {_shown(new)}"


def _is_file(value: Any) -> bool:
    return isinstance(value, dict) and "sha256" in value


def _are_files(value: Any) -> bool:
    return isinstance(value, list) and all(map(_is_file, value))


def _label(keys: tuple[str, ...]) -> str:
    return f"[{keys[0]}] {'.'.join(keys[1:])}".rstrip()


def _shown(value: Any) -> str:
    if _is_file(value):
        return str(value.get("name", "the scan given in Python"))
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value[:_MOST]))}{', …' * (len(value) > _MOST)}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "unset" if value is None else json.dumps(value)
