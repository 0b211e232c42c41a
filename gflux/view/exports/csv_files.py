"""Probes, the pool, samples and per-layer figures as CSV, and melting events for ExaCA."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gflux.errors import GfluxWarning, InputError
from gflux.pipeline.store.variables import EVENT_COLUMNS, LONG_CHUNK, POOL_SIZES, VARIABLES
from gflux.pipeline.verdict.layers import LAYER_FIGURES
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results, blocks
from gflux.pipeline.verdict.verdict import Verdict
from gflux.replacing import drafted
from gflux.view.exports.vtk_points import Cloud

LAYER_MARK = "{layer}"
EXACA_HEADER = ("x", "y", "z", "tm", "tl", "cr")
_OPENINGS = (
    "time [s],probe 0 ",
    "time [s],layer,x [m],",
    "layer,z [m],start [s],",
    "x,y,z,tm,",
    "x [m],y [m],z [m],preheat_temperature [K],",
)

Block = Sequence[np.ndarray]  # columns


def check_replaceable(path: Path) -> None:
    """Scans and measurements are CSV files too, so only an earlier export is overwritten."""
    if path.suffix.lower() == ".csv" and path.is_file():
        try:
            with path.open(encoding="utf-8-sig", errors="replace") as stream:
                opening = stream.read(100)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if opening and not opening.startswith(_OPENINGS):
            raise InputError(f"{path}: exists and is not a gflux export; choose another name")


def _write_csv(path: Path, header: Iterable[str], table: Iterable[Block]) -> None:
    """Every number has the digits that read back to the same value; NaN is an empty cell."""
    with path.open("w", newline="\n") as out:
        out.write(",".join(header) + "\n")
        for columns in table:
            cells = [np.where(np.isnan(c), "", c.astype(str)).tolist() for c in columns]
            out.writelines(",".join(row) + "\n" for row in zip(*cells, strict=True))


def write_probes(results: Results, path: Path, layers: list[int] | None) -> None:
    places = np.transpose([results.read(f"probe_{axis}") for axis in "xyz"])
    header = ["time [s]"] + [
        f"probe {number} at ({x:.9g} {y:.9g} {z:.9g}) m [K]"
        for number, (x, y, z) in enumerate(places)
    ]
    rows = slice(0, results.size("probe_time"))
    if layers is not None:
        rows = results.probe_rows(layers[0], layers[-1])
    table = (
        [results.read("probe_time", part), *results.read("probe_temperature", slice(None), part)]
        for part in blocks(rows, max(1, 16 * LONG_CHUNK // len(header)))
    )
    _write_csv(path, header, table)


def write_pool(results: Results, path: Path, layers: list[int]) -> None:
    names = ("pool_time", "pool_layer", "pool_x", "pool_y", *POOL_SIZES)
    header = ("time [s]", "layer", "x [m]", "y [m]", "length [m]", "width [m]", "depth [m]")
    table = (
        [results.column(name, part) for name in names]
        for layer in layers
        for part in blocks(results.rows("pool_layer").get(layer, slice(0, 0)), LONG_CHUNK)
    )
    _write_csv(path, header, table)


def write_samples(cloud: Cloud, path: Path) -> None:
    named = (f"{name} [{VARIABLES[name][2]}]".removesuffix(" [1]") for name in cloud.names)
    parts = zip(cloud.places(), *map(cloud.values, cloud.names), strict=True)
    table = ([*places.T, *values] for places, *values in parts)
    _write_csv(path, ("x [m]", "y [m]", "z [m]", *named), table)


def write_layers(results: Results, path: Path, layers: list[int], limits: Limits) -> None:
    """Columns that no layer has a value for are left out."""
    rows = Verdict(results, limits, set(layers)).layers
    columns = {
        name: np.array([float(f"{row[name]:.12g}") for row in rows]) for name in LAYER_FIGURES
    }
    columns["layer"] = columns["layer"].astype(int)
    known = {name: column for name, column in columns.items() if np.isfinite(column).any()}
    header = (f"{name} [{LAYER_FIGURES[name]}]" if LAYER_FIGURES[name] else name for name in known)
    _write_csv(path, header, [list(known.values())])


def write_exaca(results: Results, path: Path, layers: list[int]) -> list[Path]:
    """One file for each layer if the name holds `{layer}`, and otherwise one for all."""
    _check_grid(results)
    if LAYER_MARK in path.name:
        digits = max(4, len(str(layers[-1])))
        names = (path.name.replace(LAYER_MARK, f"{layer:0{digits}}") for layer in layers)
        tables = {
            path.with_name(name): _events(results, layer, 0.0, results.start_of(layer))
            for name, layer in zip(names, layers, strict=True)
        }
    else:
        if len(layers) > 1 or results.start_of(layers[0]) > 0:
            _warn(
                f"{path}: has the build's clock and all layers in one; ExaCA works best with a "
                f"file for each layer: name the output {path.stem}_{LAYER_MARK}{path.suffix}"
            )
        heights = {layer: results.layer_value("layer_z", layer) for layer in layers}
        tables = {
            path: (
                block
                for layer in layers
                for block in _events(results, layer, heights[layer] - heights[layers[0]], 0.0)
            )
        }
    for target in tables:
        check_replaceable(target)
    with ExitStack() as stack:
        for target, table in tables.items():
            _write_events(stack.enter_context(drafted(target)), table)
    return list(tables)


def _write_events(path: Path, table: Iterable[Block]) -> None:
    if path.suffix.lower() == ".csv":
        _write_csv(path, EXACA_HEADER, table)
        return
    with path.open("wb") as out:
        out.writelines(np.column_stack(columns).astype("<f8").tobytes() for columns in table)


def _events(results: Results, layer: int, top: float, start: float) -> Iterator[Block]:
    row = results.layers[layer]
    first, count = (int(results.read(name, row)) for name in ("layer_first_event", "layer_events"))
    if not count:
        _warn(f"{results.where}: nothing on the grid melted and froze in layer {layer}")
    for part in blocks(slice(first, first + count), LONG_CHUNK):
        x, y, z, melts, freezes, rate = (results.column(f"event_{c}", part) for c in EVENT_COLUMNS)
        yield x, y, np.round(z + top, 15), melts - start, freezes - start, rate


def _check_grid(results: Results) -> None:
    steps = [results.spacing(axis) for axis in "xyz"]
    if max(steps) > (1 + 1e-6) * min(steps):
        apart = ", ".join(f"{step * 1e6:.6g}" for step in steps)
        _warn(
            f"{results.where}: its points are {apart} µm apart along x, y and z, but ExaCA's "
            "cells are cubes; set one spacing under [grid], with ends that are multiples of it"
        )
    deepest, floor = results.attrs.get("deepest_melt", 0.0), -results.axes["z"][0]
    if deepest > floor + steps[2]:
        _warn(
            f"{results.where}: the melt is {deepest * 1e6:.0f} µm deep, but the grid only "
            f"{abs(floor) * 1e6:.0f} µm, so the pools are cut off; deepen z under [grid]"
        )


def _warn(message: str) -> None:
    warnings.warn(message, GfluxWarning, stacklevel=4)
