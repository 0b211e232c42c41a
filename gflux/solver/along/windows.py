"""Points grouped in place and time, so that each group's old heat is one small series."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from gflux.solver.background import PackedBackground, background_at
from gflux.solver.evaluate.old_heat import OldHeat, as_series, nodes_for, old_at, old_rise
from gflux.solver.evaluate.young_heat import YoungHeat, with_young_heat, young_at
from gflux.solver.history.heat import Heat
from gflux.solver.jit.compiled import subkernel
from gflux.solver.numerics.nodes import chebyshev
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.segments import Floats, Indices

T = TypeVar("T")

# A window costs about as much to make as this many nodes summed at one point each.
_NODES_SUMMED = 1.5e6
_WIDEST = 50  # old widths
_SPARE = 0.4  # old widths around a window's points, for those that are wanted later


class LocalHeat(NamedTuple):
    """All heat in one window, as kernels read it."""

    young: YoungHeat
    old: OldHeat
    background: PackedBackground


@subkernel
def temperature_at(
    heat: LocalHeat, x: float, y: float, z: float, time: float
) -> tuple[float, float]:
    """T = young + old + background (K) at a point (m) and a moment (s), and ∂T/∂z (K/m).

    The old heat must have been taken to this column, by `to_line` and `to_column`.
    """
    young = young_at(heat.young, x, y, z, time)
    old = old_at(heat.old, z, time)
    rest = background_at(heat.background, x, y, z, time)
    return young[0] + old[0] + rest[0], young[3] + old[3] + rest[3]


@dataclass(frozen=True, eq=False)
class Window:
    """The heat around the points numbered `members`, in order of time; old before `cut` s."""

    members: Indices
    heat: Heat
    cut: float
    old: OldHeat
    background: PackedBackground

    def do(self, rule: QuadratureRule, work: Callable[[LocalHeat], T]) -> T:
        """The result of `work`, a kernel, on this window's heat with the quadrature `rule`."""

        def with_all(young: YoungHeat) -> T:
            return work(LocalHeat(young, self.old, self.background))

        return with_young_heat(self.heat, self.heat.rows, rule, self.cut, with_all)


def windows(
    heat: Heat, points: Floats, floor: float, error: float, known: Sequence[Window] = ()
) -> list[Window]:
    """For `points` (4, n) of x, y, and the first and last time at which each may be wanted.

    They reach down to z = `floor` (m), and hold old heat to the relative `error`. Those that are
    `known` to do so are used again, for the points that they hold.
    """
    order = np.argsort(points[2], kind="stable")
    ordered = points[:, order]
    is_left = np.ones(len(order), bool)
    found = []
    for window in known:
        (left, right), (front, back), _, span = window.old.ends
        during = slice(*np.searchsorted(ordered[2], span))
        x, y, _, last = ordered[:, during]
        inside = (left <= x) & (x <= right) & (front <= y) & (y <= back) & (last <= span[1])
        inside &= is_left[during]
        is_left[during] &= ~inside
        found.append(replace(window, members=order[during][inside]))
    return [*found, *_new_windows(heat, points, order[is_left], floor, error)]


def _new_windows(
    heat: Heat, points: Floats, order: Indices, floor: float, error: float
) -> Iterator[Window]:
    """One for each horizon of time, cut in two in space until that no longer pays."""
    horizon = heat.model.horizon
    old_width = heat.model.old_width
    spare = _SPARE * old_width
    slots = (points[2, order] - points[2, order[:1]]) // horizon
    waiting = np.split(order, np.flatnonzero(np.diff(slots)) + 1)[::-1] if len(order) else []
    while waiting:
        members = waiting.pop()
        x, y, firsts, lasts = points[:, members]
        x_ends = np.array([x.min() - spare, x.max() + spare])
        y_ends = np.array([y.min() - spare, y.max() + spare])
        nodes = nodes_for(heat, (x_ends, y_ends, np.array([floor, 0.0])), error, old_width)
        summed = len(nodes[0]) * len(nodes[1]) * (len(members) + 200)
        widths = max(np.ptp(x_ends), np.ptp(y_ends)) / old_width
        if widths > _WIDEST or (widths > 1 + 2 * _SPARE and summed > _NODES_SUMMED):
            is_low = y < y_ends.mean() if np.ptp(y_ends) > np.ptp(x_ends) else x < x_ends.mean()
            waiting += [members[is_low], members[~is_low]]
            continue
        times = _moments(float(firsts[0]), float(lasts.max()) + 0.15 * horizon, horizon, error)
        cut = float(times[0] - horizon)
        old = as_series(old_rise(heat, times, cut, nodes), times, nodes)
        background = heat.background.packed_near((*x_ends, *y_ends), times[0], times[-1])
        yield Window(members, heat, cut, old, background)


def _moments(first: float, last: float, horizon: float, error: float) -> Floats:
    """Chebyshev points in time (s) that hold old heat to the relative `error`.

    Old heat is singular when it is put in, a `horizon` before `first`. So the error falls by the
    factor exp(acosh(1 + 2 horizon / span)) with each point.
    """
    span = max(last - first, 1e-3 * horizon)
    count = math.ceil(-math.log(error) / math.acosh(1 + 2 * horizon / span))
    return first + span * chebyshev(max(count, 3))
