"""What a run found: as the store's attributes, and in words."""

import math
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from gflux.case.alloys.boiling import boiling_words
from gflux.pipeline.execute.workers import core_count
from gflux.pipeline.plan.needs import Needs, in_words
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.caveats import cold_start, looked_at
from gflux.pipeline.store.ledger import Totals
from gflux.pipeline.store.store import FORMAT
from gflux.pipeline.store.variables import RESULTS
from gflux.pipeline.tasks.maker import TaskMaker
from gflux.pipeline.tasks.trial import Cost
from gflux.pipeline.verdict.census import Census
from gflux.pipeline.verdict.verdict import Verdict
from gflux.solver.segments import Flags
from gflux.text.layout import aligned
from gflux.version import __version__

_START = 1.5  # s, to import the libraries and load the compiled kernels
_AVERAGED = ("segments_kept", "segments_pruned", "segments_merged", "merged_sources")
_HOTTEST = ("temperature", "x", "y", "z", "layer", "time")
_NAME_WIDTH = 10
_MOST_PARTS = 40
# Each figure's heading, the factor from SI units, and its decimals.
_PART_COLUMNS = {
    "mean_depth": ("depth, µm", 1e6, 0),
    "max_depth": ("deepest", 1e6, 0),
    "lack_of_fusion": ("unfused, %", 100, 1),
    "melts_through": ("through, %", 100, 1),
    "max_preheat": ("preheat, K", 1, 0),
    "max_interlayer_temperature": ("between layers", 1, 0),
}


def opening_attributes(plan: Plan, case_json: str, fingerprint: str) -> dict[str, Any]:
    bounds = plan.model.error_bounds()
    boiling = plan.case.material.boiling
    return {
        "gflux_format": FORMAT,
        "gflux_version": __version__,
        "status": "running",
        "name": plan.case.name,
        "tolerance": plan.case.solver.tolerance,
        "case": case_json,
        "fingerprint": fingerprint,
        **({"boiling": boiling} if boiling else {}),
        **{f"error_bound_{name}": float(bound) for name, bound in bounds.items()},
    }


def closing_attributes(totals: Totals) -> dict[str, Any]:
    hottest = zip(_HOTTEST, totals.hottest or (), strict=False)
    found = {f"hottest_{name}": value for name, value in hottest if value is not None}
    sums = totals.sums
    # A partial store may hold only tasks that count none of these.
    found |= {name: sums.get(name, 0) / sums.get("reductions", 1) for name in _AVERAGED}
    if "still_molten" in sums:
        found["deepest_melt"] = totals.deepest
        found["points_still_molten"] = sums["still_molten"]
    return found


def sample_attributes(plan: Plan, census: Census) -> dict[str, float]:
    found = {
        "highest_preheat": census.total("preheat_max"),
        "highest_track_depth": census.total("stored_depth_max"),
    }
    return found | ({"samples_melted_through": census.total("through_count")} if plan.part else {})


def partial_attributes(plan: Plan, is_done: Flags) -> dict[str, Any]:
    """The share of the tasks' work that is done, and the spans of layers that have any of it."""
    tasks = TaskMaker(plan).all()
    seconds = np.array([task.seconds for task in tasks])
    indices = np.unique([n for task in tasks if is_done[task.number] for n in task.layers])
    layers = plan.overview.scan.first_layer + indices
    spans = np.split(layers, np.flatnonzero(np.diff(layers) > 1) + 1)
    return {
        "resolved_share": float(seconds[is_done].sum() / seconds.sum()),
        "resolved_layers": [span[[0, -1]].tolist() for span in spans],
    }


def _table(rows: dict[str, str]) -> str:
    return "\n".join(f"  {name:<{_NAME_WIDTH}} {text}" for name, text in rows.items())


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds < 90 else ("min", 60) if seconds < 5400 else ("h", 3600)
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def _kelvin(temperature: float, attributes: dict[str, Any]) -> str:
    boiling = attributes.get("boiling", math.inf)
    return f"above boiling ({boiling:g} K)" if temperature > boiling else f"{temperature:.1f} K"


def figure_rows(verdict: Verdict) -> dict[str, str]:
    """The figures that need no map to be read, in words."""
    results = verdict.results

    def at_most(temperature: float) -> str:
        words = boiling_words(temperature, results.boiling, results.liquidus)
        return f"{words} in places" if words else f"{temperature:.1f} K at most"

    rows = {}
    if verdict.has_samples:
        rows["preheat"] = f"{at_most(verdict.max_preheat)}, ahead of the beam"
        rows["tracks"] = (
            f"melt {verdict.mean_depth * 1e6:.1f} µm deep on average, "
            f"and up to {verdict.max_depth * 1e6:.1f} µm"
        )
        defects = {
            "hatching lacks fusion": verdict.lack_of_fusion,
            "path melts through": verdict.melts_through,
        }
        if found := [f"{100 * v:.3g} % of the {w}" for w, v in defects.items() if v > 0]:
            rows["defects"] = "; ".join(found)
    if "interlayer_max" in results:
        rows["part"] = f"{at_most(verdict.max_interlayer_temperature)}, between layers"
    if verdict.build_time > 0:
        rows["build"] = f"{verdict.build_time:.6g} s, until the beam is off"
    if len(results.part_names) > 1 and (verdict.has_samples or "interlayer_max" in results):
        rows["parts"] = _parts_table(verdict).replace("\n", "\n" + " " * (_NAME_WIDTH + 3))
    return rows


