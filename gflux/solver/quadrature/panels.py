"""Where quadrature applies: the part of a row that reaches a box, cut into tabled panels.

An age here is the dimensionless s̄ = √(2κτ)/σ, and a length of time is a difference of s̄².
σ is the beam's finest; `stencils` gives the puffs of a beam that is not round their shape.
"""

import math
from typing import NamedTuple

from gflux.solver.beam_shape import extent, finest
from gflux.solver.jit.compiled import inlined_subkernel, subkernel
from gflux.solver.jit.lanes import WIDTH, Lanes, load, tally
from gflux.solver.orders.tables import BELOW, FLUX_DEPTH, SURFACE
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.rows import DEPTH, DEPTH_SIGMA, DONE_BY, END, POWER, SIGMA, START, X0, X1, Y0, Y1
from gflux.solver.segments import Box, Floats

_FLUX_AGE, _HISTORY_AGE, _GROWTH, _TRAVEL = range(4)

HALVINGS = 0.5 / math.log(2)  # of a Gaussian, one standard deviation out


@subkernel
def rows_between(rows: Floats, since: float, until: float) -> tuple[int, int]:
    """A range of `rows` that holds all that are lit at some time between the two."""
    return _count_below(rows, DONE_BY, since), _count_below(rows, START, until)


