"""When the probes' history ends: with the scan, or later if a probe has its peak still to come."""

import warnings

import numpy as np

from gflux.case.case import Case
from gflux.errors import GfluxWarning
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.physics import medium_of
from gflux.pipeline.plan.timeline import Steps
from gflux.solver.background import Background
from gflux.solver.evaluate.frames import point_temperatures
from gflux.solver.history.heat import layer_heat
from gflux.solver.history.past import Past
from gflux.solver.orders.files import tables_for
from gflux.solver.quadrature.model import Model, table_tolerance
from gflux.solver.segments import Floats, Segments

_TOLERANCE = 0.05  # K, of the look ahead; a later peak counts if it is higher by twice this
_MOST_PROBES = 200  # to look ahead at
_MOST_ADDED = 200_000  # samples
_DELAYS = np.geomspace(1e-7, 1e3, 101)  # s after the last sample
_NEAREST = 8  # passes of the beam


def _passes(lit: Segments, point: Floats, diffusivity: float) -> Floats:
    """About when the heat of the beam's nearest passes peaks at a point, s."""
    dx, dy = lit.x1 - lit.x0, lit.y1 - lit.y0
    ahead = (point[0] - lit.x0) * dx + (point[1] - lit.y0) * dy
    share = np.clip(
        np.divide(ahead, dx**2 + dy**2, out=np.ones(len(lit)), where=lit.length > 0), 0, 1
    )
    squared = (lit.x0 + share * dx - point[0]) ** 2 + (lit.y0 + share * dy - point[1]) ** 2
    squared += point[2] ** 2
    nearest = np.resize(np.argsort(squared)[:_NEAREST], _NEAREST)
    return (lit.start + share * lit.duration + squared / (4 * diffusivity))[nearest]


def _rises(
    case: Case, overview: Overview, segments: Segments, points: Floats, times: Floats
) -> Floats:
    """What a layer's own heat adds (K) at points (n, 3) and local times (n, m)."""
    medium = medium_of(case)
    tables = tables_for(table_tolerance(medium, overview.survey, _TOLERANCE))
    model = Model(medium, overview.survey, _TOLERANCE, tables)
    heat = layer_heat(segments, Past(), model, Background.constant(0.0))
    x, y, z = points.T[:, :, None]
    return point_temperatures(heat, x, y, z, times)


def history_end(case: Case, overview: Overview) -> float:
    """The scan's end (s), or else when the last probe to peak has lost half of its rise."""
    assert case.probes is not None
    step = case.probes.step
    start = overview.start[-1]
    segments = overview.absorbed(len(overview) - 1)
    if not len(lit := segments.lit()):
        return overview.end
    last = max((len(Steps(0.0, step, overview.end)) - 1) * step - start, 0.0)
    points = np.array(case.probes.points)
    points = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_PROBES)).astype(int)]
    before = [np.minimum(_passes(lit, point, case.material.diffusivity), last) for point in points]
    ahead = overview.end - start + np.append(0.0, _DELAYS)
    times = np.hstack([before, np.tile(np.append(last, ahead), (len(points), 1))])
    seen, coming = np.split(_rises(case, overview, segments, points, times), [_NEAREST + 1], axis=1)
    coming = coming[coming.max(axis=1) > seen.max(axis=1) + 2 * _TOLERANCE]
    if not len(coming):
        return overview.end
    peak = coming.argmax(axis=1)
    is_cooled = (np.arange(len(ahead)) > peak[:, None]) & (coming < coming.max(axis=1)[:, None] / 2)
    cooled = np.where(is_cooled.any(axis=1), ahead[is_cooled.argmax(axis=1)], ahead[peak]).max()
    latest = ahead[0] + min(_MOST_ADDED, 10 * _MOST_ADDED // len(case.probes.points)) * step
    if ahead[peak.max()] > latest:
        time = start + ahead[peak.max()]
        warnings.warn(
            f"{case.where('[probes]')}: a probe is hottest at about {time:.3g} "
            "s, after the history ends; give a longer step, or stop",
            GfluxWarning,
            stacklevel=2,
        )
    return float(start + min(cooled + step, latest))
