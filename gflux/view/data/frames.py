"""Which frame of the cube to show."""

import numpy as np

from gflux.errors import InputError
from gflux.pipeline.verdict.results import Results, Value
from gflux.units import to_si


def frame_at(results: Results, time: Value | None, layer: int | None) -> int:
    """The frame nearest to `time`, which counts from the start of `layer` if that is given.

    Without a time: the hottest frame where the store names it, else the last with the beam on.
    """
    results.need("temperature")
    if time is None:
        return _usual_frame(results, results.choose_layer("temperature", layer))
    rows = slice(0, results.size("time"))
    start = 0.0
    if layer is not None:
        rows = results.rows("frame_layer")[results.check_layer("temperature", layer)]
        start = results.start_of(layer)
    times = results.read("time", rows) - start
    wanted = to_si(time, "time", "time")
    slack = float(np.diff(times[:2]).sum() + np.diff(times[-2:]).sum()) / 2 + 1e-9
    if not times[0] - slack <= wanted <= times[-1] + slack:
        raise InputError(
            f"{results.where}: has no frame near {wanted:g} s; its frames span {times[0]:g} to "
            f"{times[-1]:g} s (a bare number is in s); add times = [{wanted + start:.12g}] "
            "under [cube] in the case, and run it again"
        )
    return int(rows.start + np.abs(times - wanted).argmin())


def _usual_frame(results: Results, layer: int) -> int:
    rows = results.rows("frame_layer")[layer]
    times = results.read("time", rows)
    wanted = max(results.path(layer).end, default=np.inf)
    if results.attrs.get("hottest_layer") == layer:
        wanted = results.attrs.get("hottest_time", wanted)
    if not results.is_complete:
        done = np.isfinite(results.read("temperature", rows, 0, 0, 0))
        wanted = min(wanted, times[done].max(initial=times[0]))
    return int(rows.start + max(0, np.searchsorted(times, wanted * (1 + 1e-15), "right") - 1))
