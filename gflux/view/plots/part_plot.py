"""The whole part in three dimensions, coloured by its samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from scipy import ndimage

from gflux.pipeline.verdict.layers import progress
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results, StoreLike, Value
from gflux.pipeline.verdict.verdict import Verdict
from gflux.solver.segments import Floats
from gflux.view.data.quantities import MM, SAMPLES, choose
from gflux.view.data.raster import Raster, Solid
from gflux.view.data.sampled import Sampled, layers_to_read
from gflux.view.plots import drawing
from gflux.view.plots.drawing import Range

_LONGEST, _MOST_CELLS = 420, 3e6  # cells along the longest side, and in all
_ELEVATION = math.radians(22)

# The faces that the viewer sees: the step to the cell that hides one, and its corners (z, y, x).
_FACES = (
    ((1, 0, 0), [(1, 0, 0), (1, 0, 1), (1, 1, 1), (1, 1, 0)]),
    ((0, -1, 0), [(0, 0, 0), (0, 0, 1), (1, 0, 1), (1, 0, 0)]),
    ((0, 0, 1), [(0, 0, 1), (0, 1, 1), (1, 1, 1), (1, 0, 1)]),
)


@dataclass(eq=False)
class PartView:
    """A store's samples as solids, by the name of what colours them."""

    sampled: Sampled
    solids: dict[str, Solid]

    @classmethod
    def read(cls, verdict: Verdict, names: list[str], top: int | None) -> "PartView":
        """Up to layer `top`."""
        results = verdict.results
        results.need("track_depth")
        last = max(verdict.census.layers) if top is None else results.check_layer(names[0], top)
        sampled = Sampled(verdict, {last} | {n for n in layers_to_read(verdict) if n < last})
        tops = sampled.tops
        thickness = np.nan_to_num(verdict.limits.thickness or results.thickness_of(min(tops)))
        (left, right, front, back), heights = sampled.bounds, list(tops.values())
        tall = heights[-1] - heights[0] + (thickness := float(thickness or sampled.width / 2))
        sides = right - left, back - front, tall
        cell = max(max(sides) / _LONGEST, (2 * math.prod(sides) / _MOST_CELLS) ** (1 / 3))
        raster = Raster(sampled.bounds, max(cell, sampled.width / 3), sampled.width)
        slabs = math.ceil(2.5 * tall / raster.cell)
        solids = {name: Solid(raster, tops, thickness, slabs) for name in names}
        for layer in progress(tops):
            for name, picture in raster.pictures(sampled.pieces(layer), names).items():
                solids[name].add(layer, picture)
        return cls(sampled, solids)

    @property
    def box(self) -> Floats:
        """Shape (2, 3): the lowest and highest x, y and z, in m."""
        levels = next(iter(self.solids.values())).levels
        return np.transpose([self.sampled.bounds[:2], self.sampled.bounds[2:], levels[[0, -1]]])

    @property
    def camera(self) -> Floats:
        """Rows: the directions to the right, up and towards the viewer. The long side faces us."""
        wide, deep, _ = self.box[1] - self.box[0]
        turn = math.radians(60 if deep > 1.5 * wide else 30)
        right, out = [math.cos(turn), math.sin(turn), 0], [math.sin(turn), -math.cos(turn), 0]
        towards = math.cos(_ELEVATION) * np.array(out) + [0, 0, math.sin(_ELEVATION)]
        return np.array([right, np.cross(towards, right), towards])

    @property
    def shape(self) -> float:
        """Height over width, as drawn."""
        wide, tall, _ = np.abs(self.camera) @ (self.box[1] - self.box[0])
        return float(tall / wide)

    def draw(self, ax: Axes, name: str, limits: Range = None) -> None:
        results, solid, quantity = self.sampled.results, self.solids[name], SAMPLES[name]
        cells, corners = _visible_faces(solid)
        values, ceiling = solid.values[cells] * quantity.scale, quantity.ceiling(results)
        ends = np.multiply(self.sampled.usual_range(name), quantity.scale)
        norm = drawing.scale_for(ends, quantity, limits, ceiling)
        shades = ScalarMappable(norm, drawing.colours_for(quantity, norm, ceiling))
        shades.set_array(values)
        colours, key = shades.to_rgba(values), {}
        for words, marked in drawing.marks(values, solid.flagged[cells], quantity, ceiling).items():
            colours[marked], key[words] = to_rgba(drawing.colour_of(words)), drawing.swatch(words)
        colours[:, :3] *= _light(solid, cells, self.camera)[:, None]
        self._draw_plate(ax)
        faces: Any = corners @ self.camera[:2].T * MM
        ax.add_collection(
            PolyCollection(faces, fc=colours, ec=colours, linewidths=0.2, rasterized=True, zorder=3)
        )
        ax.margins(0.04)
        ax.set_aspect("equal")
        ax.set_axis_off()
        drawing.colour_bar(ax, shades, quantity.label)
        drawing.add_key(ax, key)

    def _draw_plate(self, ax: Axes) -> None:
        """A floor under the part, with the part's size along its edges."""
        (low, high), project = self.box, self.camera[:2].T * MM
        room = 0.035 * np.linalg.norm(high - low)
        x, y = (np.array([low[n] - room, high[n] + room]) for n in (0, 1))
        floor = np.transpose([x[[0, 1, 1, 0]], y[[0, 0, 1, 1]], np.full(4, low[2])]) @ project
        ax.fill(*floor.T, facecolor="#eceff3", edgecolor="#c9ced6", linewidth=0.6)
        sizes = (high - low - [self.sampled.width, self.sampled.width, 0]) * MM
        for axis, (start, end) in enumerate([floor[:2], floor[1:3]]):
            ax.text(
                (start[0] + end[0]) / 2,
                (start[1] + end[1]) / 2,
                f"\n{'xy'[axis]}: {sizes[axis]:.3g} mm",
                rotation=math.degrees(math.atan2(*(end - start)[::-1])),
                rotation_mode="anchor",
                ha="center",
                va="center",
                linespacing=2,
                fontsize="small",
                color="0.35",
            )


