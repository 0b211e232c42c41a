"""Gathers a build's samples into a few distinct places, in memory that does not grow with it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from gflux.solver.segments import Box, Flags, Floats
from gflux.view.data.raster import Raster
from gflux.view.data.sampled import Pieces, Sampled

UNFUSED, THROUGH, KEYHOLE, HOT = KINDS = ("unfused", "through", "keyhole", "hot")

DEEP = 1.5  # times the median depth: a keyhole this deep is listed

_OF_EACH_KIND = 5
_NOTABLE = 0.6  # of the way from the median preheat to the highest, or to what overheats
_CELLS = 400_000
_FINEST = 0.3e-3  # m
_APART, _APART_SHARE = 1e-3, 0.04  # places keep 1 mm apart, or this share of the part's diagonal
_SLOPE = 0.6  # a peak's place is what stays above this share of its height over the usual
_AROUND = np.ones((3, 3, 3), bool)


@dataclass(frozen=True)
class Place:
    """A region of one of the `KINDS`, given by its worst sample.

    `x`, `y` and `z` are in m, `value` is that sample's preheat (K) or depth (m), and `depth` (m)
    that of its track. The region has `samples` samples in `layers`, and is of the kinds in `also`.
    """

    kind: str
    layer: int
    x: float
    y: float
    z: float
    value: float
    depth: float
    samples: int
    layers: tuple[int, int]
    also: tuple[str, ...] = field(default=())


class Space:
    """Cubic cells over the build."""

    def __init__(self, bounds: Box, tops: dict[int, float]) -> None:
        self.tops = tops
        self.floor = min(tops.values())
        sides = [bounds[1] - bounds[0], bounds[3] - bounds[2], max(tops.values()) - self.floor]
        side = max(_FINEST, float(np.diff(sorted(tops.values())).max(initial=0)))
        while math.prod(length // side + 1 for length in sides) > _CELLS:
            side *= 1.1
        self.raster = Raster(bounds, side, 0.0)
        self.shape = (int(sides[2] / side) + 1, *self.raster.shape)
        self.apart = max(_APART, _APART_SHARE * math.hypot(*sides))

    def cells(self, layer: int, x: Floats, y: Floats) -> np.ndarray:
        slab = int((self.tops[layer] - self.floor) / self.raster.cell)
        return slab * math.prod(self.raster.shape) + self.raster.cells(x, y)


class Worst:
    """Each cell's worst sample of one kind, and how many it has."""

    def __init__(self, space: Space, kind: str) -> None:
        self._space = space
        self._kind = kind
        self._sign = -1 if kind == UNFUSED else 1  # there, low is bad
        size = math.prod(space.shape)
        self._score = np.full(size, -np.inf)
        self._sample = np.zeros((4, size))
        self._count, self._first, self._last = np.zeros((3, size), np.int32)

    def add(self, layer: int, pieces: Pieces, values: Floats, chosen: Flags) -> None:
        x, y, depth = pieces.x[chosen], pieces.y[chosen], pieces.samples.track[chosen]
        cells = self._space.cells(layer, x, y)
        score = self._sign * values[chosen]
        self._first[cells[self._count[cells] == 0]] = self._last[cells] = layer
        np.add.at(self._count, cells, np.ones(len(cells), np.int32))
        np.maximum.at(self._score, cells, score)
        won = score == self._score[cells]
        self._sample[:, cells[won]] = x[won], y[won], depth[won], np.full(won.sum(), layer)

    def patches(self) -> list[Place]:
        """Cells that touch are one place; the largest come first."""
        labels = ndimage.label(self._count.reshape(self._space.shape), _AROUND)[0].ravel()
        largest = np.argsort(-np.bincount(labels, self._count)[1:], kind="stable")[:_OF_EACH_KIND]
        return [self._place(np.flatnonzero(labels == label + 1)) for label in largest]

    def peaks(self, usual: float) -> list[Place]:
        """The highest first, each with its slopes, and none near a higher one."""
        places: list[Place] = []
        shape = self._space.shape
        is_open = self._score >= usual
        while len(places) < _OF_EACH_KIND and is_open.any():
            top = int(np.where(is_open, self._score, -np.inf).argmax())
            is_high = self._score >= usual + _SLOPE * (self._score[top] - usual)
            is_high[top] = True
            labels = ndimage.label((is_high & is_open).reshape(shape), _AROUND)[0].ravel()
            places.append(self._place(np.flatnonzero(labels == labels[top])))
            reach = 2 * math.ceil(self._space.apart / self._space.raster.cell) + 1
            is_open &= ~ndimage.maximum_filter(
                (labels == labels[top]).reshape(shape), reach
            ).ravel()
        return places

    def _place(self, cells: np.ndarray) -> Place:
        worst = cells[self._score[cells] == self._score[cells].max()]
        at = np.transpose(np.unravel_index(worst, self._space.shape))
        middle = worst[np.linalg.norm(at - at.mean(axis=0), axis=1).argmin()]
        x, y, depth, layer = self._sample[:, middle].tolist()
        value = self._sign * float(self._score[middle])
        z = self._space.tops[int(layer)]
        layers = int(self._first[cells].min()), int(self._last[cells].max())
        count = int(self._count[cells].sum())
        return Place(self._kind, int(layer), x, y, z, value, depth, count, layers)


