"""Two stores cut down to what both have computed, so that like is compared with like."""

from functools import cached_property

import numpy as np

from gflux.pipeline.verdict.mosaic import Mosaic
from gflux.pipeline.verdict.results import FRAME_PEAK, Results
from gflux.solver.segments import Flags
from gflux.view.data.quantities import SAMPLES

_KINDS = ("track_depth", "layer", FRAME_PEAK)  # samples, maps and frames, as `layers_of` takes them


class Overlap(Results):
    """The store `own`, without the layers, samples and grid points that `other` lacks.

    Where the two have the same places, each place counts. Elsewhere only whole layers do.
    """

    def __init__(self, own: Results, other: Results) -> None:
        vars(self).update(vars(own))
        self._own = own
        self._other = other
        kinds = [kind for kind in _KINDS if _has(own, kind) and _has(other, kind)]
        self._shared = {kind: self._shared_layers(kind) for kind in kinds or ["layer"]}
        self.shared_layers = sorted(set[int]().union(*self._shared.values()))
        is_whole = all(
            len(_counterparts(one, two, kind)) == len(one.layers_of(kind))
            for one, two in ((own, other), (other, own))
            for kind in self._shared
        )
        self.is_complete = is_whole and own.is_complete and other.is_complete
        self.census = own.census if self.is_complete else None

    def layers_of(self, name: str) -> list[int]:
        kind = "track_depth" if name in SAMPLES else FRAME_PEAK if name == "temperature" else name
        kept = set(self._shared.get(kind, self.shared_layers))
        return [layer for layer in self._own.layers_of(name) if layer in kept]

    def computed_samples(self, layer: int) -> Flags:
        is_computed = self._own.computed_samples(layer)
        if self._has_same_samples(layer):
            return is_computed & self._other.computed_samples(layer)
        return is_computed

    def plane(self, name: str, at: int, z: int, y: slice, x: slice) -> np.ndarray:
        values = self._own.plane(name, at, z, y, x)
        if name in (FRAME_PEAK, "temperature") or not self._has_same_grid(at):
            return values
        return np.where(_computed_points(self._other, at, y, x), values, np.nan)

    def _shared_layers(self, kind: str) -> list[int]:
        own = self._own
        other = self._other
        shared = []
        for layer, theirs in _counterparts(own, other, kind).items():
            if kind == "track_depth" and self._has_same_samples(layer):
                is_shared = bool(self.computed_samples(layer).any())
            elif kind == "layer" and self._has_same_grid(layer):
                tiles = Mosaic(own).tiles()
                is_shared = any(
                    (
                        _computed_points(own, layer, y, x) & _computed_points(other, layer, y, x)
                    ).any()
                    for y, x, _ in tiles
                )
            else:
                is_shared = _is_finished(own, kind, layer) and _is_finished(other, kind, theirs)
            if is_shared:
                shared.append(layer)
        return shared

    @cached_property
    def _can_go_by_place(self) -> bool:
        """Finished stores need not, and layers of unlike thickness do not correspond."""
        own = self._own
        other = self._other
        return not (own.is_complete and other.is_complete) and _is_sliced_alike(own, other)

    def _has_same_samples(self, layer: int) -> bool:
        pair = self._own, self._other
        if not self._can_go_by_place or any(layer not in r.rows("sample_layer") for r in pair):
            return False
        ours, theirs = (
            [r.column(name, r.rows("sample_layer")[layer]) for name in ("sample_x", "sample_y")]
            for r in pair
        )
        return np.array_equal(ours, theirs)

    def _has_same_grid(self, layer: int) -> bool:
        own = self._own
        other = self._other
        has_maps = _has(own, "layer") and _has(other, "layer") and layer in other.layers
        if not (self._can_go_by_place and has_maps):
            return False
        return all(np.array_equal(own.axes[name], other.axes[name]) for name in "xy")


def _has(results: Results, kind: str) -> bool:
    if kind == "layer":
        return "peak_temperature" in results or "melt_depth" in results
    return kind in results


def _thickness(results: Results) -> float:
    return results.thickness_of(max(results.layers))


def _is_sliced_alike(own: Results, other: Results) -> bool:
    """Also if a thickness is not known."""
    return not abs(_thickness(own) - _thickness(other)) > 0.01 * _thickness(own)


def _counterparts(own: Results, other: Results, kind: str) -> dict[int, int]:
    """Each layer's in `other`: that of its number, or in layers of unlike thickness, height."""
    theirs = other.layers_of(kind)
    if _is_sliced_alike(own, other):
        return {layer: layer for layer in set(own.layers_of(kind)) & set(theirs)}
    middles = np.array([other.height_of(layer) for layer in theirs]) - _thickness(other) / 2
    found = {}
    for layer in own.layers_of(kind):
        apart = np.abs(middles - own.height_of(layer) + _thickness(own) / 2)
        if apart.min() < 0.51 * max(_thickness(own), _thickness(other)):
            found[layer] = theirs[apart.argmin()]
    return found


def _computed_points(results: Results, layer: int, y: slice, x: slice) -> Flags:
    name = "peak_temperature" if "peak_temperature" in results else "melt_depth"
    return np.isfinite(results.plane(name, layer, -1, y, x))


def _is_finished(results: Results, kind: str, layer: int) -> bool:
    if results.is_complete or not _has(results, kind):
        return True
    if kind == "track_depth":
        return bool(results.computed_samples(layer).all())
    if kind == "layer":
        tiles = Mosaic(results).tiles()
        return all(_computed_points(results, layer, y, x).all() for y, x, _ in tiles)
    # A chunk is written whole, so one point of each tells.
    steps = results.variable("temperature").encoding.get("chunks") or (1,) * 4
    corners = (slice(None, None, step) for step in steps[2:])
    frames = results.rows("frame_layer")[layer]
    return bool(np.isfinite(results.read("temperature", frames, -1, *corners)).all())
