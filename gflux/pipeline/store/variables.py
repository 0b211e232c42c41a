"""Every variable that a store can have: its dimensions, type, units and description."""

from collections.abc import Mapping

from gflux.pipeline.store.arrays import TEXT, Array, Digits, TextArray, quantum_for
from gflux.solver.roles import ROLES

TEMPERATURE = "either float"  # the type that the tolerance needs

_MAP = "layer z y x"

# name: (dimensions, type, units, long name)
RESULTS = {
    "temperature": ("time z y x", TEMPERATURE, "K", "temperature"),
    "peak_temperature": (_MAP, TEMPERATURE, "K", "peak temperature"),
    "melt_count": (_MAP, "float32", "1", "times melted"),
    "time_above_liquidus": (_MAP, "float32", "s", "time above the liquidus"),
    "solidification_time": (_MAP, "float64", "s", "time of the last solidification"),
    "thermal_gradient": (_MAP, "float32", "K/m", "thermal gradient at solidification"),
    "solidification_velocity": (_MAP, "float32", "m/s", "solidification velocity"),
    "cooling_rate": (_MAP, "float32", "K/s", "cooling rate at solidification"),
    "equiaxed_fraction": (_MAP, "float32", "1", "share of equiaxed grains"),
    "melt_depth": ("layer y x", "float32", "m", "melt depth"),
    "interlayer_temperature": ("layer y x", TEMPERATURE, "K", "temperature as the layer starts"),
    "interlayer_mean": ("layer", "float64", "K", "mean temperature of the layer below"),
    "interlayer_max": ("layer", "float64", "K", "highest temperature of the layer below"),
    "part_interlayer_mean": ("layer part", "float64", "K", "mean of each part's layer below"),
    "part_interlayer_max": ("layer part", "float64", "K", "highest of each part's layer below"),
    "part_mean_depth": ("part", "float64", "m", "mean melt depth under the part's tracks"),
    "part_max_depth": ("part", "float64", "m", "greatest melt depth under the part's tracks"),
    "part_max_preheat": ("part", "float64", "K", "highest preheat in the part"),
    "part_lack_of_fusion": ("part", "float64", "1", "share of the part's hatching not fused"),
    "part_melts_through": ("part", "float64", "1", "share of the part's path that melts through"),
    "in_powder": (_MAP, "int8", "1", "1 where the point lies in powder"),
    "probe_in_powder": ("layer probe", "int8", "1", "1 where the probe lies in powder"),
    "pool_length": ("pool_time", "float32", "m", "melt-pool length"),
    "pool_width": ("pool_time", "float32", "m", "melt-pool width"),
    "pool_depth": ("pool_time", "float32", "m", "melt-pool depth"),
    "probe_temperature": ("probe probe_time", "float64", "K", "temperature at the probe"),
    "preheat_temperature": ("sample", TEMPERATURE, "K", "surface temperature ahead of the beam"),
    "track_depth": ("sample", "float32", "m", "melt depth under the track"),
    "between_depth": ("sample", "float32", "m", "melt depth halfway to the next track"),
    "melts_through": ("sample", "float32", "1", "1 where the pool reaches the powder below"),
    "event_x": ("event", "float64", "m", "x of the melting event"),
    "event_y": ("event", "float64", "m", "y of the melting event"),
    "event_z": ("event", "float64", "m", "z of the melting event"),
    "event_melt_time": ("event", "float64", "s", "time of melting"),
    "event_freeze_time": ("event", "float64", "s", "time of freezing"),
    "event_cooling_rate": ("event", "float64", "K/s", "cooling rate at freezing"),
}
COORDINATES = {
    "x": ("x", "float64", "m", "x"),
    "y": ("y", "float64", "m", "y"),
    "z": ("z", "float64", "m", "height over the top of the layer being scanned"),
    "time": ("time", "float64", "s", "time from the first layer's start"),
    "frame_layer": ("time", "int64", "1", "layer of the frame"),
    "layer": ("layer", "int64", "1", "layer"),
    "layer_z": ("layer", "float64", "m", "height of the layer's top"),
    "layer_start": ("layer", "float64", "s", "time at which the layer starts"),
    "layer_thickness": ("layer", "float64", "m", "layer thickness"),
    "layer_first_segment": ("layer", "int64", "1", "the layer's first row of the path"),
    "layer_segments": ("layer", "int64", "1", "lit segments in the layer"),
    "layer_first_event": ("layer", "int64", "1", "the layer's first melting event"),
    "layer_events": ("layer", "int64", "1", "melting events in the layer"),
    "pool_time": ("pool_time", "float64", "s", "time from the first layer's start"),
    "pool_x": ("pool_time", "float64", "m", "x of the beam"),
    "pool_y": ("pool_time", "float64", "m", "y of the beam"),
    "pool_layer": ("pool_time", "int64", "1", "layer of the pool sample"),
    "probe": ("probe", "int64", "1", "probe"),
    "probe_x": ("probe", "float64", "m", "x of the probe"),
    "probe_y": ("probe", "float64", "m", "y of the probe"),
    "probe_z": ("probe", "float64", "m", "z of the probe"),
    "probe_time": ("probe_time", "float64", "s", "time from the first layer's start"),
    "sample_time": ("sample", "float64", "s", "time at which the beam is at the sample"),
    "sample_x": ("sample", "float64", "m", "x of the sample"),
    "sample_y": ("sample", "float64", "m", "y of the sample"),
    "sample_layer": ("sample", "int64", "1", "layer of the sample"),
    "sample_segment": ("sample", "int64", "1", "the sample's row of the path"),
    "path_x0": ("segment", "float64", "m", "x of the segment's start"),
    "path_y0": ("segment", "float64", "m", "y of the segment's start"),
    "path_x1": ("segment", "float64", "m", "x of the segment's end"),
    "path_y1": ("segment", "float64", "m", "y of the segment's end"),
    "path_start": ("segment", "float64", "s", "time at which the segment starts"),
    "path_end": ("segment", "float64", "s", "time at which the segment ends"),
    "path_power": ("segment", "float64", "W", "beam power"),
    "path_sigma": ("segment", "float64", "m", "standard deviation of the beam"),
    "path_depth_sigma": ("segment", "float64", "m", "standard deviation of the beam in depth"),
    "path_absorptivity": ("segment", "float64", "1", "share of the power that is absorbed"),
    "path_layer": ("segment", "int64", "1", "layer of the segment"),
    "path_role": ("segment", "int8", "1", "what the segment is for"),
    "path_part": ("segment", "int16", "1", "the segment's part, as a place in part_name"),
    "path_beam": ("segment", "int16", "1", "the beam that scans the segment"),
    "part_name": ("part", TEXT, "1", "name of the part"),
}
VARIABLES = RESULTS | COORDINATES