class Places:
    """The worst places among the layers that are added. `hot` (K) is what counts as overheating."""

    def __init__(self, sampled: Sampled) -> None:
        self._census = sampled.verdict.census
        self.hot = sampled.verdict.limits.temperature or sampled.results.liquidus or math.inf
        space = Space(sampled.bounds, sampled.tops)
        self._worst = {kind: Worst(space, kind) for kind in KINDS}

    def add(self, layer: int, pieces: Pieces) -> None:
        samples = pieces.samples
        self._worst[UNFUSED].add(layer, pieces, samples.least, samples.lacks_fusion(samples.least))
        self._worst[THROUGH].add(layer, pieces, samples.preheat, samples.through)
        self._worst[KEYHOLE].add(
            layer, pieces, samples.track, samples.is_keyhole & samples.is_sound
        )
        self._worst[HOT].add(layer, pieces, samples.preheat, np.isfinite(samples.preheat))

    @cached_property
    def by_kind(self) -> dict[str, list[Place]]:
        """Keyholes count where they are unusually deep or unstable, or not the rule."""
        census = self._census
        depth, preheat = (census.spread(name).quantile(0.5) for name in ("depth", "preheat"))
        keyholes = self._worst[KEYHOLE].peaks(depth)
        if not census.total("unstable_count") and census.share("keyhole") > 0.5:
            keyholes = [place for place in keyholes if place.value > DEEP * depth]
        notable = preheat + _NOTABLE * (min(census.total("preheat_max"), self.hot) - preheat)
        hot = self._worst[HOT].peaks(preheat)
        return {
            UNFUSED: self._worst[UNFUSED].patches(),
            THROUGH: self._worst[THROUGH].patches(),
            KEYHOLE: keyholes,
            HOT: [place for place in hot if place.value >= min(notable, self.hot)],
        }

    @cached_property
    def ranked(self) -> list[Place]:
        """Sure defects first, then risks; within a kind, the worst first."""
        return _distinct([place for places in self.by_kind.values() for place in places])


def _distinct(places: list[Place]) -> list[Place]:
    """A place that lies at an earlier one of another kind only adds its kind to that."""
    kept: list[Place] = []
    for place in places:
        for n, other in enumerate(kept):
            is_near = math.dist((place.x, place.y, place.z), (other.x, other.y, other.z)) < _APART
            if is_near and place.kind not in (other.kind, *other.also):
                kept[n] = replace(other, also=(*other.also, place.kind))
                break
        else:
            kept.append(place)
    return kept
