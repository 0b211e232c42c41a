"""How one tolerance in kelvin is shared out among all the sources of error."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import inf, log, pi, sqrt
from typing import Any, NamedTuple

import numpy as np

from gflux.errors import InputError
from gflux.solver.beam_shape import ROUND, BeamShape, finest, is_round
from gflux.solver.jit.lanes import whole_lanes
from gflux.solver.medium import Medium
from gflux.solver.numerics.nodes import gauss_legendre
from gflux.solver.orders.tables import AXES, TIGHTEST, Orders, OrderTables
from gflux.solver.quadrature.stencils import stencils_for
from gflux.solver.segments import Floats, Segments, Singles

SHARES = {
    "quadrature": 0.35,
    "pruning": 0.1,
    "merging": 0.15,
    "arithmetic": 0.15,
    "storage": 0.25,
}
_STENCILS = 0.4  # of the quadrature's share, where the beam is not round
_EVENT_TOLERANCE = 0.3  # K; melting times need this much, whatever the user allows
_GENERATIONS = 32  # more merges than any heat goes through: each at least doubles its age
_SINGLE_ERROR = 1e-6  # of a float32 sum of puffs, relative to the sum of their peaks


@dataclass(frozen=True)
class Survey:
    """What bounds the rise of a whole build: energy (J), top power (W), the least σ in
    the plane and in depth (m), and the beam's shape, whose finest σ counts."""

    energy: float = 0.0
    power: float = 0.0
    sigma: float = inf
    depth_sigma: float = inf
    shape: BeamShape = ROUND

    def add(self, segments: Segments) -> "Survey":
        """The survey with one more layer."""
        lit = segments.lit()
        if not len(lit):
            return self
        # Ends come first among equal times, so rows that follow each other do not add up.
        order = np.argsort(np.concatenate([lit.end, lit.start]), kind="stable")
        power = np.cumsum(np.concatenate([-lit.power, lit.power])[order]).max()
        energy = float(np.sum(lit.power * lit.duration))
        sigma = float(finest(self.shape, lit.sigma.min()))
        return self.joined(Survey(energy, float(power), sigma, float(lit.depths().min())))

    def joined(self, later: "Survey") -> "Survey":
        """With the layers of another survey, of the same beam's shape."""
        return Survey(
            self.energy + later.energy,
            max(self.power, later.power),
            min(self.sigma, later.sigma),
            min(self.depth_sigma, later.depth_sigma),
            self.shape,
        )


def rise_bound(medium: Medium, survey: Survey, age: float = 0.0) -> float:
    """The most, in K, that all heat older than `age` (s) can add anywhere at any time.

    Nothing is hotter than the whole energy put on one spot, at top power and in the smallest
    beam, as late as possible. Every bound on a sum of errors is a fraction of this.
    """
    if survey.energy == 0:
        return 1.0
    roots = np.concatenate([[0.0], np.geomspace(1e-9, 1, 400)]) * sqrt(survey.energy / survey.power)
    ages = age + ((roots[1:] + roots[:-1]) / 2) ** 2
    density = np.ones_like(ages)
    sigmas = (survey.sigma, survey.sigma, survey.depth_sigma)
    for sigma, (low, high) in zip(sigmas, medium.walls.bounds(), strict=True):
        mirrors = 2 if np.isfinite([low, high]).any() else 1
        peak = 1 / np.sqrt(2 * pi * (sigma**2 + 2 * medium.diffusivity * ages))
        density *= mirrors * peak + 1 / (high - low)
    heating = survey.power * medium.diffusivity / medium.conductivity
    return float(heating * np.sum(density * np.diff(roots**2)))


def _table_level(rise: float, tolerance: float, shape: BeamShape) -> float:
    allowed = SHARES["quadrature"] * tolerance * (1 if is_round(shape) else 1 - _STENCILS)
    # The tables' measure is 2/π of the rise; the rest covers the youngest, untabled sliver.
    return float(np.clip(allowed / (0.75 * rise), TIGHTEST, 1e-3))


def table_tolerance(medium: Medium, survey: Survey, tolerance: float) -> float:
    """The TOL that order tables must reach for `tolerance` in K."""
    return _table_level(rise_bound(medium, survey), min(tolerance, _EVENT_TOLERANCE), survey.shape)


