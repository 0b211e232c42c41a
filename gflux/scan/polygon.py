"""`hatch`: a scan from a polygon."""

from numbers import Integral
from typing import Any

import numpy as np

from gflux.errors import InputError, warn
from gflux.scan.beam import Quantity, quantity
from gflux.scan.hatching.lines import Hatching
from gflux.scan.hatching.outlines import area_lines, enclosed
from gflux.scan.limits import MAX_LAYERS, MAX_SEGMENTS, MIN_LAYER_THICKNESS
from gflux.scan.scan import Scan
from gflux.units import to_si


def _area(polygon: Any) -> Any:
    import shapely

    if isinstance(polygon, shapely.Geometry):
        if not np.isfinite(shapely.get_coordinates(polygon)).all():
            raise InputError("polygon: a coordinate is not a finite number")
        return shapely.make_valid(polygon)
    try:
        rings = [polygon] if np.ndim(polygon[0][0]) == 0 else polygon
        points = [[[to_si(v, "length", "polygon") for v in (x, y)] for x, y in r] for r in rings]
    except InputError:
        raise
    except (TypeError, ValueError, IndexError):
        raise InputError("polygon: must be (x, y) corners, a list of rings, or shapely's") from None
    return enclosed([np.array(ring) for ring in points])


def hatch(
    polygon: Any,
    spacing: Quantity,
    *,
    angle: Quantity = 0,
    rotation: Quantity = 0,
    stripe: Quantity | None = None,
    inset: Quantity = 0,
    island: Quantity | None = None,
    overlap: Quantity = 0,
    snake: bool = True,
    across: bool = False,
    layers: int = 1,
    layer_thickness: Quantity | None = None,
    **beam: Any,
) -> Scan:
    """A scan that fills `polygon` with snaking lines `spacing` apart, in one layer or many.

    `polygon` is a list of (x, y) corners in m, a list of such rings (a ring inside another is a
    hole) or a shapely geometry. The lines run at `angle` degrees from +x, the first half a spacing
    inside, and turn by `rotation` each layer. `stripe` limits their length, and they end `inset`
    inside the edge; `island` to `across` are those of [scan] hatch. The first layer is at z = 0.
    `power`, `speed`, `sigma` and the other keywords go to `Scan.from_lines`.
    """
    given = {"spacing": spacing, "angle": angle, "rotation": rotation, "stripe": stripe}
    order = {"island": island, "overlap": overlap, "snake": snake, "across": across}
    settings = Hatching.parse({**given, **order, "inset": inset})
    area = _area(polygon)
    if np.isscalar(beam.get("speed")):
        quantity(beam["speed"], "speed", "speed")
    if not isinstance(layers, Integral) or not 1 <= layers <= MAX_LAYERS:
        raise InputError(f"layers: must be a whole number from 1 to {MAX_LAYERS:,}, not {layers!r}")
    if layers > 1 and layer_thickness is None:
        raise InputError("layer_thickness: is needed for more than one layer")
    thickness = 0.0
    if layers > 1:
        thickness = quantity(
            layer_thickness, "length", "layer_thickness", least=MIN_LAYER_THICKNESS
        )
    notes: dict[str, None] = {}
    lines = [area_lines(area, settings, 0, notes.setdefault)]
    if layers * len(lines[0]) > MAX_SEGMENTS:
        raise InputError(
            f"layers: {layers:,} of {len(lines[0]):,} lines each are past the limit of "
            f"{MAX_SEGMENTS:,} lines in memory; give the shape as a mesh"
        )
    lines += [area_lines(area, settings, layer, notes.setdefault) for layer in range(1, layers)]
    for note in notes:
        warn(f"polygon: {note}")
    if not all(map(len, lines)):
        raise InputError(f"polygon: has no room for a line at a spacing of {settings.spacing:g} m")
    z = np.repeat(thickness * np.arange(layers), [len(own) for own in lines])
    return Scan.from_lines(np.vstack(lines), z=z, **beam)
