"""`gflux.optimize`: a case's scan, tuned to its goals and checked."""

import hashlib
import os
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from gflux.case.case import Case
from gflux.case.load import as_case
from gflux.case.settings import Optimize, Solver
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Threads, Workers, solver_session
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.part import PartPlan
from gflux.pipeline.plan.physics import model_of
from gflux.scan.scan import Layer, Scan
from gflux.solver.background import Background
from gflux.solver.history.past import Past
from gflux.solver.quadrature.model import Model, Survey
from gflux.tuning.optimize.batches import Batches
from gflux.tuning.optimize.check import Checker
from gflux.tuning.optimize.goals import check_suits, goals_of
from gflux.tuning.optimize.layers.ground import EndlessGround, Ground, PartGround
from gflux.tuning.optimize.layers.journal import Journal, check_folder
from gflux.tuning.optimize.outcome import LayerFigures, Miss, Tuned, figures
from gflux.tuning.optimize.path.bounds import DURATION, POWER, SIGMA, parameter_bounds
from gflux.tuning.optimize.task import Brief
from gflux.version import __version__

TOLERANCE = 0.3  # K, of the solver's part in tuning and checking

_SMALL = 20_000  # pieces: a scan with no more is tuned and checked more closely
_KEPT_SEGMENTS = 100_000  # a tuned scan with more stays on disk


def optimize(
    case: Case | str | os.PathLike[str],
    *,
    folder: str | os.PathLike[str] | None = None,
    client: Any = None,
    workers: int | None = None,
) -> Tuned:
    """Tune the scan of a case, or a case file, to the goals in its `[optimize]` table.

    The result has the tuned `scan`, for `write_scan` or another `Case`, the figures `before` and
    `after`, and `misses`, which is empty if every goal is met. Finished layers are kept in
    `folder`, from which a second call resumes; by default they go to a temporary one. `client`
    and `workers` are those of `simulate`. docs/tuning.md has the method.
    """
    place = None if folder is None else Path(folder)
    return tune(as_case(case), place, Placement(workers, client=client))


def tune(case: Case, folder: Path | None, placement: Placement) -> Tuned:
    goals, watcher = goals_of(case), current_watcher()
    placement = replace(placement, queue=case.cluster, where=case.where("[cluster]"))
    if folder is not None:
        check_folder(folder)
    with solver_session():
        overview = watcher.stage("scan", partial(_overview, case, goals))
        settings = replace(case, solver=Solver(TOLERANCE))
        tables = partial(model_of, settings, overview, Threads(placement.threads))
        brief = _brief(case, goals, overview, watcher.stage("tables", tables))
        journal = Journal(folder, _key(case, overview))
        with placement.start() as workers:
            ground = watcher.stage("shape", partial(_ground, case, overview, brief.model, workers))
            Batches(brief, overview, ground, journal, workers).run()
    result = _outcome(case, overview.scan, journal)
    watcher.conclude(f"{result}\n{result.shortfall()}".rstrip())
    return result


def _overview(case: Case, goals: Optimize) -> Overview:
    """With the solver's error bounds widened to all that tuning may make of each layer."""
    scan = case.read_scan()

    def admit(_scan: Scan, _index: int, layer: Layer) -> Survey:
        check_suits(case, goals, layer.segments)
        lit = layer.segments.lit()
        values, low, high = parameter_bounds(lit, goals)
        low, high = np.minimum(values, low), np.maximum(values, high)
        strongest = scan.absorption.segments(
            replace(lit, power=high[:, POWER], sigma=low[:, SIGMA])
        )
        if scan.keyhole:  # less power, or another speed, changes the cavity
            strongest = replace(strongest, power=high[:, POWER], depth_sigma=None)
        energy = float(strongest.power @ high[:, DURATION])
        return replace(Survey(shape=scan.absorption.shape).add(strongest), energy=energy)

    overview = Overview(scan, Threads(1), admit)
    survey = reduce(Survey.joined, overview.measured)
    bounds = {name: getattr(survey, name) for name in ("energy", "power", "sigma", "depth_sigma")}
    overview.survey = replace(overview.survey, **bounds)
    return overview


def _brief(case: Case, goals: Optimize, overview: Overview, model: Model) -> Brief:
    is_small = overview.lit_length.sum() <= _SMALL * goals.segment_length
    step, absorption = goals.segment_length / (3 if is_small else 1), overview.scan.absorption
    checker = Checker(goals, case.material.liquidus, step, absorption.spot_factor)
    jumps = case.scan.jump_speed, case.scan.turn_time
    return Brief(goals, absorption, model, checker, jumps, is_large=not is_small)


def _key(case: Case, overview: Overview) -> str:
    """Of all that the tuned layers depend on."""
    parts = __version__, case.fingerprint(), overview.checksum(), repr(case.optimize)
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _ground(case: Case, overview: Overview, model: Model, workers: Workers) -> Ground:
    """Under the first layer. A part keeps the shape of the given path, however that is tuned."""
    if case.part is None:
        return EndlessGround(overview, model, Background(*case.read_bulk_temperature()), Past())
    plan = PartPlan(case, overview, len(overview))
    plan.trace(workers)
    return PartGround.first(plan, model)


def _outcome(case: Case, given: Scan, journal: Journal) -> Tuned:
    notes = [journal.note(index) for index in range(len(journal))]
    before, after = (
        figures([LayerFigures(*note[side]) for note in notes], case.part is not None)
        for side in ("before", "after")
    )
    misses = [Miss(*miss) for note in notes for miss in note["misses"]]
    is_small = (after["segments"] or 0) <= _KEPT_SEGMENTS
    layers, origin = list(journal) if is_small else journal, given if case.part else None
    scan = replace(given, layers=layers, tuned_from=origin)
    return Tuned(scan, before, after, misses, case.material.boiling, case.material.liquidus)
