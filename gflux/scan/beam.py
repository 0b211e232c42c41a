"""From a file's moves to timed segments: missing parameters, overrides, jumps and clocks."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from gflux.errors import InputError, suggestion
from gflux.scan.limits import MAX_BEAMS, MIN_SPEED
from gflux.scan.moves import Mask, Moves, compact
from gflux.solver.segments import LABELS, Floats, Segments
from gflux.units import to_si

Quantity = float | str

SIGMAS_PER_SIZE = {"sigma": 1.0, "d4sigma": 4.0, "fwhm": math.sqrt(8 * math.log(2))}
BEAM_KEYS = ("power", "speed", *SIGMAS_PER_SIZE)
_DARK_SIGMA = 1e-4
_NO_TURN = 2e-7  # m: so short a step is rounding, or what is left of a pause in a CLI file


def quantity(value: object, kind: str, where: str, zero: bool = False, least: float = 0) -> float:
    """A setting that is above 0 (or `zero`) in SI units, or NaN for None.

    A length below `least`, like any speed below the limit, is surely in the wrong unit.
    """
    if value is None:
        return math.nan
    number = to_si(value, kind, where)
    if number < 0 or (number == 0 and not zero):
        raise InputError(f"{where}: must be {'0 or more' if zero else 'above 0'}, not {value!r}")
    least, unit = (MIN_SPEED, "m/s") if kind == "speed" else (least, "m")
    if 0 < number < least * (1 - 1e-9):
        raise InputError(
            f"{where}: {number:g} {unit} is too small, past the limit of {least * 1e6:g} "
            f"µ{unit}; check its unit"
        )
    return number


def flag(value: object, where: str, default: bool = False) -> bool:
    word = str(default if value is None else value).strip().lower()
    if word not in ("true", "false"):
        raise InputError(f"{where}: expected true or false, got {value!r:.60}")
    return word == "true"


def count(value: object, where: str, most: int) -> int:
    """A whole number from 1 to `most`; 1 for None."""
    number = 1 if value is None else value
    if isinstance(number, bool) or not isinstance(number, Integral) or not 1 <= int(number) <= most:
        raise InputError(f"{where}: must be a whole number from 1 to {most}, not {value!r:.60}")
    return int(number)


def check_keys(table: object, known: Collection[str], where: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: must be a table with some of the keys {', '.join(known)}")
    for key in table:
        if key not in known:
            hint = suggestion(str(key), known, "the keys are")
            raise InputError(f"{where}: unknown key {key!r}; {hint}")


@dataclass(frozen=True)
class Beam:
    """Power (W), speed (m/s) and standard deviation (m); NaN where not set."""

    power: float = math.nan
    speed: float = math.nan
    sigma: float = math.nan

    @classmethod
    def parse(cls, given: Mapping[str, object], where: str = "") -> "Beam":
        """From power, speed and one of sigma, d4sigma and fwhm, with or without units."""
        check_keys(given, BEAM_KEYS, where.rstrip("."))
        sizes = [key for key in SIGMAS_PER_SIZE if given.get(key) is not None]
        if len(sizes) > 1:
            raise InputError(f"{where}{' and '.join(sizes)} each set the spot size; give one")
        size = sizes[0] if sizes else "sigma"
        return cls(
            quantity(given.get("power"), "power", f"{where}power"),
            quantity(given.get("speed"), "speed", f"{where}speed"),
            quantity(given.get(size), "length", where + size) / SIGMAS_PER_SIZE[size],
        )

    def sets(self, name: str) -> bool:
        return not math.isnan(getattr(self, name))

    def put_on(self, moves: Moves, rows: Mask) -> Moves:
        """The moves, with what this beam sets in place of those rows' own."""
        own = {key: value for key, value in vars(self).items() if self.sets(key)}
        own |= {"duration": np.nan} if self.sets("speed") else {}
        own |= {"scale": 1.0} if self.sets("power") else {}
        changed = {key: np.where(rows, value, getattr(moves, key)) for key, value in own.items()}
        return replace(moves, **changed)


def _where(rows: np.ndarray, value: float, column: Floats) -> Floats:
    return column if math.isnan(value) else np.where(rows, value, column)


def completed(moves: Moves, fallback: Beam, override: Beam) -> Moves:
    """The moves with `fallback` where they lack a value, and `override` on every lit one."""
    on = moves.powered
    power = _where(np.isnan(moves.power), fallback.power, moves.power)
    power = np.where(on, _where(on, override.power, power * moves.scale), 0.0)
    line = on & moves.moving & (moves.duration != 0)
    untimed = line & np.isnan(moves.speed) & np.isnan(moves.duration)
    sigma = _where(np.isnan(moves.sigma), fallback.sigma, moves.sigma)
    return replace(
        moves,
        power=power,
        scale=np.where(np.isnan(power), moves.scale, 1.0),
        speed=_where(line, override.speed, _where(untimed, fallback.speed, moves.speed)),
        duration=np.where(line & override.sets("speed"), np.nan, moves.duration),
        sigma=_where(np.ones_like(on), override.sigma, sigma),
    )


