"""The plate from above: each part's shadow with its name, its beam and its supports."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Ellipse, Rectangle
from matplotlib.patheffects import withStroke
from scipy import ndimage

from gflux.case.case import Case
from gflux.case.job import plate_centre
from gflux.errors import InputError
from gflux.pipeline.verdict.mosaic import shape_of
from gflux.solver.part.geometry.groups import boxes_of, widened
from gflux.solver.part.geometry.sections import TICKS, Section
from gflux.solver.part.geometry.shape import box_around
from gflux.solver.part.plate import PlateModel
from gflux.solver.roles import HEATING, SUPPORT
from gflux.solver.segments import Box, Flags, Segments
from gflux.view.data.quantities import MM
from gflux.view.plots import drawing
from gflux.view.plots.inputs.drawn import Drawn, colours_of
from gflux.view.plots.pictures import lay_out

_LAYERS = 24  # that are spread over the height, beside each part's first and last
_PIXELS = 1000  # along the longer side
_TRACK = 0.14e-3  # m: wide enough to close the usual hatching
_WALL = 0.08e-3  # m
_PLATE = "0.92"
_SUPPORTS = "0.15"
_MOST_NAMED = 100


def plot_plate(scan: Any, *, format: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the parts of a `Case`, a `Scan` or a scan file from above, coloured by their beam.

    Supports are dark. A case's plate is drawn if it has a size. It needs no beam parameters.
    """
    source = Drawn.of(scan, format)
    path = Segments.concatenate([source.layer(number)[1] for number in _chosen_layers(source)])
    path = path[path.labels("role") != HEATING]
    if not len(path):
        raise InputError(f"{source.name}: holds only heating passes")
    plate = _plate(scan, source)
    box = box_around(boxes_of(path))
    if plate.has_edge:
        box = tuple(np.repeat(plate.centre, 2) + np.repeat(plate.half_sides, 2) * (-1, 1, -1, 1))
    size = max(box[1] - box[0], box[3] - box[2], 1e-3)
    bounds = tuple(widened(np.array(box), 0.06 * size).tolist())
    ax = drawing.axes_for(ax, shape_of(bounds))
    key = _draw_parts(ax, path, bounds, size / _PIXELS)
    if plate.has_edge:
        _draw_plate(ax, plate)
        key.append(("plate", _PLATE))
    _draw_names(ax, path, source.part_names)
    lay_out(ax, bounds)
    drawing.key_beside(ax, key)
    count = len(source.part_names)
    drawing.set_title(ax, f"{source.name}: {count} part{'s' * (count > 1)} from above")
    return ax


def _chosen_layers(source: Drawn) -> list[int]:
    indices = set(np.linspace(0, len(source.scan) - 1, _LAYERS).round().astype(int).tolist())
    firsts: dict[int, int] = {}
    lasts: dict[int, int] = {}
    for index, stack in enumerate(source.files.stacks if source.is_job and source.files else ()):
        for member, _ in stack:
            firsts.setdefault(member, index)
            lasts[member] = index
    indices |= {*firsts.values(), *lasts.values()}
    return [source.scan.first_layer + index for index in sorted(indices)]


def _plate(scan: Any, source: Drawn) -> PlateModel:
    if not (isinstance(scan, Case) and scan.part):
        return PlateModel()
    return scan.part.plate.model(scan.material)._replace(centre=plate_centre(scan, source.scan))


def _draw_plate(ax: Axes, plate: PlateModel) -> None:
    width, length = 2 * MM * np.array(plate.half_sides)
    x, y = MM * np.array(plate.centre)
    style: dict[str, Any] = {"facecolor": _PLATE, "edgecolor": "0.5", "zorder": -1}
    if plate.is_round:
        ax.add_patch(Ellipse((x, y), width, length, **style))
    else:
        ax.add_patch(Rectangle((x - width / 2, y - length / 2), width, length, **style))


def _shadow(path: Segments, width: float, bounds: Box, pixel: float) -> Flags:
    """The pixels (y, x) from the corner of `bounds` that tracks of this width (m) cover."""
    runs = Section.swept(path, np.full(len(path), max(width, 1.5 * pixel)), pixel).along_x
    left, right, front, back = np.floor(np.divide(bounds, pixel)).astype(int)
    changes = np.zeros((back - front + 1, right - left + 2), int)
    for ends, sign in ((runs[1], 1), (runs[2], -1)):
        columns = (np.rint(ends / TICKS).astype(int) - left).clip(0, changes.shape[1] - 1)
        np.add.at(changes, ((runs[0] - front).clip(0, len(changes) - 1), columns), sign)
    return np.asarray(changes.cumsum(axis=1)[:, :-1] > 0)


def _draw_parts(ax: Axes, path: Segments, bounds: Box, pixel: float) -> list[tuple[str, Any]]:
    """Returns the key."""
    is_support = path.labels("role") == SUPPORT
    beam = path.labels("beam")
    colours = colours_of(beam.max() + 1)
    supports = _shadow(path[is_support], _WALL, bounds, pixel)
    image = np.zeros((*supports.shape, 4))
    key = []
    for number in np.unique(beam).tolist():
        shadow = _shadow(path[(beam == number) & ~is_support], _TRACK, bounds, pixel)
        image[shadow] = (*to_rgb(colours[number]), 1.0)
        image[ndimage.binary_erosion(shadow, iterations=2), 3] = 0.55
        key.append((f"beam {number}", colours[number]))
    image[supports] = (*to_rgb(_SUPPORTS), 1.0)
    left, right, front, back = MM * pixel * (np.floor(np.divide(bounds, pixel)) + np.arange(4) % 2)
    ax.imshow(image, origin="lower", extent=(left, right, front, back))
    return key + [("supports", _SUPPORTS)] * bool(is_support.any())


def _draw_names(ax: Axes, path: Segments, names: tuple[str, ...]) -> None:
    """Just over each part."""
    part = path.labels("part")
    for number in np.unique(part).tolist() if len(names) <= _MOST_NAMED else ():
        left, right, _, back = MM * np.array(box_around(boxes_of(path[part == number])))
        ax.annotate(
            names[number][:30],
            ((left + right) / 2, back),
            (0, 2),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize="small" if len(names) < 10 else "xx-small",
            parse_math=False,
            path_effects=[withStroke(linewidth=2, foreground="white")],
        )
