"""The error of what the shape adds within a layer, from a solution on cells twice as wide."""

import math
from dataclasses import replace

import numpy as np

from gflux.solver.background import Background
from gflux.solver.part.cells.doses import TIME, X, Y, doses_of
from gflux.solver.part.layer.bed import PowderBed
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Segments

# The error falls by a factor between two and four as the cells are halved; three is taken.
SHARE_OF_DIFFERENCE = 0.5
_SHARE_BESIDE_FINER = 1 + SHARE_OF_DIFFERENCE  # the finer solution has an error too

# Two sizes of cell can also agree on a wrong value. These shares of what the shape adds cover that:
# one for the bricks' interpolation, and one for each cell in the spread of the youngest heat.
_INTERPOLATION_SHARE = 0.022
_UNRESOLVED_SHARE = 0.06

_DELAYS = np.array([[5e-3], [15e-3], [50e-3]])  # s after the beam has passed
_PLACES = 2000
_LONGEST = 1.0  # s of beam


def layer_error(bed: PowderBed, segments: Segments) -> tuple[float, float]:
    """The largest error and the largest addition (K), on the path where the solid is thinnest.

        error = share · difference + (0.022 + 0.06 · resolution / √(2 κ · 5 ms)) · addition

    The difference is the 95th percentile of that between two sizes of cell.
    """
    lit = segments.lit()
    if not len(lit):
        return 0.0, 0.0
    thickness = bed.shape.thickness((lit.x0 + lit.x1) / 2, (lit.y0 + lit.y1) / 2, 1e-3)
    middle = lit.start[np.where(thickness > 0, thickness, np.inf).argmin()]
    lit = lit[(lit.end > middle - _LONGEST / 2) & (lit.start < middle + _LONGEST / 2)]
    doses = doses_of(bed.model.blurred(lit), bed.model.resolution, _LONGEST)
    doses = doses[:: 1 + len(doses) // _PLACES]
    doses = doses[bed.shape.is_solid(doses[:, X], doses[:, Y], 0.0)]
    if not len(doses):
        return 0.0, 0.0
    added = []
    other, share = _compared_with(bed)
    for model in (bed.model, other):
        bricks = replace(bed, model=model).added(lit, float(lit.end.max() + _DELAYS.max()))
        field = replace(Background.constant(0.0), bricks=tuple(bricks))
        added.append(field.at(doses[:, X], doses[:, Y], 0.0, doses[:, TIME] + _DELAYS))
    difference = float(np.percentile(np.abs(added[0] - added[1]), 95))
    on_finer_cells = added[other.resolution < bed.model.resolution]
    addition = float(np.abs(on_finer_cells).max())
    spread = math.sqrt(2 * bed.model.diffusivity * _DELAYS.min())
    hidden_share = _INTERPOLATION_SHARE + _UNRESOLVED_SHARE * bed.model.resolution / spread
    return share * difference + hidden_share * addition, addition


def _compared_with(bed: PowderBed) -> tuple[PartModel, float]:
    """The model to compare with, and the error's share of the difference.

    It is a coarser one; or a finer one, where both would miss the young heat altogether and so
    agree.
    """
    model = bed.model
    pitch = bed.shape.sections[0].pitch
    step_over_delay = model.step(model.resolution) / _DELAYS.min()
    if step_over_delay < 1.2:
        return model.coarser(), SHARE_OF_DIFFERENCE
    lines = 2 * max(1, round(model.resolution / math.sqrt(3 * step_over_delay) / pitch / 2))
    return replace(model, resolution=lines * pitch), _SHARE_BESIDE_FINER
