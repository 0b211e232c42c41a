"""The grid: the case's own axes, and automatic ones where it gives none."""

import math
from dataclasses import dataclass

import numpy as np

from gflux.case.case import Case
from gflux.errors import InputError
from gflux.pipeline.plan.physics import check_above, check_inside, floor_of
from gflux.pipeline.plan.series import Outputs
from gflux.pipeline.plan.timeline import tidy
from gflux.solver.background import Background
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Floats

MAX_POINTS_ALONG = 1_000_000
MAX_POINTS_DOWN = 10_000

_POOL_MARGIN = 1.25


@dataclass(frozen=True, eq=False)
class Axes:
    """Ascending coordinates in m."""

    x: Floats
    y: Floats
    z: Floats

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.z), len(self.y), len(self.x)


def choose_axes(case: Case, outputs: Outputs, model: Model, background: Background) -> Axes:
    grid = case.grid
    overview = outputs.overview
    dx, dy, dz = grid.spacing or (_round_down(overview.sigma[0] / 2),) * 3
    width = depth = 0.0
    if "pool_time" in outputs.series and None in (grid.x, grid.y, grid.z):
        from gflux.pipeline.plan.largest_pool import largest_pool

        width, depth = largest_pool(case, outputs, model, background)
    margin = max(3 * overview.sigma[1], _POOL_MARGIN * width / 2 + max(dx, dy))
    x = grid.x or _around(overview.box[:2], margin, dx, case.build.walls.x)
    y = grid.y or _around(overview.box[2:], margin, dy, case.build.walls.y)
    first = min(layers[0] for layers in (outputs.map_layers, outputs.cube_layers) if layers)
    floor = floor_of(case, overview, first)
    z = grid.z or (max(floor, -dz * math.ceil(_POOL_MARGIN * depth / dz)), 0.0)
    check_inside(case, "the grid", "x", *x)
    check_inside(case, "the grid", "y", *y)
    check_above(case, "the grid", z[0], floor)
    return Axes(_axis(case, "x", x, dx), _axis(case, "y", y, dy), _axis(case, "z", z, dz))


def _round_down(length: float) -> float:
    """To two digits."""
    exponent = math.floor(math.log10(length) + 1e-9) - 1
    return float(f"{math.floor(length / 10.0**exponent + 1e-6)}e{exponent}")


def _around(
    ends: tuple[float, float], margin: float, spacing: float, walls: tuple[float, float] | None
) -> tuple[float, float]:
    """Whole multiples of the spacing, so that grids of different scans line up."""
    low = math.floor((ends[0] - margin) / spacing + 1e-6) * spacing
    high = math.ceil((ends[1] + margin) / spacing - 1e-6) * spacing
    return (max(low, walls[0]), min(high, walls[1])) if walls else (low, high)


def _axis(case: Case, name: str, ends: tuple[float, float], spacing: float) -> Floats:
    """Both ends, and points between them at most `spacing` apart."""
    steps = (ends[1] - ends[0]) / spacing
    limit = MAX_POINTS_DOWN if name == "z" else MAX_POINTS_ALONG
    if steps >= limit:
        raise InputError(
            f"{case.where('[grid]')}: {(ends[1] - ends[0]) * 1e3:g} mm along {name} at a spacing "
            f"of {spacing * 1e6:g} µm is {steps + 1:.3g} points, and the limit is {limit:,}; "
            "give a coarser spacing or a smaller range"
        )
    count = max(math.ceil(steps - 1e-6), ends[1] > ends[0]) + 1
    return tidy(np.linspace(*ends, count), max(map(abs, ends)))
