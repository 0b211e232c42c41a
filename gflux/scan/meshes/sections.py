"""The sections of meshes at the heights of layers, made when they are asked for."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from gflux.scan.meshes.mesh import Cut, Mesh
from gflux.scan.sequence import LazySequence
from gflux.solver.segments import Floats

_WALL = 1e-4  # m: the thickness of a wall that one track builds
_KEPT_CORNERS = 500_000


class Sections(LazySequence[Any]):
    """What is solid of one or more meshes at `heights` (m), walls included, as shapely areas in m.

    Recent ones are kept.
    """

    def __init__(self, meshes: Sequence[Mesh], heights: Floats) -> None:
        self.meshes = meshes
        self.heights = heights
        self._kept: dict[int, tuple[list[Cut], Any, int]] = {}
        self._corners = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Sections, (self.meshes, self.heights)

    def __len__(self) -> int:
        return len(self.heights)

    def _make(self, index: int) -> Any:
        return self.sliced(index)[1]

    def sliced(self, index: int) -> tuple[list[Cut], Any]:
        """Each mesh's cut at one of the heights, and the area of them all."""
        import shapely

        with self._lock:
            if index not in self._kept:
                cuts = [mesh.cut(float(self.heights[index])) for mesh in self.meshes]
                walls = np.concatenate([cut.walls for cut in cuts])
                areas = [cut.area for cut in cuts]
                areas += list(
                    shapely.buffer(walls, _WALL / 2, cap_style="flat", join_style="mitre")
                )
                area = areas[0] if len(areas) == 1 else shapely.union_all(areas)
                self._kept[index] = cuts, area, int(shapely.get_num_coordinates(area)) + 20
                self._corners += self._kept[index][2]
                while self._corners > _KEPT_CORNERS and len(self._kept) > 1:
                    self._corners -= self._kept.pop(next(iter(self._kept)))[2]
            return self._kept[index][:2]
