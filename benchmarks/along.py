"""Whole builds from a mesh, with `[along]`, `[part]` and a keyhole. Parts of `benchmarks.speed`."""

import sys
from dataclasses import replace
from pathlib import Path

import xarray as xr

import gflux
from benchmarks.builds import run
from benchmarks.measure import command, measured
from examples.bridge import bridge as bridge_triangles
from examples.bridge import prism, write_stl
from gflux.pipeline.execute.placement import Placement

BRIDGE = Path(__file__).parent.parent / "examples" / "bridge.toml"


def column(folder, side, layers):
    """A square column `side` mm wide with the bridge's recipe, in stripes."""
    path = Path(folder) / f"column-{side}-{layers}.stl"
    square = [(0, 0, 0), (side, 0, 0), (side, side, 0), (0, side, 0)]
    write_stl(path, prism(square, (0, 0, 0.02 * layers)))
    case, hatch = gflux.load_case(BRIDGE), {"spacing": "0.1 mm", "rotation": 67, "stripe": "5 mm"}
    return replace(case, scan=replace(case.scan, file=path, hatch=hatch))


def on_threads(folder, side, layers):
    run(column(folder, 1, 3), folder, Placement(1))
    return run(column(folder, side, layers), folder, Placement(1))


def bridge(folder, peer_cost):
    """`peer_cost` is 3DThesis's CPU seconds for each second of the production recipe, or None."""
    measured(on_threads, 1, 3)
    write_stl(Path(folder) / "bridge.stl", bridge_triangles())
    (Path(folder) / BRIDGE.name).write_text(BRIDGE.read_text())
    cost = command(sys.executable, "-m", "gflux", "run", BRIDGE.name, folder=folder)
    store = Path(folder) / "bridge.zarr"
    ds, size = xr.open_zarr(store), sum(file.stat().st_size for file in store.rglob("*"))
    beam = float((ds.path_end - ds.path_start).sum())
    print(f"  {ds.sizes['sample']:,} samples, {beam:.0f} s of beam, a store of {size / 1e6:.0f} MB")
    print(f"  {cost.cpu:.0f} CPU s, {cost.wall / 60:.1f} min, {cost.memory:.0f} MB of memory")
    print(f"  {cost.cpu / beam:.2f} CPU s for each second of beam")
    if peer_cost:
        print(f"  {peer_cost * beam / cost.cpu:.0f} times 3DThesis: our samples against its maps")
    cost = command(sys.executable, "-m", "gflux", "report", store, folder=folder)
    size = (Path(folder) / "bridge.html").stat().st_size
    print(f"  its report: {size / 1e6:.1f} MB, {cost.wall:.0f} s, {cost.memory:.0f} MB of memory")


def growth():
    print("Columns along the path, one thread (target: at most 12 times, in flat memory)")
    small = measured(on_threads, 6, 12)
    print(f"  6 mm, 12 layers: {small['cpu']:.1f} CPU s, {small['memory']:.0f} MB")
    for name, side, layers in (("layers", 6, 120), ("area", 6 * 10**0.5, 12)):
        large = measured(on_threads, side, layers)
        time, memory = (large[key] / small[key] for key in ("cpu", "memory"))
        print(f"  ten times the {name}: {time:.1f} times the time, {memory:.2f} times the memory")


PARTS = {"growth": growth}
