"""What the files give: triangles, and how they are to be filled."""

from typing import Literal, NamedTuple

import numpy as np

from gflux.solver.segments import Floats


class Body(NamedTuple):
    """Triangles in m, shape (n, 3, 3), and those of the solids that are taken away from it.

    `fill` is "enclosed" for all that the faces enclose, even if they are inside out; "positive"
    for what they enclose facing outward; and "none" for a surface, which is scanned along its cut.
    """

    triangles: Floats
    fill: Literal["enclosed", "positive", "none"]
    taken_away: Floats = np.empty((0, 3, 3))
    is_support: bool = False
