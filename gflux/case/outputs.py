"""The tables that say where and when temperatures are wanted."""

from dataclasses import dataclass
from typing import Any

from gflux.case import keys
from gflux.case.keys import CaseTable, added_key, flag, interval, key, quantity, whole
from gflux.case.scanning.settings import layer_range
from gflux.errors import InputError

_SHORTEST_SAMPLE_STEP = 1e-6  # m

position = quantity("length", usual=(0, 3))
_spacing = quantity("length", "positive", (1e-9, 0.1))
_step = quantity("time", "positive")
_moment = quantity("time", "zero or more")


def _height(value: Any, where: str) -> float:
    z: float = quantity("length", usual=(0, 1))(value, where)
    if z > 0:
        raise InputError(
            f"{where}: z = {keys.shown(value)} is above the surface; "
            "0 is the top of the layer being scanned, and below it z is negative"
        )
    return z + 0.0  # turns -0.0 into 0.0


def _spacings(value: Any, where: str) -> tuple[float, ...]:
    if not keys.is_list(value):
        return (_spacing(value, where),) * 3
    steps = keys.items(value, where, "one spacing or [dx, dy, dz]", 3)
    return tuple(_spacing(step, where) for step in steps)


def _sample_step(value: Any, where: str) -> float:
    step: float = quantity("length", "positive", (0, 0.1))(value, where)
    if step < _SHORTEST_SAMPLE_STEP * (1 - 1e-9):
        raise InputError(
            f"{where}: {keys.shown(value)} puts the samples closer than the limit of "
            f"{_SHORTEST_SAMPLE_STEP * 1e6:g} µm; check the unit"
        )
    return step


def _times(value: Any, where: str) -> tuple[float, ...]:
    times = keys.items(value, where, "at least one time") if keys.is_list(value) else [value]
    return tuple(sorted({_moment(time, where) for time in times}))


def _points(value: Any, where: str) -> tuple[tuple[float, float, float], ...]:
    points = []
    for number, point in enumerate(keys.items(value, where, "[[x, y, z], ...]"), 1):
        place = f"{where}, point {number}"
        x, y, z = keys.items(point, place, "[x, y, z] inside the list of points", 3)
        points.append((position(x, place), position(y, place), _height(z, place)))
    return tuple(points)


def _check_order(title: str, start: float | None, stop: float | None) -> None:
    if start is not None and stop is not None and stop < start:
        raise InputError(f"{title} stop: {stop:g} s is before start, {start:g} s")


@dataclass(frozen=True)
class Grid(CaseTable):
    """The ends of each axis and `(dx, dy, dz)`, in m; None leaves the choice to gflux."""

    title = "[grid]"

    x: tuple[float, float] | None = key(interval(position, single=True))
    y: tuple[float, float] | None = key(interval(position, single=True))
    z: tuple[float, float] | None = key(interval(_height, single=True))
    spacing: tuple[float, float, float] | None = key(_spacings)


@dataclass(frozen=True)
class Cube(CaseTable):
    """When frames are written, in s. Just one of the first three is set; `times` ascend."""

    title = "[cube]"

    steps_per_segment: int | None = key(whole(1))
    step: float | None = key(_step)
    times: tuple[float, ...] | None = key(_times)
    start: float | None = key(_moment)
    stop: float | None = key(_moment)
    layers: tuple[int, int] | None = key(layer_range)

    def _finish(self) -> None:
        self._at_most_one("steps_per_segment", "step", "times")
        if not self._given("steps_per_segment", "step", "times"):
            raise InputError("[cube]: give one of steps_per_segment, step and times")
        if self.step is None and (limits := self._given("start", "stop")):
            raise InputError(f"[cube] {limits[0]}: goes only with step")
        _check_order(self.title, self.start, self.stop)


@dataclass(frozen=True)
class Maps(CaseTable):
    """Which maps are written. `events` adds every melting event, and implies `melt`."""

    title = "[maps]"

    peak: bool = key(flag)
    melt: bool = key(flag)
    events: bool = key(flag)
    layers: tuple[int, int] | None = key(layer_range)

    def _finish(self) -> None:
        if self.events and self.melt is False:
            raise InputError("[maps] events: needs melt = true")
        self._set("events", bool(self.events))
        self._set("melt", bool(self.melt or self.events))
        if self.peak is None:
            self._set("peak", not self.melt)


@dataclass(frozen=True)
class Probes(CaseTable):
    """Points `(x, y, z)` in m whose temperature is written every `step` s, `start` to `stop`."""

    title = "[probes]"

    points: tuple[tuple[float, float, float], ...] = key(_points)
    step: float = key(_step)
    start: float | None = added_key(_moment)
    stop: float | None = added_key(_moment)

    def _finish(self) -> None:
        if self.points is None:
            raise InputError('[probes]: give points, as in points = [["5 mm", "1 mm", 0]]')
        if self.step is None:
            raise InputError('[probes]: give step, as in step = "10 us"')
        _check_order(self.title, self.start, self.stop)


@dataclass(frozen=True)
class Along(CaseTable):
    """Samples at most `step` m apart along the path."""

    title = "[along]"

    step: float = key(_sample_step, 0.25e-3)
    layers: tuple[int, int] | None = key(layer_range)
