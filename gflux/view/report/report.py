"""`write_report`: one HTML file that opens offline."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from gflux.pipeline.store.caveats import cold_start
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.mosaic import Mosaic
from gflux.pipeline.verdict.results import Results, StoreLike, Value
from gflux.pipeline.verdict.verdict import Verdict
from gflux.replacing import drafted
from gflux.version import __version__
from gflux.view.data.output import PathLike, checked
from gflux.view.data.quantities import MM, SAMPLES
from gflux.view.data.sampled import layers_to_read
from gflux.view.report import charts, comparison, maps
from gflux.view.report.overlap import Overlap
from gflux.view.report.reading import Reading
from gflux.view.report.settings import case_rows

SUFFIXES = (".html", ".htm")
_SCRIPTS = ("pictures.js", "solid.js", "flat.js", "report.js")


def write_report(
    store: StoreLike,
    out: PathLike,
    after: StoreLike | None = None,
    *,
    max_temperature: Value | None = None,
    layer_thickness: Value | None = None,
) -> Path:
    """Write the report of a store, or of it and `after` side by side.

    `max_temperature` is what counts as overheating. `layer_thickness` is the depth to melt
    through, in place of each layer's own.
    """
    path = checked(out, SUFFIXES)
    limits = Limits.of(layer_thickness, max_temperature)
    stores = [Results.of(each) for each in (store, after) if each is not None]
    is_pair = len(stores) == 2
    overlaps = [Overlap(*pair) for pair in (stores, stores[::-1])] if is_pair else []
    is_compared = is_pair and all(overlap.shared_layers for overlap in overlaps)
    shown = overlaps if is_compared else stores
    verdicts = [Verdict(results, limits) for results in shown]
    layers = set[int]().union(*map(layers_to_read, verdicts))
    readings = [Reading(verdict, 1 / len(stores), layers) for verdict in verdicts]
    assets = files("gflux.view.report") / "assets"
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    cases = [case_rows(results) for results in stores]
    page = pages.from_string((assets / "report.html").read_text("utf-8")).render(
        style=(assets / "report.css").read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS),
        version=__version__,
        caveats=sorted({cold_start(reading.results.attrs) for reading in readings} - {""}),
        readings=readings,
        sides=["Before", "After"] if is_pair else [""],
        is_pair=is_pair,
        scope=comparison.scope(readings),
        changes=comparison.answers(readings) if is_compared else comparison.NOTHING_SHARED,
        comparison=comparison.table(readings) if is_compared else None,
        spread=charts.spread_chart(readings) if is_compared or not is_pair else None,
        charts=charts.charts(readings),
        settings={key: [c.get(key, "–") for c in cases] for case in cases for key in case},
        viewer=_viewer(readings),
    )
    with drafted(path) as draft:
        draft.write_text(page, "utf-8", "replace")
    return path


def _viewer(readings: list[Reading]) -> dict[str, Any] | None:
    """What the page's script needs; lengths in mm."""
    if not any(packed for reading in readings for packed in reading.pictures.values()):
        return None
    sampled = [reading.sampled for reading in readings if reading.sampled]
    has_part = all("interlayer_max" in reading.results for reading in readings)
    fields = {name: maps.describe(name, sampled, has_part) for r in readings for name in r.names}
    is_thinned = any(reading.is_thinned for reading in readings)
    heights = {
        layer: reading.results.height_of(layer) * MM
        for reading in readings
        for layer, packed in reading.pictures.items()
        if packed or not is_thinned
    }
    hottest = next((spot.layer for r in readings for spot in r.verdict.maps.hot), min(heights))
    layer = max(each.highest_computed for each in sampled) if sampled else hottest
    name = "track_depth" if len(sampled) == 2 else next(iter(SAMPLES if sampled else fields))
    return {
        "fields": fields,
        "layers": [[layer, round(heights[layer], 6)] for layer in sorted(heights)],
        "first": {"map": name, "layer": layer},
        "hasSolid": any(len(each.tops) > 1 for each in sampled),
        "isThinned": is_thinned,
        "stores": [_store(reading) for reading in readings],
    }


def _store(reading: Reading) -> dict[str, Any]:
    """`bounds` are those of the grid and of the path."""
    bounds = {}
    if "x" in reading.results:
        bounds["grid"] = [end * MM for end in Mosaic(reading.results).bounds]
    tables = reading.maps.hot_table(), reading.maps.unfused_table()
    spots = [row.goal | {"rank": row.cells[0]} for table in tables for row in table.rows]
    found = {"bounds": bounds, "maps": reading.pictures, "spots": spots, "places": []}
    found["outlines"] = {n: maps.outline(reading.results, n) for n in reading.results.layers}
    if reading.path and reading.sampled:
        bounds["path"] = [end * MM for end in reading.sampled.bounds]
        listed = enumerate(reading.path.listed(), 1)
        found["places"] = [place.goal | {"rank": str(rank)} for rank, place in listed]
        found["trackWidth"] = reading.sampled.width * MM
    return found
