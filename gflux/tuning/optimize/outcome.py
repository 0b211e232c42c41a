"""What tuning achieved, and which goals it missed."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gflux.case.alloys.boiling import boiling_words
from gflux.case.settings import Optimize
from gflux.scan.scan import Scan
from gflux.solver.segments import Floats, Segments
from gflux.tuning.layout import aligned
from gflux.tuning.optimize.check import LayerCheck

CAP_SLACK = 5.0  # K
DEPTH_SLACK = 0.15  # of the wanted depth

_MISSES_SHOWN = 10
_UNLESS_BOILING = ("peak_temperature", "max_preheat", "max_interlayer_temperature")
_FIGURES = {
    "peak_temperature": ("peak temperature, K", 1, ".1f"),
    "min_depth": ("least depth, um", 1e6, ".1f"),
    "max_depth": ("greatest depth, um", 1e6, ".1f"),
    "mean_depth": ("mean depth, um", 1e6, ".1f"),
    "depth_spread": ("depth's standard deviation, um", 1e6, ".1f"),
    "melts_through": ("melts through to powder, %", 100, ".2f"),
    "max_preheat": ("worst preheat, K", 1, ".1f"),
    "max_interlayer_temperature": ("hottest between layers, K", 1, ".1f"),
    "scan_time": ("scan time, s", 1, ".5g"),
    "build_time": ("build time, s", 1, ".6g"),
    "energy": ("energy from the machine, J", 1, ".5g"),
    "segments": ("lit segments", 1, ",.0f"),
}


class Miss(NamedTuple):
    """A goal that one layer misses: the worst place (m) and value, and the share of places.

    The heat between layers has no place.
    """

    goal: str
    layer: int
    x: float | None
    y: float | None
    value: float
    wanted: float
    share: float

    def __str__(self) -> str:
        return self.in_words()

    def in_words(self, boiling: float | None = None) -> str:
        """`boiling` (K) is where temperatures end."""
        side, apart = (
            "above" if self.value > self.wanted else "below",
            abs(self.value - self.wanted),
        )
        unit, scale = ("um", 1e6) if self.goal == "melt_depth" else ("K", 1)
        text = (
            f"{self.goal}: layer {self.layer} has {self.value * scale:.1f} {unit}, "
            f"{apart * scale:.1f} {unit} {side} the goal"
        )
        if unit == "K" and (words := boiling_words(self.value, boiling, None)):
            text = f"{self.goal}: layer {self.layer} is {words}"
        if self.x is None or self.y is None:
            return f"{text}, under it as it starts, even after the longest wait"
        return (
            f"{text}, at x = {self.x * 1e3:.3f} mm, y = {self.y * 1e3:.3f} mm; "
            f"{self.share:.1%} of the points checked are too far {side}"
        )


@dataclass(frozen=True, eq=False)
class Tuned:
    """What `optimize` found: the `scan`, in the machine's power, and the goals that it misses.

    `before` and `after` hold the figures of docs/tuning.md in SI units, or None where one does
    not apply. A temperature above `boiling` (K) says only that the metal boils; without one,
    `liquidus` (K) tells which preheats may.
    """

    scan: Scan
    before: dict[str, float | None]
    after: dict[str, float | None]
    misses: list[Miss]
    boiling: float | None = None
    liquidus: float | None = None

    def to_dict(self) -> dict[str, Any]:
        misses = [miss._asdict() for miss in self.misses]
        figures = {"before": self.before, "after": self.after}
        return figures | {"misses": misses, "boiling": self.boiling}

    def __str__(self) -> str:
        rows = [["", "before", "after"]]
        for name, (label, _, _) in _FIGURES.items():
            if self.before[name] is not None or self.after[name] is not None:
                rows.append(
                    [label, *(self._shown(name, f[name]) for f in (self.before, self.after))]
                )
        return aligned(rows)

    def _shown(self, name: str, value: float | None) -> str:
        if value is None:
            return "-"
        liquidus = None if name == "peak_temperature" else self.liquidus
        if name in _UNLESS_BOILING and (words := boiling_words(value, self.boiling, liquidus)):
            return words
        return format(value * _FIGURES[name][1], _FIGURES[name][2])

    def shortfall(self) -> str:
        """The worst of the misses, one to a line."""
        worst = sorted(self.misses, key=lambda m: (m.goal, -abs(m.value - m.wanted)))
        lines = [miss.in_words(self.boiling) for miss in worst[:_MISSES_SHOWN]]
        if len(worst) > _MISSES_SHOWN:
            lines.append(f"and {len(worst) - _MISSES_SHOWN} more, which --json lists")
        return "\n".join(lines)


def misses_of(found: LayerCheck, goals: Optimize, layer: int) -> list[Miss]:
    tests: list[tuple[str, Floats, float, int, float]] = []
    if cap := goals.max_temperature:
        tests.append(("max_temperature", found.peaks, cap, 1, CAP_SLACK))
    if depth := goals.melt_depth:
        inner = found.depths[found.solid > depth]  # elsewhere no power could hold that depth
        tests += [("melt_depth", inner, depth, side, DEPTH_SLACK * depth) for side in (1, -1)]
    misses = []
    for goal, rows, wanted, side, slack in tests:
        excess = side * (rows[:, 2] - wanted)
        if len(rows) and (share := float(np.mean(~(excess <= slack)))) > 0:
            x, y, value = rows[excess.argmax()].tolist()
            misses.append(Miss(goal, layer, x, y, value, wanted, share))
    return misses


class LayerFigures(NamedTuple):
    """The few numbers of a layer that `figures` needs: first maxima, then sums. In SI units."""

    peak: float = -math.inf
    preheat: float = -math.inf
    interlayer: float = -math.inf
    minus_least_depth: float = -math.inf
    greatest_depth: float = -math.inf
    samples: float = 0.0
    depths: float = 0.0  # how many of the samples do not melt through
    depth_sum: float = 0.0
    depth_squares: float = 0.0
    scan_time: float = 0.0
    period: float = 0.0
    energy: float = 0.0
    segments: float = 0.0

    @classmethod
    def of(cls, found: LayerCheck, machine: Segments) -> "LayerFigures":
        depths, lit = found.depths[found.depths[:, 2] < found.solid, 2], machine.lit()
        return cls(
            peak=float(found.peaks[:, 2].max()),
            preheat=found.preheat,
            minus_least_depth=float(-depths.min(initial=np.inf)),
            greatest_depth=float(depths.max(initial=-np.inf)),
            samples=len(found.depths),
            depths=len(depths),
            depth_sum=float(depths.sum()),
            depth_squares=float(depths @ depths),
            scan_time=float(lit.end.max()),
            energy=float(lit.power @ lit.duration),
            segments=len(lit),
        )


def figures(layers: list[LayerFigures], has_part: bool) -> dict[str, float | None]:
    maxima = LayerFigures._fields.index("samples")
    whole = LayerFigures(*np.max(layers, axis=0)[:maxima], *np.sum(layers, axis=0)[maxima:])
    count, is_build = whole.depths or math.nan, len(layers) > 1
    mean = whole.depth_sum / count
    values = {
        "peak_temperature": whole.peak,
        "min_depth": -whole.minus_least_depth,
        "max_depth": whole.greatest_depth,
        "mean_depth": mean,
        "depth_spread": math.sqrt(abs(whole.depth_squares / count - mean**2)),
        "melts_through": 1 - whole.depths / whole.samples
        if has_part and whole.samples
        else math.nan,
        "max_preheat": whole.preheat,
        "max_interlayer_temperature": whole.interlayer if has_part and is_build else math.nan,
        "scan_time": whole.scan_time,
        "build_time": whole.period if is_build else math.nan,
        "energy": whole.energy,
        "segments": whole.segments,
    }
    return {name: float(v) if math.isfinite(v) else None for name, v in values.items()}