@subkernel
def _count_below(rows: Floats, column: int, value: float) -> int:
    """How many rows lie below `value` in a column that ascends."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        if rows[middle, column] < value:
            low = middle + 1
        else:
            high = middle
    return low


@inlined_subkernel
def within_box(rows: Floats, row: int, box: Box, margin: float) -> tuple[float, float]:
    """When a row enters and leaves `box` widened by `margin`; unbounded if it never does."""
    enters, leaves = -math.inf, math.inf
    start, duration = rows[row, START], rows[row, END] - rows[row, START]
    for origin, target, low, high in (
        (rows[row, X0], rows[row, X1], box[0] - margin, box[1] + margin),
        (rows[row, Y0], rows[row, Y1], box[2] - margin, box[3] + margin),
    ):
        if max(origin, target) < low or min(origin, target) > high:
            return math.inf, -math.inf
        if min(origin, target) < low or max(origin, target) > high:
            pace = duration / (target - origin)
            one, other = start + (low - origin) * pace, start + (high - origin) * pace
            enters, leaves = max(enters, min(one, other)), min(leaves, max(one, other))
    return enters, leaves


class Stretch(NamedTuple):
    """A part of a row, from its youngest point back along the path."""

    x: float  # m
    y: float
    dx: float  # the beam's travel in a unit of time, m
    dy: float
    sigma: float
    depth_sigma: float
    heating: float  # power over conductivity, K m
    age: float
    left: float  # how long it lasts; not positive if there is nothing of it
    pace: float  # 2v̄
    depth: int  # the tables' `depth` index
    flux_limit: float  # the last age of a flux panel


@inlined_subkernel
def reaching(
    rows: Floats,
    row: int,
    rule: QuadratureRule,
    time: float,
    since: float,
    until: float,
    box: Box,
    shallowest: float,
) -> Stretch:
    """What a row puts in between `since` and `until` that is within reach of `box` at `time`.

    Its panels will be accurate on the surface and at depths from `shallowest` (m) on; pass
    infinity for the surface alone.
    """
    oldest, newest = max(rows[row, START], since), min(rows[row, END], min(until, time))
    spot, depth_sigma, spreading = rows[row, SIGMA], rows[row, DEPTH_SIGMA], 2 * rule.diffusivity
    sigma = finest(rule.shape, spot)
    for _ in range(2):  # what is left of a row is younger, so it reaches less far
        if newest > oldest:
            margin = extent(rule.shape, spot, rule.reach, spreading * (time - oldest))
            enters, leaves = within_box(rows, row, box, margin)
            newest = min(newest, leaves)
            if enters <= oldest:
                break
            oldest = enters
    if not newest > oldest:
        return Stretch(0.0, 0.0, 0.0, 0.0, sigma, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 0.0)
    if rows[row, DEPTH] > 0:
        depth, flux_limit = BELOW, 0.0
    elif depth_sigma > 0:
        depth, flux_limit = BELOW, depth_sigma / (sigma * FLUX_DEPTH)
    else:
        depth = BELOW if shallowest < math.inf else SURFACE
        flux_limit = shallowest / (math.sqrt(2) * FLUX_DEPTH * sigma)
    per_second = spreading / (sigma * sigma)
    share = 1 / (per_second * (rows[row, END] - rows[row, START]))
    dx, dy = (rows[row, X1] - rows[row, X0]) * share, (rows[row, Y1] - rows[row, Y0]) * share
    lead = (rows[row, END] - newest) * per_second
    return Stretch(
        rows[row, X1] - dx * lead,
        rows[row, Y1] - dy * lead,
        dx,
        dy,
        sigma,
        depth_sigma,
        rows[row, POWER] / rule.conductivity,
        math.sqrt((time - newest) * per_second),
        (newest - oldest) * per_second,
        math.sqrt(2 * (dx * dx + dy * dy)) / sigma,
        depth,
        min(flux_limit, rule.ends[_FLUX_AGE]),
    )


@inlined_subkernel
def first_panel(stretch: Stretch, rule: QuadratureRule) -> tuple[int, float, Stretch]:
    """The order and the span of ages of a stretch's youngest panel, and the rest of the stretch."""
    x, y, dx, dy, sigma, depth_sigma, heating, age, left, pace, depth, flux_limit = stretch
    is_flux = age == 0 and flux_limit > rule.sliver
    is_sliver = not is_flux and age < 0.5 * rule.sliver
    limit = flux_limit if is_flux else rule.sliver if is_sliver else age * rule.ends[_GROWTH]
    width, widening = math.sqrt(1 + age * age), rule.ends[_TRAVEL] / pace
    step = min(min(left, (limit - age) * (limit + age)), widening * (2 * width + widening))
    last = math.sqrt(age * age + step)
    along = _cell(rule, _TRAVEL, pace * step / (width + math.sqrt(1 + age * age + step)))
    if is_sliver:
        order = 1
    elif is_flux:
        order = rule.orders[depth, 0, _cell(rule, _FLUX_AGE, last), along]
    else:
        aged, grown = _cell(rule, _HISTORY_AGE, age), _cell(rule, _GROWTH, last / age)
        order = rule.orders[depth, 1 + aged, grown, along]
    x, y = x - dx * step, y - dy * step
    rest = Stretch(
        x, y, dx, dy, sigma, depth_sigma, heating, last, left - step, pace, depth, flux_limit
    )
    return order, step / (age + last), rest


@inlined_subkernel
def _cell(rule: QuadratureRule, axis: int, value: float) -> int:
    """The cell of the order tables that holds `value` along one axis."""
    cell = 0
    for first in range(0, rule.cuts.shape[1], WIDTH):
        cell += tally(load(rule.cuts, (axis, first)) < value)
    return cell


@inlined_subkernel
def panel_lanes(
    stretch: Stretch, rule: QuadratureRule, order: int, span: float, first: int
) -> tuple[Lanes, Lanes, Lanes]:
    """A panel's puffs from node `first` on, each of which adds, with each of its images,

        weight / (V √D) · exp(−r² / 2V − z² / 2D),    V = σ² + spread,  D = depth_sigma² + spread

    at r and z from it, all in mm. Returns how far back in time they lie, spread and weight.
    """
    offset = span * load(rule.gauss_lanes, (order, 0, first))
    age, spot = stretch.age + offset, 1e6 * stretch.sigma**2
    scale = 1e3 * stretch.heating * spot * span * (2 * math.pi) ** -1.5
    weight = scale * age * load(rule.gauss_lanes, (order, 1, first))
    return offset * (stretch.age + age), spot * age * age + 1e-30, weight
