"""The build's heat during one layer, as bricks: what it inherits, and what the curves add."""

import math

import numpy as np

from gflux.solver.background import Brick
from gflux.solver.part.build.build import Build
from gflux.solver.part.cells.network import with_ghosts
from gflux.solver.part.geometry.groups import distances, uncovered, widened
from gflux.solver.part.layer.bricks import AGEING, COLD, fading_bricks
from gflux.solver.segments import Floats, Segments, Singles

UNTIL_FROZEN = 0.1  # s after the beam

_LONGEST_FADE = 10.0  # s


def cooling_bricks(build: Build, thickness: float, until: float) -> list[Brick]:
    """A build as it cools up to `until` s, under a new layer of that `thickness` (m)."""
    # The first field is the one after the cold new layer has warmed, in a few ms.
    times = [4 * thickness**2 / build.model.diffusivity + 1e-4]
    while times[-1] < until:
        times.append(min(times[-1] * (3 if times[-1] < 0.1 else 1.7), until))
    fields = []
    for seconds in np.diff([0.0, *times]):
        build.cool(seconds * any(cells.is_warmer_than(COLD) for cells in build.grids))
        fields.append(_rises(build))
    return _bricks(build, np.array([0.0, *times]), [fields[0], *fields])


def bricks_by_curves(
    inherited: Build, constants: Build, lit: Segments, until: float, period: float
) -> list[Brick]:
    """How much warmer the curves keep a layer's own heat than the constants do.

    `inherited` is the build as the layer starts, and `constants` a cold one without curves. The
    next layer inherits the difference, so it is faded in while the beam is off, evenly in the
    logarithm of the time, from when all has frozen until the next layer is spread at `period` s.
    """
    beam_end = float(lit.end.max(initial=0))
    frozen = beam_end + UNTIL_FROZEN
    with_own = inherited.copy()
    handed_on = lit[lit.end <= period - inherited.handover_age]
    inherited.cool(frozen)
    with_own.scan(handed_on, frozen)
    constants.scan(handed_on, frozen)

    faded_in = min(period - beam_end, _LONGEST_FADE)
    ages = [UNTIL_FROZEN]
    while beam_end + ages[-1] < until:
        later = ages[-1] * AGEING
        ages.append(faded_in if ages[-1] < faded_in < later else later)
    fields = [[0 * rises for rises in _rises(inherited)]]
    for age, seconds in zip(ages[1:], np.diff(ages), strict=True):
        builds = (with_own, inherited, constants)
        for build in builds:
            build.cool(seconds)
        share = min(math.log(age / UNTIL_FROZEN) / math.log(faded_in / UNTIL_FROZEN), 1.0)
        by_grid = zip(*map(_rises, builds), strict=True)
        fields.append([share * (both - old - own) for both, old, own in by_grid])
    return _bricks(inherited, beam_end + np.array(ages), fields)


def _rises(build: Build) -> list[Singles]:
    return [cells.rises[0] for cells in build.grids]


def _bricks(build: Build, times: Floats, fields: list[list[Singles]]) -> list[Brick]:
    """From `fields` by time and by grid. Near a group its nest counts, and elsewhere the whole."""
    by_grid = []
    for cells, own in zip(build.grids, zip(*fields, strict=True), strict=True):
        directions = cells.network.solid_directions()
        shown = [with_ghosts(field, directions, build.model.ghost_share) for field in own]
        by_grid.append(fading_bricks(times, cells.grid, np.array(shown)))
    whole, *nests = by_grid
    if not nests:
        return whole
    regions = _regions(build)
    pieces = [brick.cut_to(box) for box in uncovered(regions) for brick in whole]
    pieces += [brick.cut_to(box) for box, own in zip(regions, nests, strict=True) for brick in own]
    return [brick for brick in pieces if brick]


def _regions(build: Build) -> Floats:
    """A box for each nest, within its outer cells' centres and not halfway to the next group."""
    regions = []
    for nest, group in zip(build.finest, build.groups, strict=True):
        x = nest.grid.x
        within = x[nest.grid.skirt] - (x[0] + x[1]) / 2
        halfway = np.sort(distances(group, build.groups))[1] / 2
        regions.append(widened(group, min(within, 0.999 * halfway)))
    return np.array(regions)
