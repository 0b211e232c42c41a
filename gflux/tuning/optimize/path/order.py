"""Reorders and reverses a layer's tracks, block by block, to lower its worst preheat.

The hottest block shows how low that can go. The others change only until they are as cool.
"""

import math
from collections.abc import Iterator

import numpy as np

from gflux.solver.along import samples
from gflux.solver.medium import Medium
from gflux.solver.quadrature.puffs import DEPTH_VARIANCE, VARIANCE, WEIGHT, X, Y
from gflux.solver.segments import Floats, Segments
from gflux.tuning.optimize.path.annealing import LEAD, MEMORY, TIME, Block, Rating, anneal
from gflux.tuning.optimize.path.pieces import Indices
from gflux.tuning.optimize.path.tracks import Tracks

_STEP = 0.25e-3  # m between puffs
_ALL_SAMPLED = 6  # puffs at each end of a track; between them, the preheat is taken at every fourth
_FEWEST_TRACKS = 8  # in a block
_MOST_TRACKS = 48
_PUFFS = 1200  # in a block, if its tracks allow
_TRIALS = 500  # for each track of the hottest block, and a tenth of it in the others
_WORK = 8e6  # the most trials times puffs
_STRIDES = 6
_COOL_ENOUGH = 1.03  # of what the hottest block reached