class QuadratureRule(NamedTuple):
    """Everything that kernels need to turn segments into puffs at one tolerance."""

    conductivity: float
    diffusivity: float
    reach: float  # heat further away than this many of its standard deviations is pruned
    sliver: float  # dimensionless ages below this are too few to need a table
    single_limit: float  # K; puffs whose peaks add up to less are summed in float32
    ends: tuple[float, ...]  # the last node of each of the tables' axes
    cuts: Singles  # (axis, node): their inner nodes, padded with infinity to whole lanes
    orders: Orders  # (depth, 1 + history_age, growth or flux_age, travel); the flux table first
    gauss: Floats  # (order, 2, node): nodes and weights on [0, 1]
    gauss_lanes: Singles  # the same, padded to whole lanes with nodes of no weight
    shape: BeamShape
    stencils: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """A medium and the accuracy that keeps one build within `tolerance` (K)."""

    medium: Medium
    survey: Survey
    tolerance: float
    tables: OrderTables

    def __post_init__(self) -> None:
        needed = table_tolerance(self.medium, self.survey, self.tolerance)
        if self.tables.tolerance > needed * (1 + 1e-9):
            raise InputError(
                f"the order tables reach TOL {self.tables.tolerance:g}, but a tolerance of "
                f"{self.tolerance:g} K needs {needed:.1e}; build tighter ones, or name none"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.medium, self.survey, self.tolerance, self.tables)

    @cached_property
    def rise(self) -> float:
        """Bound on the rise, K."""
        return rise_bound(self.medium, self.survey)

    @property
    def shape(self) -> BeamShape:
        return self.survey.shape

    @property
    def event_tolerance(self) -> float:
        """The tolerance at which maps and pools are computed, K."""
        return min(self.tolerance, _EVENT_TOLERANCE)

    @property
    def old_width(self) -> float:
        """Heat that has spread by this standard deviation (m) counts as old."""
        return max(0.7e-3, 2 * self.survey.sigma if self.survey.energy else 0.0)

    @property
    def horizon(self) -> float:
        """The age (s) at which heat becomes old. Younger heat is never merged."""
        return self.old_width**2 / (2 * self.medium.diffusivity)

    @cached_property
    def old_rise(self) -> float:
        """Bound on the rise from old heat, K."""
        return rise_bound(self.medium, self.survey, self.horizon)

    @property
    def merge_error(self) -> float:
        """The relative error that one merge may make."""
        share = SHARES["merging"] * self.event_tolerance / (self.old_rise * _GENERATIONS)
        return float(np.clip(share, 1e-14, 1e-5))

    @property
    def rounding(self) -> float:
        """The error (K) that rounding bits away for storage may add to `frame_dtype`'s own."""
        return 0.6 * SHARES["storage"] * self.tolerance

    def frame_dtype(self, hottest_background: float) -> type[np.floating[Any]]:
        """float32 where it can hold every temperature within the tolerance, else float64."""
        error = 2.0**-24 * (self.rise + hottest_background)
        return np.float32 if error <= 0.4 * SHARES["storage"] * self.tolerance else np.float64

    def error_bounds(self) -> dict[str, float]:
        """Bound on each source of error, K."""
        bounds = {source: share * self.tolerance for source, share in SHARES.items()}
        return bounds | {"merging": SHARES["merging"] * self.event_tolerance}

    @cached_property
    def rule(self) -> QuadratureRule:
        """For temperatures."""
        return self._rule(self.tolerance)

    @cached_property
    def event_rule(self) -> QuadratureRule:
        """For maps, pools and merging."""
        return self.rule if self.tolerance <= _EVENT_TOLERANCE else self._rule(_EVENT_TOLERANCE)

    def shape_rule(self, melting_rise: float) -> QuadratureRule:
        """For the shape of the liquidus, which lies `melting_rise` (K) above the background."""
        return self._rule(max(1e-3 * melting_rise, self.event_tolerance))

    def _rule(self, tolerance: float) -> QuadratureRule:
        level = _table_level(self.rise, tolerance, self.shape)
        orders = _packed(self.tables, self.tables.level_for(level))
        axes = [getattr(self.tables, axis) for axis in AXES]
        cuts = np.full((len(axes), whole_lanes(max(map(len, axes)))), inf, np.float32)
        for row, nodes in zip(cuts, axes, strict=True):
            row[: len(nodes) - 2] = nodes[1:-1]
        # What lies beyond the reach is at most exp(−reach²/2) of the bound, all of it together.
        reach = sqrt(2 * log(max(self.rise / (SHARES["pruning"] * tolerance), 1e3)))
        return QuadratureRule(
            float(self.medium.conductivity),
            float(self.medium.diffusivity),
            reach,
            0.1 * level,
            SHARES["arithmetic"] * tolerance / _SINGLE_ERROR,
            tuple(float(nodes[-1]) for nodes in axes),
            cuts,
            orders,
            *_gauss_rules(int(orders.max())),
            self.shape,
            stencils_for(self.shape, level * 0.75 * _STENCILS / (1 - _STENCILS)),
        )


def _packed(tables: OrderTables, level: int) -> Orders:
    flux, history = tables.cells(level)
    longest = max(flux.shape[1], history.shape[2])
    orders = np.ones((2, 1 + history.shape[1], longest, flux.shape[2]), dtype=np.uint8)
    orders[:, 0, : flux.shape[1]] = flux
    orders[:, 1:, : history.shape[2]] = history
    return orders


@cache
def _gauss_rules(highest: int) -> tuple[Floats, Singles]:
    rules = np.zeros((highest + 1, 2, whole_lanes(highest)))
    rules[:, 0] = 0.5
    for order in range(1, highest + 1):
        rules[order, :, :order] = gauss_legendre(order)
    return rules, rules.astype(np.float32)