def _visible_faces(solid: Solid) -> tuple[tuple[np.ndarray, ...], Floats]:
    """Each face's cell, and its corners with shape (face, 4, xyz) in m; the farthest first."""
    is_solid = np.pad(~np.isnan(solid.values), 1)
    cells, corners = [], []
    for step, offsets in _FACES:
        is_open = is_solid & ~np.roll(is_solid, np.negative(step), (0, 1, 2))
        cells.append(np.argwhere(is_open) - 1)
        corners.append(cells[-1][:, None] + offsets)
    k, j, i = np.concatenate(cells).T
    order = np.lexsort((i, -j, k))
    level, row, column = np.moveaxis(np.concatenate(corners)[order], 2, 0)
    (left, _, front, _), side = solid.raster.bounds, solid.raster.cell
    places = left + column * side, front + row * side, solid.levels[level]
    return (k[order], j[order], i[order]), np.stack(places, axis=2)


def _light(solid: Solid, cells: tuple[np.ndarray, ...], camera: Floats) -> Floats:
    """From the smoothed surface, so that the ends of tracks do not sparkle."""
    sizes = np.array([np.diff(solid.levels).mean(), solid.raster.cell, solid.raster.cell])
    blur = max(0.7 * solid.raster.width, 0.8 * solid.raster.cell) / sizes
    is_solid = np.pad(~np.isnan(solid.values), 1).astype(np.float32)
    smooth = ndimage.gaussian_filter(is_solid, blur, mode="constant", truncate=2.5)
    at = np.add(cells, 1)
    steps = np.eye(3, dtype=int)[:, :, None]
    slopes = np.array([smooth[tuple(at - step)] - smooth[tuple(at + step)] for step in steps])
    normals = (slopes / sizes[:, None])[::-1].T + 1e-6 * np.array([0, 0, 1]) / sizes[0]
    lamp = np.array([-0.35, 0.65, 0.67]) @ camera
    return np.asarray(
        0.62 + 0.38 * (1.2 * normals @ lamp / np.linalg.norm(normals, axis=1)).clip(0, 1)
    )


def plot_part(
    store: StoreLike,
    name: str | None = None,
    *,
    layer: int | None = None,
    limits: Range = None,
    layer_thickness: Value | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the part from its samples, coloured by `preheat` (the default), `track` or `between`.

    `layer` cuts off what lies above it. The other options are those of `plot_map`.
    """
    results = Results.of(store)
    name = choose(
        {"depth": "track"}.get(name or "", name or "preheat"), SAMPLES, "a sample's value"
    )
    part = PartView.read(Verdict(results, Limits.of(layer_thickness)), [name], layer)
    ax = drawing.axes_for(ax, max(part.shape, 0.3))
    part.draw(ax, name, limits)
    drawing.set_title(ax, results.name + ("" if layer is None else f", up to layer {layer}"))
    return ax