MELT_MAPS = (
    "melt_count",
    "time_above_liquidus",
    "solidification_time",
    "thermal_gradient",
    "solidification_velocity",
    "cooling_rate",
    "melt_depth",
)
INTERLAYER = ("interlayer_mean", "interlayer_max")
PART_INTERLAYER = ("part_interlayer_mean", "part_interlayer_max")
PART_FIGURES = ("mean_depth", "max_depth", "max_preheat", "lack_of_fusion", "melts_through")
# Stores that a release left unfinished may lack these. No task writes them, so it can be resumed.
WRITTEN_ANEW = (
    *(f"path_{name}" for name in ("depth_sigma", "absorptivity", "role", "part", "beam")),
    *(f"part_{name}" for name in ("name", *PART_FIGURES)),
    *PART_INTERLAYER,
)
POOL_SIZES = ("pool_length", "pool_width", "pool_depth")
SAMPLE_DEPTHS = ("track_depth", "between_depth")
EVENT_COLUMNS = ("x", "y", "z", "melt_time", "freeze_time", "cooling_rate")

LONG_CHUNK = 2**16  # of a dimension that no task cuts


def map_digits(name: str, background: float, rounding: float) -> Digits:
    """A small part of what is promised of a map (docs/method.md).

    `background` is the hottest without the beam, and `rounding` the error that storage may add to
    a temperature, both in K.
    """
    special = {
        "peak_temperature": Digits(13, background, quantum_for(rounding / 3)),
        "solidification_time": Digits(52, least=2.0**-30),
        "melt_count": Digits(23),
        "equiaxed_fraction": Digits(19),
    }
    return special.get(name, Digits(12))


def describe(
    name: str,
    sizes: Mapping[str, int],
    chunks: Mapping[str, int],
    temperature_type: str = "float64",
    quantum: float = 0.0,
) -> Array:
    """A variable as an array, given each dimension's size and, where it matters, its chunks."""
    words, dtype, units, long_name = VARIABLES[name]
    dimensions = tuple(words.split())
    return (TextArray if dtype == TEXT else Array)(
        name,
        dimensions,
        tuple(sizes[d] for d in dimensions),
        tuple(chunks.get(d, max(1, min(sizes[d], LONG_CHUNK))) for d in dimensions),
        {TEMPERATURE: temperature_type, TEXT: "object"}.get(dtype, dtype),
        units,
        long_name,
        quantum,
        flags=ROLES * (name == "path_role"),
    )
