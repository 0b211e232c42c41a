"""What tuning achieved, and which goals it missed."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gflux.case.alloys.boiling import boiling_words
from gflux.case.settings import Optimize
from gflux.scan.scan import Scan
from gflux.solver.segments import Floats, Segments
from gflux.text.layout import aligned
from gflux.tuning.optimize.check import LayerCheck

CAP_SLACK = 5.0  # K
DEPTH_SLACK = 0.15  # of the wanted depth

_MISSES_SHOWN = 10
_UNLESS_BOILING = ("peak_temperature", "max_preheat", "max_interlayer_temperature")
_OWN_NOTE = "* by the tuner's own check; the other figures are those of `gflux run`"
# Each figure's label, the factor from SI units, and the format.
_FIGURES = {
    "peak_temperature": ("peak temperature, K *", 1, ".1f"),
    "max_depth": ("greatest depth, um", 1e6, ".1f"),
    "mean_depth": ("mean depth, um", 1e6, ".1f"),
    "min_depth": ("least depth within tracks, um *", 1e6, ".1f"),
    "depth_spread": ("spread of depth within tracks, um *", 1e6, ".1f"),
    "melts_through": ("melts through to powder, %", 100, ".2f"),
    "lack_of_fusion": ("lack of fusion, %", 100, ".2f"),
    "max_preheat": ("worst preheat, K", 1, ".1f"),
    "max_interlayer_temperature": ("hottest between layers, K", 1, ".1f"),
    "build_time": ("build time, s", 1, ".6g"),
    "scan_time": ("scan time, s *", 1, ".5g"),
    "energy": ("energy from the machine, J *", 1, ".5g"),
    "segments": ("lit segments *", 1, ",.0f"),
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
        side = "above" if self.value > self.wanted else "below"
        apart = abs(self.value - self.wanted)
        unit = "um" if self.goal == "melt_depth" else "K"
        scale = 1e6 if unit == "um" else 1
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
        return f"{aligned(rows)}\n{_OWN_NOTE}"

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
        for side in (1, -1):
            tests.append(("melt_depth", found.goal_depths, depth, side, DEPTH_SLACK * depth))
    misses = []
    for goal, rows, wanted, side, slack in tests:
        excess = side * (rows[:, 2] - wanted)
        if len(rows) and (share := float(np.mean(~(excess <= slack)))) > 0:
            x, y, value = rows[excess.argmax()].tolist()
            misses.append(Miss(goal, layer, x, y, value, wanted, share))
    return misses


class LayerFigures(NamedTuple):
    """The few numbers of a layer that `own_figures` needs, in SI units."""

    peak: float = -math.inf
    least_depth: float = math.inf
    depth_count: int = 0
    depth_sum: float = 0.0
    depth_squares: float = 0.0
    scan_time: float = 0.0
    energy: float = 0.0
    segments: int = 0

    @classmethod
    def of(cls, found: LayerCheck, machine: Segments) -> "LayerFigures":
        depths = found.depths[:, 2]
        lit = machine.lit()
        return cls(
            peak=float(found.peaks[:, 2].max(initial=-np.inf)),
            least_depth=float(depths.min(initial=np.inf)),
            depth_count=len(depths),
            depth_sum=float(depths.sum()),
            depth_squares=float(depths @ depths),
            scan_time=float(lit.end.max(initial=0)),
            energy=float(lit.power @ lit.duration),
            segments=len(lit),
        )


def own_figures(layers: list[LayerFigures]) -> dict[str, float | None]:
    """Those that a run's verdict does not have."""
    total = LayerFigures(*np.sum(layers, axis=0))
    count = total.depth_count or math.nan
    values = {
        "peak_temperature": max(layer.peak for layer in layers),
        "min_depth": min(layer.least_depth for layer in layers),
        "depth_spread": math.sqrt(
            abs(total.depth_squares / count - (total.depth_sum / count) ** 2)
        ),
        "scan_time": total.scan_time,
        "energy": total.energy,
        "segments": total.segments,
    }
    return {name: float(value) if math.isfinite(value) else None for name, value in values.items()}
