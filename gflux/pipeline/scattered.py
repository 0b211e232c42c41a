"""`gflux.temperature`: the solution at any points and times."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gflux.case.case import Case
from gflux.errors import InputError
from gflux.pipeline.execute.courier import Courier
from gflux.pipeline.execute.workers import Threads, core_count, solver_session
from gflux.pipeline.layers.chain import Chain
from gflux.pipeline.layers.checkpoint import Checkpoint
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.physics import course_of, model_of
from gflux.pipeline.plan.regime import warn_if_outside
from gflux.pipeline.plan.timeline import LayerClock, layer_of
from gflux.pipeline.store.files import Memory
from gflux.scan.scan import Scan
from gflux.solver.background import Background
from gflux.solver.evaluate.frames import point_temperatures
from gflux.solver.history.heat import Heat, layer_heat
from gflux.solver.segments import Floats

_POINTS_IN_TASK = 4096


def temperature(
    scan: Scan,
    material: Any,
    x: ArrayLike,
    y: ArrayLike,
    z: ArrayLike,
    t: ArrayLike,
    tolerance: float | str = 0.1,
) -> Floats:
    """Temperatures in K, each within `tolerance` (K), in the shape that x, y, z, t broadcast to.

    `material` is a `Material`, a preset's name or a dict of `[material]`'s keys. Positions are
    in m and `t` in s from the first layer's start. `z` is 0 at the top of the layer that is being
    scanned or recoated at `t`, and negative below.
    """
    if not isinstance(scan, Scan):
        raise InputError(f"scan: expected what read_scan returns, got {type(scan).__name__}")
    case = Case(material, scan, solver={"tolerance": tolerance})  # type: ignore[arg-type]
    points = _points(x=x, y=y, z=z, t=t)
    flat = points.reshape(4, -1)
    result = np.full(flat.shape[1], case.material.initial_temperature)
    rows = np.flatnonzero(flat[3] >= 0)
    if len(rows):
        with solver_session():
            rows = rows[np.argsort(flat[3, rows], kind="stable")]
            result[rows] = _in_time_order(case, flat[:, rows])
    return result.reshape(points.shape[1:])[()]


def _points(**given: ArrayLike) -> Floats:
    columns = []
    for name, values in given.items():
        try:
            columns.append(np.asarray(values, float))
        except (TypeError, ValueError):
            raise InputError(f"{name}: expected numbers in SI units") from None
        if not np.isfinite(columns[-1]).all():
            raise InputError(f"{name}: holds NaN or infinity")
    if (columns[2] > 0).any():
        raise InputError(f"z: {columns[2].max():g} m is above the surface; below it z is negative")
    try:
        return np.array(np.broadcast_arrays(*columns))
    except ValueError:
        shapes = ", ".join(str(column.shape) for column in columns)
        raise InputError(f"x, y, z and t: shapes {shapes} do not broadcast") from None


def _in_time_order(case: Case, points: Floats) -> Floats:
    threads = Threads(core_count())
    overview = Overview(case.read_scan(), threads)
    if case.keyhole:
        warn_if_outside(case, overview, threads)
    model = model_of(case, overview, threads)
    background = Background.constant(case.material.initial_temperature)
    indices = layer_of(overview.start, points[3])
    wanted = np.unique(indices).tolist()
    chain = Chain(course_of(overview, model, None), set(wanted), Checkpoint(Courier(Memory()), ""))
    values = []
    for index in wanted:
        threads.complete(chain.waiting_for(index))
        past = chain.substrate(index).past
        segments = overview.absorbed(index)
        x, y, z, times = points[:, slice(*np.searchsorted(indices, [index, index + 1]))]
        local = LayerClock(overview.start[index], segments).local(times)
        heat = layer_heat(segments, past, model, background)
        values += _evaluate(heat, np.array([x, y, z, local]), threads)
    return np.concatenate(values)


def _evaluate(heat: Heat, points: Floats, threads: Threads) -> list[Floats]:
    def block(first: int) -> Floats:
        return point_temperatures(heat, *points[:, first : first + _POINTS_IN_TASK])

    firsts = range(0, points.shape[1], _POINTS_IN_TASK)
    return threads.map(block, firsts) if len(firsts) > 1 else [block(0)]
