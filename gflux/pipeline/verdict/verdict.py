"""The figures of a build, from its store."""

import math
from dataclasses import dataclass

import numpy as np

from gflux.pipeline.store.files import Files
from gflux.pipeline.store.reading import open_files

_SOURCES = {
    "mean_depth": ("track_depth", np.mean),
    "max_depth": ("track_depth", np.max),
    "max_preheat": ("preheat_temperature", np.max),
    "melts_through": ("melts_through", np.mean),
    "max_interlayer_temperature": ("interlayer_max", np.nanmax),
    "build_time": ("path_end", np.max),
}


@dataclass(frozen=True)
class Verdict:
    """`figures` are in SI units, and None where the store cannot tell."""

    figures: dict[str, float | None]

    @classmethod
    def of(cls, files: Files) -> "Verdict":
        store = open_files(files)
        figures: dict[str, float | None] = {"lack_of_fusion": None}
        for name, (variable, reduce) in _SOURCES.items():
            value = math.nan
            if variable in store:
                value = float(reduce(store[variable].values.astype(float)))  # type: ignore[operator]
            figures[name] = value if math.isfinite(value) else None
        return cls(figures)
