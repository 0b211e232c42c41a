"""The names of parts, and what a name says of a role."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from gflux.solver.roles import CONTOUR, DOWNSKIN, HATCH, HEATING, SUPPORT, UPSKIN

LONGEST_NAME = 200  # characters

# As other programs and people spell them, without blanks. gflux's own names come first.
ROLE_WORDS = {
    HATCH: ("hatch", "hatching", "hatches", "infill", "fill", "filling", "core", "volume", "bulk"),
    CONTOUR: ("contour", "contours", "outline", "border", "boundary", "perimeter"),
    DOWNSKIN: ("downskin", "downfacing"),
    UPSKIN: ("upskin", "upfacing", "topskin"),
    SUPPORT: ("support", "supports"),
    HEATING: ("heating", "preheat", "preheating", "postheat", "postheating"),
}

_SUPPORTS_OF = re.compile(r"(?is)(.+?)[ _.-]+(?:s|supp?|supports?)|(?:s|supports?)[ _.-]+(.+)")


def _letters(text: str) -> str:
    return re.sub(r"[\W\d_]", "", text.casefold())


def role_named(word: str) -> int | None:
    """The role that a word such as "Down-skin" or "contour 2" is the name of."""
    return next((role for role, words in ROLE_WORDS.items() if _letters(word) in words), None)


def role_mentioned(name: str) -> int | None:
    """The role that a free name such as "supportfilling" hints at, unless its lines tell that."""
    for role in (HEATING, SUPPORT, DOWNSKIN, UPSKIN):
        if any(word in _letters(name) for word in ROLE_WORDS[role]):
            return role
    return None


def supported_by(name: str, others: Collection[str]) -> str | None:
    """That one of `others` whose supports are named so: arm_s, arm_supports and s_arm are arm's."""
    match = _SUPPORTS_OF.fullmatch(name)
    base = match and (match[1] or match[2]).casefold()
    return next((other for other in others if other.casefold() == base), None)


def tidy_name(name: str) -> str:
    """On one line, with only characters that print."""
    name = unicodedata.normalize("NFC", name)  # macOS stores accents apart from their letters
    printable = "".join(character if character.isprintable() else " " for character in name)
    return " ".join(printable.split())[:LONGEST_NAME]


def numbered(names: Sequence[str], taken: Collection[str] = ()) -> list[str]:
    """The names, with _1, _2 and so on after those that repeat or are `taken`."""
    counts = Counter([*names, *taken])
    last: Counter[str] = Counter()
    found = []
    for name in names:
        own = name
        while counts[name] > 1 and own in counts:
            last[name] += 1
            own = f"{name}_{last[name]}"
        found.append(own)
    return found
