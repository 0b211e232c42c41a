"""The errors and warnings that gflux shows to its users."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; commands exit with 2."""


class RunError(RuntimeError):
    """A run that started and could not finish; commands exit with 1."""


class GfluxWarning(UserWarning):
    """Something that may make a result differ from what the user meant."""


def warn(message: str) -> None:
    warnings.warn(message, GfluxWarning, stacklevel=3)


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Open the message of an InputError with a name, for code that does not know its file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def suggestion(name: str, known: Collection[str], listing: str = "choose from") -> str:
    """The nearest known name as a question, or else `listing` and all of them."""
    by_lower = {option.lower(): option for option in known}
    name = name.lower()[:100]
    near = get_close_matches(name, by_lower, n=1) or [
        option for option in by_lower if len(name) > 2 and (name in option or option in name)
    ]
    return f"did you mean {by_lower[near[0]]!r}?" if near else f"{listing} {', '.join(known)}"
