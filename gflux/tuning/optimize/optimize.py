"""`gflux.optimize`: a case's scan, tuned to its goals and checked."""

import hashlib
import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gflux.case.case import Case
from gflux.case.load import as_case
from gflux.case.settings import Optimize, Solver
from gflux.errors import GfluxWarning
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Workers, solver_session
from gflux.pipeline.layers.source import read_scan
from gflux.pipeline.layers.state import PartState
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.part.plan import PartPlan
from gflux.pipeline.plan.physics import course_of, model_of
from gflux.scan.scan import Layer, Scan
from gflux.solver.background import Background
from gflux.solver.quadrature.model import Model, Survey
from gflux.tuning.optimize.batches import PERCENTS, Batches
from gflux.tuning.optimize.goals import LayerRules, goals_of, with_roles
from gflux.tuning.optimize.layers.build import TunedBuild
from gflux.tuning.optimize.layers.folder import TunedLayers, TuningFolder, layer_name
from gflux.tuning.optimize.layers.waits import Waits
from gflux.tuning.optimize.outcome import Miss, Tuned, own_figures
from gflux.tuning.optimize.path.bounds import DURATION, POWER, SIGMA, parameter_bounds
from gflux.tuning.optimize.runs import run_figures
from gflux.tuning.optimize.task import Tuner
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
    `after`, and `misses`, which is empty if every goal is met. Finished work is kept in
    `folder`, from which a second call resumes; by default they go to a temporary one. `client`
    and `workers` are those of `simulate`. docs/tuning.md has the method.
    """
    place = None if folder is None else Path(folder)
    return tune(as_case(case), place, Placement(workers, client=client))


def tune(case: Case, path: Path | None, placement: Placement) -> Tuned:
    """In stages, which the current watcher calls. The work is kept in the folder at `path`."""
    goals = goals_of(case)
    folder = TuningFolder(path)
    watcher = current_watcher()
    placement = replace(placement, queue=case.cluster, where=case.where("[cluster]"))
    with solver_session(), ExitStack() as stack:
        # A queue's jobs are submitted only once the files have been found readable.
        start = cache(lambda: stack.enter_context(placement.start()))
        overview = watcher.stage("scan", partial(_overview, case, goals, start, placement.is_local))
        workers = start()
        given = overview.scan
        goals = with_roles(goals, overview.roles, case.where("[optimize] roles"))
        settings = replace(case, solver=Solver(TOLERANCE))
        model = watcher.stage("tables", partial(model_of, settings, overview, workers))
        # A part keeps the shape of the given path, however that is tuned.
        part = PartPlan(case, overview, len(overview)) if case.part else None
        if part:
            watcher.stage("shape", partial(part.trace, workers))
        folder.keep_only(_key(case, overview))
        run = partial(run_figures, case, placement=placement, workers=workers)
        before = watcher.stage(
            "before", partial(run, given, folder.stores[0], range(PERCENTS.start))
        )
        build = _tune_layers(_tuner(case, goals, overview, model), overview, part, folder, workers)
        layers = TunedLayers(folder, build.periods)
        scan = replace(given, layers=layers, tuned_from=given if part else None)
        after = watcher.stage(
            "after", partial(run, scan, folder.stores[1], range(PERCENTS.stop, 100))
        )
    result = _outcome(case, goals, scan, folder, build)
    result = replace(result, before=before | result.before, after=after | result.after)
    watcher.conclude(f"{result}\n{result.shortfall()}".rstrip())
    return result


def _overview(
    case: Case, goals: Optimize, workers: Callable[[], Workers], is_local: bool
) -> Overview:
    """With the solver's error bounds widened to all that tuning may make of each layer."""
    scan = read_scan(case, None if is_local else workers)
    overview = Overview(scan, workers(), partial(_measure, LayerRules.of(case, goals)))
    surveys, notes = zip(*overview.measured, strict=True)
    for note in dict.fromkeys(chain(*notes)):
        warnings.warn(note, GfluxWarning, stacklevel=1)
    widest = reduce(Survey.joined, surveys)
    bounds = {name: getattr(widest, name) for name in ("energy", "power", "sigma", "depth_sigma")}
    overview.survey = replace(overview.survey, **bounds)
    return overview


def _measure(rules: LayerRules, scan: Scan, _index: int, layer: Layer) -> tuple[Survey, list[str]]:
    """The survey of a layer at its strongest within the bounds, and what to warn of."""
    lit = layer.segments.lit()
    values, low, high = parameter_bounds(lit, rules.goals)
    low = np.minimum(values, low)
    high = np.maximum(values, high)
    strongest = scan.absorption.segments(replace(lit, power=high[:, POWER], sigma=low[:, SIGMA]))
    if scan.keyhole:  # less power, or another speed, changes the cavity
        strongest = replace(strongest, power=high[:, POWER], depth_sigma=None)
    survey = Survey(shape=scan.absorption.shape).add(strongest)
    energy = float(strongest.power @ high[:, DURATION])
    return replace(survey, energy=energy), rules.warnings_for(layer.segments)


def _tuner(case: Case, goals: Optimize, overview: Overview, model: Model) -> Tuner:
    return Tuner(
        goals=goals,
        absorption=overview.scan.absorption,
        model=model,
        bulk=Background(*case.read_bulk_temperature()),
        liquidus=case.material.liquidus,
        jump_speed=case.scan.jump_speed,
        turn_time=case.scan.turn_time,
        is_large=overview.lit_length.sum() > _SMALL * goals.segment_length,
    )


def _key(case: Case, overview: Overview) -> str:
    """Of all that the tuned layers and the two runs depend on."""
    parts = __version__, case.fingerprint(), overview.checksum(), repr(case.optimize)
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _tune_layers(
    tuner: Tuner, overview: Overview, part: PartPlan | None, folder: TuningFolder, workers: Workers
) -> TunedBuild:
    course = course_of(overview, tuner.model, part)
    if isinstance(course.first, PartState):  # only a run tells the error of its cells
        course = replace(course, first=replace(course.first, coarse=None))
    cap = tuner.goals.max_interlayer_temperature
    bare_plate = TunedBuild(course.first, Waits.under(cap, part) if cap and part else None)
    return Batches(tuner, overview, course, folder.checkpoint, workers).run(bare_plate)


def _outcome(
    case: Case, goals: Optimize, scan: Scan, folder: TuningFolder, build: TunedBuild
) -> Tuned:
    """With the tuner's own figures alone."""
    before = []
    after = []
    misses = []
    cap = goals.max_interlayer_temperature
    for index in range(len(scan)):
        tuned = folder.checkpoint.load(layer_name(index))
        before.append(tuned["before"])
        after.append(tuned["after"])
        misses += tuned["misses"]
        if cap and (hottest := case.material.initial_temperature + build.hottest[index]) > cap:
            number = scan.first_layer + index
            misses.append(Miss("max_interlayer_temperature", number, None, None, hottest, cap, 1.0))
    if sum(layer.segments for layer in after) <= _KEPT_SEGMENTS:
        scan = replace(scan, layers=list(scan.layers))
    material = case.material
    return Tuned(
        scan, own_figures(before), own_figures(after), misses, material.boiling, material.liquidus
    )
