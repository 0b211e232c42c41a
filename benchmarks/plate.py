"""A plate of twenty parts on worker processes behind a scheduler, and what many workers would take.

    python -m benchmarks.plate [--layers N] [--step LENGTH]

It runs N layers on one worker and on two, and ten times as many on two. That takes about
25 minutes on two idle cores.
"""

import argparse
import resource
import sys
import tempfile
import time
from contextlib import ExitStack
from multiprocessing import get_context
from multiprocessing.managers import BaseManager
from pathlib import Path
from typing import NamedTuple

import psutil
from cases import Process, free_port, wait_for
from distributed import Client
from relay import Relay

import gflux
from benchmarks.builds import run
from benchmarks.measure import measured
from examples.bridge import prism, write_stl
from gflux.pipeline.execute.courier import Courier
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.execute.workers import Threads
from gflux.pipeline.layers.chain import Chain, stints_of
from gflux.pipeline.layers.checkpoint import Checkpoint
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.part.plan import PartPlan
from gflux.pipeline.plan.physics import course_of, model_of
from gflux.pipeline.store.files import Memory

FULL_HEIGHT = 2000  # layers
LAYER = 0.04  # mm
CHAINED = 88  # layers; the chain is timed on a long stint near their top
RECIPE = {
    "power": "285 W",
    "speed": "960 mm/s",
    "d4sigma": "80 um",
    "keyhole": True,
    "layer_thickness": f"{LAYER} mm",
    "recoat_time": "10 s",
    "hatch": {"spacing": "0.11 mm", "rotation": 67, "stripe": "5 mm"},
}
_REST = 15  # s
_LOCAL = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


class Measures(NamedTuple):
    """Of one run: seconds, and MB. `traffic` is all that enters or leaves the scheduler.

    `scheduler_idle` is what the scheduler would have taken in that time without any job.
    """

    wall: float
    client_cpu: float
    scheduler_cpu: float
    worker_cpu: float
    scheduler_idle: float
    traffic: float
    client_memory: float
    worker_memory: float


def plate(folder, layers, step, side=30):
    """Five by four blocks in one mesh file, over 230 by 210 mm."""
    triangles = []
    for x in range(0, 250, 50):
        for y in range(0, 240, 60):
            square = [(x, y, 0), (x + side, y, 0), (x + side, y + side, 0), (x, y + side, 0)]
            triangles += prism(square, (0, 0, LAYER * layers))
    write_stl(path := Path(folder) / f"plate-{side}-{layers}.stl", triangles)
    return gflux.Case("IN718", RECIPE | {"file": path}, part={}, along={"step": step})


def cpu_of(processes):
    return sum(sum(psutil.Process(process.pid).cpu_times()[:2]) for process in processes)


class Counter(Relay):
    """A relay in a process of its own, so that its work is not taken for the client's."""

    def reading(self):
        return self.port, self.passed


class Counters(BaseManager):
    pass


Counters.register("Counter", Counter)


def on_cluster(folder, layers, step, count):
    """After a run of small blocks, which loads the libraries and the kernels everywhere."""
    with ExitStack() as stack:

        def dask(*words):
            return stack.enter_context(Process([sys.executable, "-m", "dask", *words, *_LOCAL]))

        scheduler = dask("scheduler", "--port", port := free_port())
        with Client(f"127.0.0.1:{port}", timeout=60) as client:
            counter = stack.enter_context(Counters(ctx=get_context("spawn"))).Counter(port)
            address = f"tcp://127.0.0.1:{counter.reading()[0]}"
            options = ("--nthreads", 1, "--no-nanny", "--memory-limit", 0)
            workers = [dask("worker", address, *options) for _ in range(count)]
            wait_for(lambda: len(client.nthreads()) == count)
        run(plate(folder, 4, step, side=1), folder, Placement(scheduler=address))
        before_rest = cpu_of([scheduler])
        time.sleep(_REST)
        scheduler_before = cpu_of([scheduler])
        workers_before = cpu_of(workers)
        bytes_before = counter.reading()[1]
        cost = run(plate(folder, layers, step), folder, Placement(scheduler=address))
        found = cpu_of([scheduler]) - scheduler_before, cpu_of(workers) - workers_before
        idle = (scheduler_before - before_rest) / _REST * cost["wall"]
        traffic = (counter.reading()[1] - bytes_before) / 1e6
        with Client(f"127.0.0.1:{port}") as client:
            usages = client.run(resource.getrusage, resource.RUSAGE_SELF).values()
        memory = max(usage.ru_maxrss for usage in usages) * 1024 / 1e6
        return Measures(cost["wall"], cost["cpu"], *found, idle, traffic, cost["memory"], memory)


class _ChainTimer(Threads):
    """Adds up the CPU time of the chain's stints, without that of the jobs that feed them."""

    seconds = 0.0

    def timed(self, order):
        def work(*needs):
            began = time.thread_time()
            result = order.job.function(*needs)
            self.seconds += time.thread_time() - began
            return result

        return order and order._replace(job=type(order.job)(work, order.job.needs))


def chain_seconds(folder):
    """For each layer, with the checkpoint's reading and writing."""
    case = plate(folder, CHAINED, "0.25 mm")
    timer = _ChainTimer(1)
    overview = Overview(case.read_scan(), timer)
    part = PartPlan(case, overview, len(overview))
    part.trace(timer)
    course = course_of(overview, model_of(case, overview, timer), part)
    chain = Chain(course, range(len(overview)), Checkpoint(Courier(Memory()), ""))
    last = max(stints_of(course.row_counts)[-2:], key=len)
    timer.complete(map(timer.timed, chain.waiting_for(last.start - 1)))
    timer.seconds = 0.0
    timer.complete(map(timer.timed, chain.waiting_for(last[-1])))
    return timer.seconds / len(last)


def show(layers, count, found):
    print(
        f"{layers:3} layers on {count}: {found.wall:4.0f} s; CPU s for each layer: client "
        f"{found.client_cpu / layers:.3f}, scheduler {found.scheduler_cpu / layers:.3f} "
        f"({found.scheduler_idle / layers:.3f} when idle), workers "
        f"{found.worker_cpu / layers:.1f}; {found.traffic / layers:.2f} MB a layer through the "
        f"scheduler; MB of memory: client {found.client_memory:.0f}, "
        f"a worker {found.worker_memory:.0f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--layers", type=int, default=2)
    parser.add_argument("--step", default="0.25 mm")
    options = parser.parse_args()
    few = options.layers
    runs = {}
    for layers, count in ((few, 1), (few, 2), (10 * few, 2)):
        runs[layers, count] = measured(on_cluster, layers, options.step, count)
        show(layers, count, runs[layers, count])
    print(f"two workers are {runs[few, 1].wall / runs[few, 2].wall:.2f} times as fast as one")
    tall = runs[10 * few, 2]
    further = (tall.client_cpu - runs[few, 2].client_cpu) / (9 * few)
    print(f"beyond its start, the client takes {further:.3f} CPU s for each layer")
    with tempfile.TemporaryDirectory() as folder:
        chain = chain_seconds(folder)
    print(f"the chain takes {chain:.3f} CPU s for each layer")
    # As if the serial parts did not overlap each other, nor the workers' part.
    scheduling = max(tall.scheduler_cpu - tall.scheduler_idle, 0)
    serial = chain + (tall.client_cpu + scheduling) / (10 * few)
    for workers in (100, 1000):
        layer = serial + tall.worker_cpu / (10 * few) / workers
        print(f"{FULL_HEIGHT} layers on {workers} workers: {FULL_HEIGHT * layer / 60:.0f} min")


if __name__ == "__main__":
    main()