def beams(moves: Moves) -> list[Moves]:
    """The moves of each beam."""
    if not len(moves) or (moves.beam == moves.beam[0]).all():
        return [moves]
    numbers = np.unique(moves.beam)
    if len(numbers) > MAX_BEAMS:
        raise InputError(f"a layer has {len(numbers)} beams, past the limit of {MAX_BEAMS}")
    return [moves[moves.beam == number] for number in numbers]


def with_jumps(moves: Moves, jump_speed: float, turn_time: float = 0.0) -> Moves:
    """One beam's moves without the rows that take no time, and with its jumps timed, if at all."""
    time = moves.time
    untimed = ~moves.powered & np.isnan(time)
    if untimed.any():
        moves = _with_travel_timed(moves, untimed, jump_speed, turn_time)
        time = moves.time
    is_kept = (time > 0) | (np.isnan(time) & moves.powered) | ~np.isnan(moves.start)
    if turn_time:  # Travel that takes no time stays, so that no second turn is put in its place.
        is_kept |= untimed
    speed = np.fmin(jump_speed, np.inf) if turn_time else jump_speed
    moves = insert_jumps(moves if is_kept.all() else moves[is_kept], speed, turn_time)
    is_instant = (moves.duration == 0) & np.isnan(moves.start)
    return moves[~is_instant] if is_instant.any() else moves


def _with_travel_timed(moves: Moves, untimed: Mask, jump_speed: float, turn_time: float) -> Moves:
    """Dark lines without a speed at `jump_speed`, and the first of each run with a turn."""
    moves = replace(moves, speed=_where(untimed, jump_speed, moves.speed))
    if not turn_time:
        return moves
    turns = untimed & ~np.append(False, untimed[:-1])
    time = np.nan_to_num(moves.time) + turns * turn_time
    return replace(moves, duration=np.where(untimed, time, moves.duration))


def insert_jumps(
    moves: Moves, speed: ArrayLike, delay: ArrayLike = 0.0, to_pauses: bool = False
) -> Moves:
    """Add a dark line wherever a beam is moved between rows.

    `speed` (m/s, NaN for no jump) and `delay` (s) are one value, or that of the row jumped to.
    A pause at a jump's target is taken as the time of that jump, unless `to_pauses` is set.
    """
    if not (compact(np.atleast_1d(np.asarray(speed, float))) > 0).any():
        return moves
    speeds, delays = np.broadcast_to(speed, len(moves)), np.broadcast_to(delay, len(moves))
    by_beam = np.argsort(moves.beam, kind="stable")
    in_order = moves[by_beam] if compact(moves.beam).any() else moves
    before, after = in_order[:-1], in_order[1:]
    distance = np.hypot(after.x0 - before.x1, after.y0 - before.y1)
    jumps = (distance > 0) & (after.powered | after.moving | to_pauses) & np.isnan(after.start)
    at = np.flatnonzero(jumps & (before.beam == after.beam) & (speeds[by_beam[1:]] > 0))
    target = by_beam[1:][at]
    ends = before.x1[at], before.y1[at], after.x0[at], after.y0[at]
    duration = distance[at] / speeds[target] + delays[target] * (distance[at] > _NO_TURN)
    as_target = {name: getattr(after, name)[at] for name in ("sigma", *LABELS)}
    added = Moves.of(*ends, duration=duration, power=0, **as_target)
    return moves.inserted(target, added)


def clock(moves: Moves) -> tuple[Floats, Floats]:
    """Start and end of each of one beam's rows, s. Rows that follow each other share a float."""
    time, stated = np.nan_to_num(moves.time), ~np.isnan(moves.start)
    end = np.cumsum(time)
    if not stated.any():
        return np.concatenate([[0.0], end[:-1]])[: len(end)], end
    end = np.where(stated, moves.start + time, end)
    edges = np.append(np.flatnonzero(stated), len(time))
    for run in np.flatnonzero(np.diff(edges) > 1):
        first, last = edges[run], edges[run + 1]
        end[first:last] = np.cumsum(np.append(end[first], time[first + 1 : last]))
    start = np.where(stated, moves.start, np.concatenate([[0.0], end[:-1]]))
    meets = (np.abs(end[:-1] - start[1:]) <= 8 * np.spacing(start[1:])) & (start[1:] > start[:-1])
    end[:-1] = np.where(meets, start[1:], end[:-1])
    return start, end


def timed(moves: Moves, jump_speed: float = math.nan, turn_time: float = 0.0) -> Segments:
    """Completed moves as segments. Each beam's clock starts at 0."""
    parts = []
    for own in beams(moves):
        own = with_jumps(own, jump_speed, turn_time)
        start, end = clock(own)
        sigma = own.sigma
        if (unknown := np.isnan(sigma)).any():
            sigma = np.where(unknown, _DARK_SIGMA if unknown.all() else np.nanmax(sigma), sigma)
        depth = None if np.isnan(compact(own.depth_sigma)).all() else own.depth_sigma
        labels = (getattr(own, name) for name in LABELS)
        stated = (column.astype(np.int16) if compact(column).any() else None for column in labels)
        ends = own.x0, own.y0, own.x1, own.y1
        rows = Segments(*ends, start, end, own.power, sigma, depth, *stated)
        parts.append(rows[end > start])
    return Segments.concatenate(parts)
