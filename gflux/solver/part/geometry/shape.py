"""The solid under a layer's top, in a summary whose size grows with the log of the height."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gflux.solver.part.geometry.sections import Section
from gflux.solver.segments import Box, Flags, Floats

SLACK = 1e-9  # m

_THINNING = 1 / 12  # of its depth: how thick a slab may be that one section stands for
_SPOT = 1.5  # σ
_LEAN = 1.0  # sideways for each unit of depth


def box_around(boxes: Iterable[Box]) -> Box:
    """The box that holds all of `boxes`."""
    table = np.array([(math.inf, -math.inf, math.inf, -math.inf), *boxes])
    low = table.min(axis=0).tolist()
    high = table.max(axis=0).tolist()
    return low[0], high[1], low[2], high[3]


@dataclass(frozen=True, eq=False)
class Shape:
    """Slabs from the top down, each with its section and its thickness in m; then the plate.

    Down to the depth `exact` (m) every layer is kept. `layer` is the top layer's thickness.
    """

    sections: tuple[Section, ...] = ()
    thicknesses: tuple[float, ...] = ()
    exact: float = 1e-3
    layer: float = 0.0

    @property
    def depths(self) -> Floats:
        """Of the slabs' tops and, last, of the plate's."""
        return np.cumsum([0.0, *self.thicknesses])

    def topped(self, section: Section, thickness: float) -> "Shape":
        """With one more layer. One without thickness is a second pass over the top."""
        if thickness <= SLACK and self.sections:
            return self._without_top().topped(section.union(self.sections[0]), self.layer)
        sections = [section]
        thicknesses = [thickness]
        depth = 0.0
        for lower, height in zip(self.sections, self.thicknesses, strict=True):
            # Deep down, thin slabs merge: the thicker one's section stands for both.
            is_thin = depth > self.exact and thicknesses[-1] + height <= _THINNING * depth
            if is_thin or (len(sections) == 1 and lower.equals(section)):
                sections[-1] = lower if height > thicknesses[-1] else sections[-1]
                thicknesses[-1] += height
            else:
                depth += thicknesses[-1]
                sections.append(lower)
                thicknesses.append(height)
        return Shape(tuple(sections), tuple(thicknesses), self.exact, thickness)

    def _without_top(self) -> "Shape":
        """Less the top layer, which may be only a part of the top slab."""
        rest = self.thicknesses[0] - self.layer
        if rest > SLACK:
            return replace(self, thicknesses=(rest, *self.thicknesses[1:]))
        return replace(self, sections=self.sections[1:], thicknesses=self.thicknesses[1:])

    def is_solid(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Flags:
        """At points (m, z ≤ 0 from the top), which are broadcast. The plate is solid."""
        given = np.broadcast_arrays(x, y, z)
        xs, ys, zs = (np.asarray(axis, float).ravel() for axis in given)
        slabs = np.searchsorted(self.depths[1:], -zs - SLACK)
        solid = np.ones(len(xs), bool)
        for slab in np.unique(slabs[slabs < len(self.sections)]):
            inside = slabs == slab
            solid[inside] = self.sections[slab].holds(xs[inside], ys[inside])
        return solid.reshape(given[0].shape)

    def thickness(self, x: ArrayLike, y: ArrayLike, deepest: float = math.inf) -> Floats:
        """The solid (m) under the top at points (m), down to the first powder.

        It is infinite where there is no powder above the plate, or above the depth `deepest`.
        """
        given = np.broadcast_arrays(x, y)
        xs, ys = (np.asarray(axis, float).ravel() for axis in given)
        found = np.full(len(xs), np.inf)
        undecided = np.lexsort((xs, ys))  # sorted look-ups are faster
        for section, depth in zip(self.sections, self.depths, strict=False):
            if depth > deepest or not len(undecided):
                break
            solid = section.holds(xs[undecided], ys[undecided])
            found[undecided[~solid]] = depth
            undecided = undecided[solid]
        return found.reshape(given[0].shape)

    def within(self, box: Floats) -> "Shape":
        """With only the solid that reaches into a box (m)."""
        return replace(self, sections=tuple(section.within(box) for section in self.sections))

    def melts_through(self, x: Floats, y: Floats, sigma: Floats | float, depth: Floats) -> Flags:
        """Whether pools `depth` deep at (x, y), under spots of size `sigma`, hang in powder.

        All are in m, with shape (n,). A pool is held if, at every depth that it reaches, there is
        solid within a cone that opens downward from its spot. So it is on a support, on the very
        edge of a wall, and on a wall that leans by up to 45°.
        """
        deepest = float(depth.max(initial=0))
        meets_powder = (depth > 0) & (depth >= self.thickness(x, y, deepest))
        spot = np.broadcast_to(np.maximum(_SPOT * sigma, self.sections[0].pitch), depth.shape)
        is_through = np.zeros(len(depth), bool)
        for section, top in zip(self.sections, self.depths, strict=False):
            own = meets_powder & ~is_through & (depth >= top)
            if not own.any():
                break
            is_through[own] = ~section.is_near(x[own], y[own], spot[own] + _LEAN * top)
        return is_through