def reordered(tracks: Tracks, absorbed: Segments, medium: Medium, extra_time: float) -> Segments:
    """The layer in its new order, which takes up to a share `extra_time` longer.

    `absorbed` are the tracks' segments as they enter the metal.
    """
    search = _Search(tracks, absorbed, medium)
    blocks = list(search.blocks())
    extra_time *= 0.99
    enough = 0.0
    if len(blocks) > 1:
        hottest = max(blocks, key=search.worst)
        spare = extra_time * (search.ends[hottest.stop - 1] - search.starts[hottest.start])
        enough = _COOL_ENOUGH * search.improved(hottest, spare, 0.0, _TRIALS)[1]
    trials = _TRIALS // 10 if enough else _TRIALS
    spent = 0.0
    for slots in blocks:
        if search.worst(slots) > enough:
            spare = extra_time * search.ends[slots.stop - 1 if slots != blocks[-1] else -1] - spent
            search.sequence[slots], _, longer = search.improved(slots, spare, enough, trials)
            spent += longer
    return tracks.laid(search.sequence // 2, search.sequence % 2 > 0)


class _Search:
    """The `sequence` of a whole layer, and when its tracks start and end as given (s)."""

    def __init__(self, tracks: Tracks, absorbed: Segments, medium: Medium) -> None:
        heads = tracks.lit[tracks.first[:-1]]
        tails = tracks.lit[tracks.first[1:] - 1]
        self.starts = heads.start
        self.ends = tails.end
        self.sequence = 2 * np.arange(len(tracks))
        self._tracks = tracks
        self._spreading = 2e6 * medium.diffusivity
        self._places = np.column_stack([heads.x0, heads.y0, tails.x1, tails.y1]).reshape(-1, 2, 2)
        self._puffs, self._first_puff = _puffs(tracks, absorbed, medium)

    def blocks(self) -> Iterator[slice]:
        """Runs of slots, of about one size within each group of tracks that may move."""
        group = self._tracks.group
        heads = np.flatnonzero(np.diff(group, prepend=-1)).tolist()
        for first, stop in zip(heads, [*heads[1:], len(group)], strict=True):
            if self._tracks.may_move[first]:
                puffs = self._first_puff[stop] - self._first_puff[first]
                parts = min(puffs // _PUFFS, (stop - first) // _FEWEST_TRACKS)
                parts = max(parts, math.ceil((stop - first) / _MOST_TRACKS))
                edges = np.linspace(first, stop, parts + 1).round().astype(int).tolist()
                yield from map(slice, edges, edges[1:])

    def _block(self, slots: slice) -> tuple[Block, Indices, Indices]:
        """With the tracks before it and the one after; their sequence; and their numbers."""
        before = self.sequence[max(slots.start - MEMORY, 0) : slots.start][::-1] // 2
        sizes = self._first_puff[before + 1] - self._first_puff[before]
        first = slots.start - int(np.count_nonzero(sizes.cumsum() - sizes < MEMORY))
        shown = slice(first, slots.stop + 1)
        numbers, backwards = np.divmod(self.sequence[shown], 2)
        puffs = [self._puffs[self._first_puff[n] : self._first_puff[n + 1]] for n in numbers]
        block = Block(
            puffs=np.concatenate(puffs),
            first_puff=np.cumsum([0, *map(len, puffs)]),
            ends=self._places[numbers],
            durations=self.ends[numbers] - self.starts[numbers],
            pauses=np.minimum(self._tracks.pause[shown], 1.0),  # longer ones would cost digits
            jumps=self._tracks.jumps,
            spreading=self._spreading,
            free_from=slots.start - first,
            free_until=slots.stop - first,
            longest=math.inf,
        )
        return block, 2 * np.arange(len(numbers)) + backwards, numbers

    def worst(self, slots: slice) -> float:
        """The rise (K) of the slots' worst preheat."""
        return _rating(*self._block(slots)[:2]).worst

    def improved(
        self, slots: slice, spare: float, enough: float, trials: int
    ) -> tuple[Indices, float, float]:
        """A sequence for the slots, its worst preheat (K), and how much longer it takes (s).

        It may take `spare` s longer. The search ends at `enough` K, or after `trials` a track.
        """
        block, given, numbers = self._block(slots)
        time = _rating(block, given).time
        block = block._replace(longest=time + max(spare, 0.0))
        free = slice(block.free_from, block.free_until)
        best = min(_strided(given, free), key=lambda sequence: _rating(block, sequence).cost)
        count = min(trials * (free.stop - free.start), _WORK * trials / _TRIALS / len(block.puffs))
        rating = anneal(block, best, np.random.default_rng(0).random((int(count), 4)), enough)
        return 2 * numbers[best[free] // 2] + best[free] % 2, rating.worst, rating.time - time


def _rating(block: Block, sequence: Indices) -> Rating:
    return anneal(block, sequence, np.empty((0, 4)), 0.0)


def _strided(given: Indices, free: slice) -> Iterator[Indices]:
    """Every nth track, in its own direction or with every other one reversed."""
    slots = np.arange(free.stop - free.start)
    for stride in range(1, _STRIDES + 1):
        for turns in (0, slots % 2):
            sequence = given.copy()
            sequence[free] = given[free][np.argsort(slots % stride, kind="stable")] ^ turns
            yield sequence


def _puffs(tracks: Tracks, absorbed: Segments, medium: Medium) -> tuple[Floats, Indices]:
    """`Block.puffs` for all tracks, and each track's first puff."""
    counts = np.ceil(absorbed.length / _STEP - 1e-9).clip(1).astype(int)
    offsets = np.append(0, counts.cumsum())
    source = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(source))
    on = absorbed[source]
    share = (number - offsets[source] + 0.5) / counts[source]
    first = offsets[tracks.first]
    track = np.repeat(np.arange(len(tracks)), np.diff(first))
    blur = medium.diffusivity * on.duration / counts[source] / 4  # m², as it is not instant
    heating = 2e9 * medium.diffusivity / medium.conductivity * (2 * math.pi) ** -1.5
    crossing = on.duration * on.sigma / np.maximum(on.length, 1e-30)
    lead = np.where(on.length > 0, samples.LEAD * crossing, on.duration / 2)
    behind = number - first[track]
    ahead = first[track + 1] - 1 - number
    is_sampled = (np.minimum(behind, ahead) < _ALL_SAMPLED) | (behind % 4 == 0)

    puffs = np.zeros((len(source), LEAD + 1))
    puffs[:, X] = 1e3 * (on.x0 + share * (on.x1 - on.x0) - on.x0[0])
    puffs[:, Y] = 1e3 * (on.y0 + share * (on.y1 - on.y0) - on.y0[0])
    puffs[:, VARIANCE] = 1e6 * (on.sigma**2 + blur)
    puffs[:, DEPTH_VARIANCE] = 1e6 * (on.depths() ** 2 + blur)
    puffs[:, WEIGHT] = heating * (on.power / counts[source]) * on.duration
    puffs[:, TIME] = on.start + share * on.duration - absorbed.start[tracks.first[track]]
    puffs[:, LEAD] = np.where(is_sampled, lead, np.nan)
    return puffs, first
