"""The tables [build], [solver], [cluster] and [optimize]."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from gflux.case import keys
from gflux.case.keys import CaseTable, added_key, interval, key, quantity, whole
from gflux.case.outputs import position
from gflux.errors import InputError, suggestion
from gflux.scan.names import role_named
from gflux.solver.roles import HEATING, ROLES

TOLERANCES = (1e-8, 10.0)
CLUSTER_KINDS = ("slurm", "pbs", "sge", "lsf", "oar", "moab", "htcondor", "local")


@dataclass(frozen=True)
class Walls(CaseTable):
    """Insulating planes, in m. `bottom` is negative, from the first layer's top."""

    title = "[build] walls"

    x: tuple[float, float] | None = key(interval(position))
    y: tuple[float, float] | None = key(interval(position))
    bottom: float | None = key(position)

    def _finish(self) -> None:
        for axis in self._given("x", "y"):
            low, high = getattr(self, axis)
            if low == high:
                raise InputError(f"{self._at(axis)}: both walls are at {low:g} m")
        if self.bottom is not None and self.bottom >= 0:
            raise InputError(
                f"{self._at('bottom')}: must be negative, as it is measured from the first "
                f"layer's top; got {self.bottom:g} m"
            )


@dataclass(frozen=True)
class Build(CaseTable):
    """What surrounds the scan. `Case.read_bulk_temperature` reads the file named here."""

    title = "[build]"

    bulk_temperature: Path | None = key(keys.path)
    walls: Walls = key(Walls.of, Walls())


def _tolerance(value: Any, where: str) -> float:
    kelvin: float = quantity("temperature difference", "positive")(value, where)
    low, high = TOLERANCES
    if not low * (1 - 1e-9) <= kelvin <= high * (1 + 1e-9):
        raise InputError(f"{where}: must be from {low:g} K to {high:g} K, got {keys.shown(value)}")
    return kelvin


@dataclass(frozen=True)
class Solver(CaseTable):
    """The error allowed in each temperature, in K, and order tables other than gflux's own."""

    title = "[solver]"

    tolerance: float = key(_tolerance, 0.1)
    tables: Path | None = key(keys.path)


def _kind(value: Any, where: str) -> str:
    kind = keys.lower_word(value, where)
    if kind not in CLUSTER_KINDS:
        hint = suggestion(kind, CLUSTER_KINDS)
        raise InputError(f"{where}: unknown kind {keys.shown(value)}; {hint}")
    return kind


@dataclass(frozen=True)
class Cluster(CaseTable):
    """A batch queue. `options` holds the table's other keys, for that kind's cluster class."""

    title = "[cluster]"

    kind: str = key(_kind)
    jobs: int = key(whole(1, 100_000), 1)
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, value: Any, where: str = "") -> Self:
        if isinstance(value, cls):
            return value
        options = keys.lower_keys(value, cls.title)
        return cls(options.pop("kind", None), options.pop("jobs", 1), options)

    def _finish(self) -> None:
        if self.kind is None:
            raise InputError(f"[cluster]: give kind, one of {', '.join(CLUSTER_KINDS)}")


def _roles(value: Any, where: str) -> tuple[str, ...]:
    listed = keys.items(value, where, "a list of roles") if keys.is_list(value) else [value]
    found = []
    for word in (keys.word(entry, where) for entry in listed):
        role = role_named(word)
        if role is None:
            raise InputError(f"{where}: unknown role {keys.shown(word)}; {suggestion(word, ROLES)}")
        if role == HEATING:
            raise InputError(f"{where}: a heating pass is not meant to melt, so it is never tuned")
        found.append(ROLES[role])
    return tuple(found)


@dataclass(frozen=True)
class Optimize(CaseTable):
    """The goals of `gflux optimize` (K, m), and `(low, high)` for each free parameter."""

    title = "[optimize]"

    max_temperature: float | None = key(quantity("temperature", "positive"))
    melt_depth: float | None = key(quantity("length", "positive", (1e-7, 0.02)))
    power: tuple[float, float] | None = key(interval(quantity("power", "zero or more")))
    speed: tuple[float, float] | None = key(interval(quantity("speed", "positive", (1e-4, 2e4))))
    sigma: tuple[float, float] | None = key(interval(quantity("length", "positive", (1e-6, 0.02))))
    dwell: tuple[float, float] | None = key(interval(quantity("time", "positive", (1e-9, 10))))
    segment_length: float = key(quantity("length", "positive", (1e-6, 1)), 0.25e-3)
    max_interlayer_temperature: float | None = added_key(quantity("temperature", "positive"))
    order: bool | None = added_key(keys.flag)
    extra_time: float | None = added_key(quantity("number", "zero or more", (0, 2)))
    power_step: float | None = added_key(quantity("power", "positive"))
    roles: tuple[str, ...] | None = added_key(_roles)

    @property
    def sets_beam(self) -> bool:
        """Whether there is a goal for the free parameters."""
        return self.max_temperature is not None or self.melt_depth is not None

    @property
    def spare_time(self) -> float:
        """The share by which `order` may lengthen a layer's scan."""
        return 0.2 if self.extra_time is None else self.extra_time
