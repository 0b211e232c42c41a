"""Checks that a case's [optimize] table asks for something that can be tried."""

import warnings
from collections.abc import Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gflux.case.alloys.celsius import remedy
from gflux.case.case import Case
from gflux.case.settings import Optimize
from gflux.errors import GfluxWarning, InputError
from gflux.solver.roles import FILLING, ROLES
from gflux.solver.segments import Segments
from gflux.tuning.beam import require_liquidus
from gflux.tuning.optimize.path.bounds import dwell_factor, power_range
from gflux.tuning.optimize.path.tracks import Jumps, jumps_in


def goals_of(case: Case) -> Optimize:
    """The case's goals; the scan is not read."""
    goals = case.optimize
    where = case.where("[optimize]")
    if goals is None or not (goals.sets_beam or goals.order or goals.max_interlayer_temperature):
        raise InputError(
            f"{where}: give max_temperature, melt_depth, max_interlayer_temperature or order = true"
        )
    _check_bounds(goals, where)
    if goals.melt_depth is not None:
        require_liquidus(case, "[optimize] melt_depth")
    coldest = case.read_bulk_temperature()[1].min()
    for name, what in (
        ("max_temperature", "the temperature without the beam"),
        ("max_interlayer_temperature", "the plate's temperature"),
    ):
        if (cap := getattr(goals, name)) is not None and cap <= coldest:
            raise InputError(
                f"{where} {name}: {cap:g} K is not above {what}, {coldest:g} K; {remedy(cap)}"
            )
    if goals.max_interlayer_temperature and case.part is None:
        raise InputError(
            f"{where} max_interlayer_temperature: needs [part], which works out the heat between "
            "layers; add that table, even empty"
        )
    if goals.extra_time is not None and not goals.order:
        raise InputError(f"{where} extra_time: has no effect without order = true")
    return goals


def with_roles(goals: Optimize, present: Set[int], where: str) -> Optimize:
    """For a scan that has these roles. By default hatching and skins are tuned, if it has any."""
    if goals.roles is None:
        return replace(goals, roles=tuple(ROLES[n] for n in FILLING if n in present) or None)
    if present.isdisjoint(map(ROLES.index, goals.roles)):
        has = ", ".join(ROLES[role] for role in sorted(present))
        raise InputError(f"{where}: the scan has no {' or '.join(goals.roles)}, only {has}")
    return goals


def _check_bounds(goals: Optimize, where: str) -> None:
    free = [name for name in ("power", "speed", "sigma", "dwell") if getattr(goals, name)]
    if goals.sets_beam and not free:
        raise InputError(
            f"{where}: nothing is free; give bounds for power, speed, sigma or dwell, as in "
            'power = ["20 W", "200 W"]'
        )
    if free and not goals.sets_beam:
        message = f"{where} {free[0]}: stays as it is without max_temperature or melt_depth"
        warnings.warn(message, GfluxWarning, stacklevel=1)
    if goals.power and goals.power[1] == 0:
        raise InputError(f"{where} power: the upper bound must be above 0")
    if goals.power_step and not goals.power:
        raise InputError(f"{where} power_step: needs bounds for power")
    if goals.power and goals.power_step:
        low, high = power_range(goals.power, goals.power_step)
        if low > high:
            raise InputError(
                f"{where} power_step: no multiple of {goals.power_step:g} W lies from "
                f"{goals.power[0]:g} to {goals.power[1]:g} W"
            )


class LayerRules(NamedTuple):
    """What a worker needs to tell whether the goals suit a layer. `where` opens its messages."""

    goals: Optimize
    where: str
    jump_speed: float | None
    turn_time: float | None

    @classmethod
    def of(cls, case: Case, goals: Optimize) -> "LayerRules":
        return cls(goals, case.where("[optimize]"), case.scan.jump_speed, case.scan.turn_time)

    def warnings_for(self, segments: Segments) -> list[str]:
        """How its spots and jumps are treated. Raises `InputError` if the goals do not suit it."""
        goals = self.goals
        if (goals.speed or goals.dwell or goals.order) and _has_several_beams(segments):
            raise InputError(
                f"{self.where}: several beams run at once, so their timing must stay; "
                "free only power and sigma, and leave out order"
            )
        notes = []
        if goals.speed and not goals.dwell and (segments.lit().length == 0).any():
            notes.append(
                "[optimize] has bounds on speed but not on dwell, so a spot's dwell may change by "
                f"a factor of up to {dwell_factor(goals.speed):.3g} either way"
            )
        if goals.order and jumps_in(segments, self.jump_speed, self.turn_time) == Jumps():
            notes.append(
                "[optimize] order takes jumps to be instant, as nothing times them; "
                "give [scan] jump_speed"
            )
        return notes


def _has_several_beams(segments: Segments) -> bool:
    """Whether any segments run at the same time."""
    in_time = segments[np.argsort(segments.start, kind="stable")]
    return bool((in_time.start[1:] < in_time.end[:-1] - 1e-12).any())
