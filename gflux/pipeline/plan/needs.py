"""The memory and disk that a plan needs, and the refusal of one that cannot fit."""

import math
import shutil
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from gflux.errors import GfluxWarning, InputError
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.files import Files, Folder, Memory
from gflux.pipeline.store.variables import MELT_MAPS

MAX_TASKS = 100_000_000

_PROCESS = 300e6  # bytes: Python, the libraries and the compiled kernels
_PER_SEGMENT = 600  # bytes, while a layer's heat is made
_PER_MAP_POINT = 150
_PER_SAMPLE = 3000  # bytes, while a task searches its passes
_BEST_COMPRESSION = 30  # no store has been seen to reach it
_ADVICE = "ask for a coarser or smaller grid, fewer times, a longer step or fewer layers"


def in_words(size: float) -> str:
    """A number of bytes, such as 2.6 GB."""
    units = ["B", "kB", "MB", "GB", "TB", "PB"]
    power = min(int(math.log10(max(size * 1.0005, 1)) // 3), len(units) - 1)
    return f"{size / 1000**power:.3g} {units[power]}"


@dataclass(frozen=True)
class Needs:
    """Estimates in bytes. `most_disk` is the store without compression."""

    shared_memory: float
    task_memory: float
    least_disk: float
    most_disk: float

    @classmethod
    def of(cls, plan: Plan) -> "Needs":
        task = 20e6
        if plan.cube_tiles is not None:
            values = plan.blocks["time"] * math.prod(plan.cube_tiles.tile)
            task += 2 * values * (4 if plan.dtype == "float32" else 8)
        if plan.map_tiles is not None:
            task = max(task, 40e6 + _PER_MAP_POINT * math.prod(plan.map_tiles.tile))
        task = max(task, 20e6 + _PER_SAMPLE * plan.blocks.get("sample", 0))
        shared = _PROCESS + _PER_SEGMENT * float(plan.overview.lit_count.max()) + plan.total
        sizes = {name: float(array.nbytes) for name, array in plan.arrays.items()}
        # Maps of a part on a large plate are mostly constant, and then take almost nothing.
        shares = dict.fromkeys([*MELT_MAPS, "peak_temperature"], _scanned_share(plan))
        least = sum(size * shares.get(name, 1) for name, size in sizes.items())
        return cls(shared, task, least / _BEST_COMPRESSION, sum(sizes.values()))

    def memory(self, threads: int) -> float:
        return self.shared_memory + threads * self.task_memory

    def threads_that_fit(self) -> int:
        return max(1, int((free_memory() - self.shared_memory) / self.task_memory))


def _scanned_share(plan: Plan) -> float:
    if plan.axes is None:
        return 1.0
    overview = plan.overview
    layers = plan.outputs.listed_layers
    width = 4 * overview.sigma[1]
    scanned = width * (overview.lit_length + width * overview.lit_count)[layers].mean()
    area = (plan.axes.x[-1] - plan.axes.x[0]) * (plan.axes.y[-1] - plan.axes.y[0])
    return min(1.0, max(0.05, float(scanned / area))) if area else 1.0


def free_memory() -> float:
    """What this process has and can still get, within its container's limit."""
    free = float(psutil.virtual_memory().available + psutil.Process().memory_info().rss)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            free = min(free, int((Path("/sys/fs/cgroup") / name).read_text()))
    return free


def check_fit(plan: Plan, needs: Needs, files: Files, threads: int) -> None:
    """Refuse a run that cannot fit, with `threads` tasks at once in this process."""
    where = _where(plan)
    size = in_words(needs.most_disk)
    if plan.total > MAX_TASKS:
        raise InputError(
            f"{where}: the results would take {size} in {plan.total:.3g} tasks, and the limit is "
            f"{MAX_TASKS:.3g} tasks; {_ADVICE}"
        )
    if (memory := needs.memory(threads)) > free_memory():
        raise InputError(
            f"{plan.case.where('the run')} needs {in_words(memory)} of memory, and "
            f"{in_words(free_memory())} is free" + ("; use fewer workers" if threads > 1 else "")
        )
    if isinstance(files, Memory) and memory + 1.5 * needs.most_disk > free_memory():
        raise InputError(
            f"{where}: the results take {size}, and {in_words(free_memory())} of memory is free; "
            "give store= to write them to disk"
        )
    if needs.least_disk > (free := free_disk(files, needs)):
        _refuse_for_disk(plan, f"{size} before compression", files, free)


def free_disk(files: Files, needs: Needs) -> float:
    """In bytes; infinite where it is not known. What the store holds is resumed or replaced."""
    if not isinstance(files, Folder):
        return math.inf
    free = shutil.disk_usage(files.nearest_existing()).free
    return free + (sum(size for _, size in files.sizes()) if needs.most_disk > free else 0)


def check_disk(plan: Plan, size: float, files: Files, free: float) -> None:
    """Given an estimate of the compressed `size`, which is good to a factor of two."""
    if size > free:
        _refuse_for_disk(plan, f"about {in_words(size)}", files, free)
    if 2 * size > free:
        message = f"the results take about {in_words(size)}, and {files} has {in_words(free)} free"
        warnings.warn(f"{message}; the disk may fill up", GfluxWarning, stacklevel=2)


def _refuse_for_disk(plan: Plan, size: str, files: Files, free: float) -> None:
    raise InputError(
        f"{_where(plan)}: the results take {size}, and {files} has {in_words(free)} free on its "
        f"disk; {_ADVICE}"
    )


def _where(plan: Plan) -> str:
    return plan.case.where("[grid]" if plan.axes else "[along]" if plan.case.along else "[probes]")
