"""The sections of meshes at the heights of layers, made when they are asked for."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from gflux.scan.meshes.mesh import Cut, Mesh
from gflux.scan.sequence import LazySequence
from gflux.solver.part.geometry.widths import USUAL_WALL
from gflux.solver.segments import Floats

_KEPT_CORNERS = 500_000
_KEPT_LAYERS = 256  # more than both skins look at


def _united(areas: Sequence[Any]) -> Any:
    import shapely

    return areas[0] if len(areas) == 1 else shapely.union_all(areas)


class Sections(LazySequence[Any]):
    """What is solid of one or more meshes at `heights` (m), as shapely areas in m.

    Walls are part of it, at the usual thickness of one track. Recent cuts are kept.
    """

    def __init__(self, meshes: Sequence[Mesh], heights: Floats) -> None:
        self.meshes = meshes
        self.heights = heights
        self._kept: dict[int, tuple[Cut, int]] = {}
        self._corners = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Sections, (self.meshes, self.heights)

    def __len__(self) -> int:
        return len(self.heights)

    def _make(self, index: int) -> Any:
        import shapely

        walls = self.cut(index).walls
        widened = shapely.buffer(walls, USUAL_WALL / 2, cap_style="flat", join_style="mitre")
        return _united([self.bodies(index), *widened])

    def bodies(self, index: int) -> Any:
        """The area of parts and solid supports, without the walls."""
        area, supports, _ = self.cut(index)
        return area if supports.is_empty else area | supports

    def cut(self, index: int) -> Cut:
        """Of all the meshes, at one of the heights."""
        import shapely

        with self._lock:
            if index not in self._kept:
                height = float(self.heights[index])
                areas, supports, walls = zip(
                    *(mesh.cut(height) for mesh in self.meshes), strict=True
                )
                cut = Cut(_united(areas), _united(supports), np.concatenate(walls))
                corners = int(shapely.get_num_coordinates([*cut[:2], *cut.walls]).sum())
                self._kept[index] = cut, corners
                self._corners += corners
                while len(self._kept) > (1 if self._corners > _KEPT_CORNERS else _KEPT_LAYERS):
                    self._corners -= self._kept.pop(next(iter(self._kept)))[1]
            return self._kept[index][0]
