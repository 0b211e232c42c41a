"""The step toward the liquidus that every search for a melt's edge takes."""

import numpy as np
from numba.extending import register_jitable

from gflux.solver.beam_shape import Values


@register_jitable
def step_to_liquidus(rise: Values, melting_rise: Values, slope: Values) -> Values:
    """How much deeper (m) the liquidus lies than a point; negative if the point is solid.

        step = ln(rise / melting_rise) · rise / slope

    This is Newton's step for the logarithm, which for a sum of Gaussians is far straighter than
    the rise itself. The rises are in K, and `slope` is ∂T/∂z in K/m, with z upward. They are floats
    in a kernel, or arrays that broadcast.
    """
    return np.log(rise / melting_rise) * rise / np.maximum(slope, 1e-9)
