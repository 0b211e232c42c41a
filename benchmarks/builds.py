"""How whole runs grow with layers, workers and the cube's size.

Parts of `benchmarks.speed`. The wall times of `threads` and `cluster` need two idle cores.
"""

import logging
import warnings
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import gflux
from benchmarks.measure import cost_of, measured
from benchmarks.workloads import EXAMPLE_2
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.run import Run
from gflux.pipeline.store.files import files_at

MATERIAL = {"conductivity": 20, "diffusivity": 8.4495e-6, "initial_temperature": 1000}
SIDE, LAYERS = 8, 12  # mm, of the column that is shared among workers
_COLUMN = f"The {SIDE} mm column of {LAYERS} layers, all maps,"


def square_build(folder, side, layers, melt=True):
    """A hatched column `side` mm wide, with maps on a 50 µm grid, 0.15 mm deep."""
    outline = f"$$POLYLINE/1,1,5,0,0,{side},0,{side},{side},0,{side},0,0"
    body = "".join(f"$$LAYER/{0.05 * (n + 1):.2f}\n{outline}\n" for n in range(layers))
    path = Path(folder) / f"column-{side}-{layers}.cli"
    head = "$$HEADERSTART\n$$ASCII\n$$UNITS/1\n$$HEADEREND\n"
    path.write_text(f"{head}$$GEOMETRYSTART\n{body}$$GEOMETRYEND\n")
    scan = {"file": path, "power": 100, "speed": 1, "sigma": "0.1 mm", "recoat_time": 10}
    ends = ["-0.3 mm", f"{side + 0.3} mm"]
    return gflux.Case(
        MATERIAL | {"liquidus": 1900},
        scan | {"hatch": {"spacing": "0.1 mm", "rotation": 67, "stripe": "5 mm"}},
        {"x": ends, "y": ends, "z": ["-0.15 mm", 0], "spacing": "50 um"},
        maps={"peak": True, "melt": melt},
    )


def run(case, folder, placement):
    summaries = []
    with warnings.catch_warnings(action="ignore"):
        job = Run(case, files_at(Path(folder) / "out.zarr"), placement, True)
        cost = cost_of(lambda: summaries.append(job.execute()))
    return cost._asdict() | {"size": summaries[0].size / 1e6}


@contextmanager
def worker_processes(count):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=count, threads_per_worker=1, silence_logs=logging.FATAL, **local
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def warm_up(folder):
    """Compile or load every kernel that a column needs."""
    run(square_build(folder, 1, 3), folder, Placement(1))


def tall_column(folder, layers):
    warm_up(folder)
    return run(square_build(folder, 1, layers, melt=False), folder, Placement(1))


def column_on_threads(folder, count):
    warm_up(folder)
    return run(square_build(folder, SIDE, LAYERS), folder, Placement(count))


def column_on_processes(folder, count):
    warm_up(folder)
    with worker_processes(count) as client:
        run(square_build(folder, 1, 8 * count), folder, Placement(client=client))
        return run(square_build(folder, SIDE, LAYERS), folder, Placement(client=client))


def snake_cube(folder, steps):
    case = gflux.load_case(EXAMPLE_2)
    run(replace(case, cube={"steps_per_segment": 1}), folder, Placement())
    return run(replace(case, cube={"steps_per_segment": steps}), folder, Placement())


def layers():
    print("A 1 mm column, peak maps, one thread (target: at most 12 times, in flat memory)")
    few, many = (measured(tall_column, count) for count in (100, 1000))
    for count, found in ((100, few), (1000, many)):
        print(f"  {count:5} layers  {found['cpu']:6.1f} CPU s  {found['memory']:4.0f} MB")
    print(f"  {many['cpu'] / few['cpu']:.1f} times the time, ", end="")
    print(f"{many['memory'] / few['memory']:.2f} times the memory")


def compare(title, one, two):
    print(f"{title}\n  wall time: one {one['wall']:.1f} s, two {two['wall']:.1f} s, ", end="")
    print(f"{one['wall'] / two['wall']:.2f} times as fast")


def one_and_two(column):
    """Of three pairs of runs, the one with the median ratio."""
    pairs = [[measured(column, count) for count in (1, 2)] for _ in range(3)]
    return sorted(pairs, key=lambda pair: pair[0]["wall"] / pair[1]["wall"])[1]


def threads():
    compare(f"{_COLUMN} on threads (target: 1.7 times)", *one_and_two(column_on_threads))


def cluster():
    compare(f"{_COLUMN} on worker processes (target: 1.7 times)", *one_and_two(column_on_processes))


def cube():
    print("Example 2's cube (target: 2.6 GB in under 1 GB of memory)")
    for steps, size in ((40, "260 MB"), (400, "2.6 GB")):
        found = measured(snake_cube, steps)
        print(f"  {size}  {found['cpu']:5.1f} CPU s  {found['memory']:4.0f} MB of memory", end="")
        print(f"  {found['size']:4.0f} MB on disk")


PARTS = {part.__name__: part for part in (layers, threads, cluster, cube)}