def _parts_table(verdict: Verdict) -> str:
    parts = verdict.parts
    names = [name for name in _PART_COLUMNS if any(math.isfinite(p[name]) for p in parts.values())]
    results = verdict.results

    def shown(name: str, value: float) -> str:
        _, scale, digits = _PART_COLUMNS[name]
        if scale == 1 and boiling_words(value, results.boiling, results.liquidus):
            return "boils"
        return f"{scale * value:.{digits}f}" if math.isfinite(value) else "-"

    table = [["", *(_PART_COLUMNS[name][0] for name in names)]]
    for part, figures in islice(parts.items(), _MOST_PARTS):
        table.append([part, *(shown(name, figures[name]) for name in names)])
    more = len(parts) - _MOST_PARTS
    return aligned(table) + f"\nand {more:,} more, in the store's part_ variables" * (more > 0)


def describe_plan(plan: Plan, needs: Needs, cost: Cost, threads: int | None) -> str:
    """For a dry run. `threads` is None on a cluster."""
    overview = plan.overview
    sizes = plan.sizes
    rows = {
        "scan": f"{_counted(len(overview), 'layer')}, "
        f"{_counted(int(overview.lit_count.sum()), 'lit segment')}, {overview.end:.6g} s"
    }
    if plan.axes is not None:
        spans = (f"{n} {a[0] * 1e3:g} to {a[-1] * 1e3:g}" for n, a in vars(plan.axes).items())
        rows["grid"] = f"{sizes['x']} × {sizes['y']} × {sizes['z']} points; {', '.join(spans)} mm"
    rows["variables"] = ", ".join(name for name in plan.arrays if name in RESULTS)
    if note := cold_start({"case": plan.case.to_json()}):
        rows["start"] = note
    rows["frames"] = f"{sizes.get('time', 0)}"
    rows["tasks"] = f"{plan.total}"
    if "sample" in sizes:
        rows["samples"] = f"{sizes['sample']:,} along the path"
    seconds = _START + cost.serial + cost.shared / min(threads or 1, plan.total, core_count())
    rows["time"] = f"about {_duration(seconds)} with {_counted(threads or 1, 'worker')}" + (
        "" if threads else f", of which more workers can share {_duration(cost.shared)}"
    )
    memory = needs.memory(threads or 1) + (1 + 2 * (threads or 1)) * cost.heat
    rows["memory"] = f"about {in_words(memory)}" + (
        f" with {_counted(threads, 'worker')}" if threads else " for each one-thread worker"
    )
    rows["disk"] = f"about {in_words(cost.disk)} ({in_words(needs.most_disk)} before compression)"
    return _table(rows)


@dataclass(frozen=True)
class Summary:
    """A complete or partial store: what it found, its `size` in bytes, and this run's part.

    `tasks` counts those that are done.
    """

    store: str
    attributes: dict[str, Any]
    figure_rows: dict[str, str]
    size: int
    tasks: int
    tasks_run: int
    seconds: float

    @property
    def is_partial(self) -> bool:
        return self.attributes.get("status") == "partial"

    def __str__(self) -> str:
        found = self.attributes
        rows = {"looked at": looked_at(found)} if self.is_partial else {}
        if "hottest_temperature" in found:
            place = ", ".join(f"{n} = {found[f'hottest_{n}'] * 1e3:g}" for n in "xyz")
            when = f", at {found['hottest_time']:.9g} s" if "hottest_time" in found else ""
            heat = _kelvin(found["hottest_temperature"], found)
            rows["hottest"] = f"{heat} at {place} mm, in layer {found['hottest_layer']}{when}"
        if "deepest_melt" in found:
            depth = found["deepest_melt"]
            rows["melt"] = f"up to {depth * 1e6:.1f} µm deep" if depth else "nothing melted"
        rows |= self.figure_rows
        bound = sum(found.get(f"error_bound_{name}", 0) for name in ("pruning", "merging"))
        kept, pruned, merged, sources = (f"{math.ceil(found[name]):,}" for name in _AVERAGED)
        into = "one source" if sources == "1" else f"{sources} sources"
        merging = "none merged" if sources == "0" else f"{merged} merged into {into}"
        rows["segments"] = f"{kept} kept, {pruned} pruned, {merging}, in the average task"
        rows["error"] = (
            f"within {found['tolerance']:g} K, at most {bound:.2g} K of it from pruning and merging"
        )
        if "part_error" in found:
            rows["error"] = (
                f"about {math.ceil(found['part_error'])} K at worst, in what the part's shape adds "
                f"(part_error); the rest is {rows['error']}"
            )
        if note := cold_start(found):
            rows["start"] = note
        rows["size"] = in_words(self.size)
        if not self.tasks_run:
            return f"{self.store} is complete; nothing was left to do\n{_table(rows)}"
        earlier = f" ({self.tasks - self.tasks_run:,} done earlier)" * (self.tasks_run < self.tasks)
        rows["time"] = f"{self.seconds:.1f} s for {_counted(self.tasks_run, 'task')}{earlier}"
        state = "partial: its figures are of what was looked at" if self.is_partial else "complete"
        return f"{self.store} is {state}\n{_table(rows)}"
