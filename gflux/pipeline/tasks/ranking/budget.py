"""How much of a run to do: a time, or a share of the work."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from gflux.errors import InputError
from gflux.units import to_si

_ROUNDS = 4  # of a share; each learns from those before
_GROWTH = 3  # of a timed round's work over that of all before it, at most
_OF_TIME_LEFT = 0.6  # that a round is to take, as its tasks may be slower than the last


class Allowance(NamedTuple):
    """A round's work in rough CPU seconds: it takes tasks until it has the `usual`, within `most`.

    It has the `fewest` tasks whatever they cost.
    """

    usual: float
    most: float
    fewest: int


@dataclass
class Spent:
    """The rough CPU seconds of the rounds so far."""

    work: float = 0.0


@dataclass(frozen=True)
class Budget:
    """A `share` of all the work, or so many `seconds` on the clock since it `began`."""

    share: float = math.inf
    seconds: float = math.inf
    began: float = field(default_factory=time.monotonic)

    @classmethod
    def parse(cls, given: str | float | None) -> "Budget | None":
        """From "10%", "5 min" or a number of seconds."""
        if given is None:
            return None
        wanted = f'budget: expected a time such as "5min" or a share such as "10%", got {given!r}'
        is_share = isinstance(given, str) and given.strip().endswith("%")
        try:
            number = str(given).strip().removesuffix("%").replace(",", ".")
            amount = float(number) if is_share else to_si(given, "time", "budget")
        except (InputError, ValueError):
            raise InputError(wanted) from None
        if not 0 < amount <= (100 if is_share else math.inf):
            raise InputError(f"{wanted}; it must be above 0, and a share at most 100%")
        return cls(share=amount / 100) if is_share else cls(seconds=amount)

    def covers(self, left: float, total: float) -> bool:
        """Whether it is sure to be enough for the work that is `left` of the `total`."""
        return math.isfinite(self.share) and self.share * total >= left * (1 - 1e-9)

    def rounds(self, total: float, workers: int, spent: Spent) -> Iterator[Allowance]:
        """Each is asked for when the one before has ended, and `spent` counts it."""
        if math.isfinite(self.share):
            allowed = self.share * total
            while True:
                yield Allowance(allowed / _ROUNDS, allowed - spent.work, int(not spent.work))
        allowance = Allowance(0.0, 0.0, workers)
        while True:
            before = spent.work
            start = time.monotonic()
            yield allowance
            now = time.monotonic()
            rate = (spent.work - before) / max(now - start, 1e-3)
            most = rate * (self.began + self.seconds - now)
            allowance = Allowance(min(_GROWTH * spent.work, _OF_TIME_LEFT * most), most, 0)
