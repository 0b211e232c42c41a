"""From a case and its scan to the solver's objects, and to the chain's course."""

import math
from functools import partial
from pathlib import Path

from gflux.case.case import Case
from gflux.errors import InputError
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Workers
from gflux.pipeline.layers.chain import Course
from gflux.pipeline.layers.state import EndlessState, Step
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.part.plan import PartPlan
from gflux.solver.medium import Medium, Walls
from gflux.solver.orders.files import load_tables, tables_for
from gflux.solver.orders.tables import OrderTables
from gflux.solver.quadrature.model import Model, table_tolerance

SLACK = 1e-12  # m: a point this near a wall is on it


def medium_of(case: Case) -> Medium:
    walls = case.build.walls
    unbounded = (-math.inf, math.inf)
    bottom = -math.inf if walls.bottom is None else walls.bottom
    return Medium(
        case.material.conductivity,
        case.material.diffusivity,
        Walls(x=walls.x or unbounded, y=walls.y or unbounded, bottom=bottom),
    )


def check_inside(case: Case, what: str, axis: str, low: float, high: float) -> None:
    """Refuse `what`, which spans `low` to `high` along x or y, if it lies beyond a wall."""
    walls = getattr(case.build.walls, axis)
    if walls and (low < walls[0] - SLACK or high > walls[1] + SLACK):
        reach = low if low < walls[0] - SLACK else high
        raise InputError(
            f"{case.where('[build] walls')}: {what} reaches {axis} = {reach * 1e3:g} mm, beyond "
            f"the walls at {walls[0] * 1e3:g} and {walls[1] * 1e3:g} mm"
        )


def floor_of(case: Case, overview: Overview, index: int) -> float:
    """The z of the insulating bottom while a layer is scanned; -inf without one."""
    bottom = case.build.walls.bottom
    return -math.inf if bottom is None else bottom - float(overview.z[index] - overview.z[0])


def check_above(case: Case, what: str, z: float, floor: float) -> None:
    if z < floor - SLACK:
        raise InputError(
            f"{case.where('[build] walls')}: {what} reaches z = {z * 1e3:g} mm, below the bottom "
            f"at {floor * 1e3:g} mm"
        )


def model_of(case: Case, overview: Overview, workers: Workers) -> Model:
    """The solver's model, with the case's own tables, shipped ones or ones built by `workers`."""
    check_inside(case, "the scan", "x", *overview.box[:2])
    check_inside(case, "the scan", "y", *overview.box[2:])
    medium = medium_of(case)
    tolerance = case.solver.tolerance
    needed = table_tolerance(medium, overview.survey, tolerance)
    if case.solver.tables is None:
        tables = tables_for(needed, build=partial(_build_tables, workers))
    else:
        tables = _own_tables(case.solver.tables, needed, case.where("[solver] tables"))
    return Model(medium, overview.survey, tolerance, tables)


def _build_tables(workers: Workers, tolerance: float) -> OrderTables:
    from gflux.solver.orders.sweep import build_orders

    current_watcher().say(f"building order tables for TOL = {tolerance:g}; they will be cached")
    return build_orders(tolerance, map=workers.map)


def _own_tables(path: Path, needed: float, where: str) -> OrderTables:
    try:
        tables = load_tables(path)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if tables.tolerance > needed:
        raise InputError(
            f"{where}: {path} has TOL = {tables.tolerance:g}, but this tolerance needs "
            f"{needed:.2g} or less; build tighter tables, or leave the key out"
        )
    return tables


def course_of(overview: Overview, model: Model, part: PartPlan | None) -> Course:
    """The chain's way through the scan, in endless solid or in a traced part."""

    def step(index: int) -> Step:
        slabs = part.slabs(index) if part else ()
        if not index:
            return Step(0.0, 0.0, slabs)
        return Step(float(overview.period[index - 1]), overview.thickness(index - 1), slabs)

    first = part.bare_plate() if part else EndlessState()
    return Course(overview.source, model, first, step, overview.lit_count.tolist())
