"""How a part is turned, and moved to its place on the plate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gflux.scan.moves import Moves
from gflux.solver.segments import Floats


def middle_of(points: Floats) -> Floats:
    """Of the bounds in x and y of `points`, shape (n, 2 or 3)."""
    return np.asarray(points[:, :2].min(axis=0) + points[:, :2].max(axis=0)) / 2


@dataclass(frozen=True, eq=False)
class Motion:
    """A point p, as a row vector in m, goes to p @ `matrix` + `shift`; shapes (3, 3) and (3,)."""

    matrix: Floats
    shift: Floats

    @classmethod
    def of(
        cls, points: Floats, angles: Sequence[float], position: Sequence[float] | None
    ) -> "Motion":
        """Turns `points` (n, 3) by `angles` (degrees) about x, then y, then z.

        The middle of their bounds then goes to `position` (m), or else to where it was.
        """
        matrix = np.eye(3)
        for axis, angle in enumerate(angles):
            turned = math.radians(angle % 360)
            cos, sin = (0.0 if abs(v) < 1e-15 else v for v in (math.cos(turned), math.sin(turned)))
            about_x = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
            matrix = matrix @ np.roll(about_x, axis, axis=(0, 1))
        target = middle_of(points) if position is None else np.array(position)
        return cls(matrix, np.append(target - middle_of(points @ matrix), 0.0))

    def points(self, points: Floats) -> Floats:
        """Any shape that ends in 3. Without BLAS, so that equal corners stay equal."""
        return sum((points[..., [n]] * self.matrix[n] for n in range(3)), self.shift)

    def moves(self, moves: Moves) -> Moves:
        """For a motion that turns only about z."""
        flat = np.zeros(len(moves))
        x0, y0, _ = self.points(np.column_stack([moves.x0, moves.y0, flat])).T
        x1, y1, _ = self.points(np.column_stack([moves.x1, moves.y1, flat])).T
        return replace(moves, x0=x0, y0=y0, x1=x1, y1=y1)
