"""The figures of one layer, and those of them that need neither its maps nor its samples."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from tqdm import tqdm

from gflux.pipeline.store.variables import INTERLAYER, POOL_SIZES
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results

# The figures of a layer, with their units. Means are over the part; NaN is "not known".
LAYER_FIGURES = {
    "layer": "",
    "z": "m",
    "start": "s",
    "thickness": "m",
    "scan_time": "s",
    "energy": "J",
    "part_area": "m2",
    "peak_max": "K",
    "peak_mean": "K",
    "overheated_area": "m2",
    "interlayer_max": "K",
    "interlayer_mean": "K",
    "depth_min": "m",
    "depth_mean": "m",
    "depth_max": "m",
    "unfused_area": "m2",
    "through_area": "m2",
    "between_min": "m",
    "between_mean": "m",
    "preheat_max": "K",
    "preheat_mean": "K",
    "unfused_share": "",
    "through_share": "",
    **{f"{size}_{figure}": "m" for size in POOL_SIZES for figure in ("median", "max")},
}


def plain_figures(results: Results, layer: int, limits: Limits) -> dict[str, float]:
    figures = dict.fromkeys(LAYER_FIGURES, math.nan)
    figures |= {
        "layer": layer,
        "z": results.height_of(layer),
        "start": results.start_of(layer),
        "thickness": limits.thickness or results.thickness_of(layer),
    }
    figures |= {name: results.layer_value(name, layer) for name in INTERLAYER if name in results}
    if path := results.path_tally(layer):
        figures["scan_time"] = path["end"] - figures["start"]
        figures["energy"] = path["energy"]
    if rows := results.rows("pool_layer").get(layer):
        for name in POOL_SIZES:
            sizes = results.column(name, rows)
            if len(sizes := sizes[np.isfinite(sizes)]):
                figures[f"{name}_median"] = float(np.median(sizes))
                figures[f"{name}_max"] = float(sizes.max())
    return figures


def progress(layers: Iterable[int]) -> Iterator[int]:
    """Each in turn, with a progress bar on a terminal."""
    yield from tqdm(list(layers), "reading", unit=" layers", leave=False, disable=None, delay=2)
