"""The step toward the liquidus that every search for a melt's edge takes."""

from typing import Any

import numpy as np
from numba.extending import register_jitable


@register_jitable
def step_to_liquidus(rise: Any, melting_rise: Any, slope: Any) -> Any:
    """How much deeper (m) the liquidus lies than a point; negative if the point is solid.

        step = ln(rise / melting_rise) · rise / slope

    This is Newton's step for the logarithm, which for a sum of Gaussians is far straighter than
    the rise itself. The rises are in K, and `slope` is ∂T/∂z in K/m, with z upward. They are floats
    in a kernel, or arrays that broadcast.
    """
    return np.log(rise / melting_rise) * rise / np.maximum(slope, 1e-9)
