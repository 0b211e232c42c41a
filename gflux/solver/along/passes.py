"""The passes of the beam that may melt a column."""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.along.neighbours import Approaches, RowFinder
from gflux.solver.along.samples import PathSamples
from gflux.solver.beam_shape import BeamShape
from gflux.solver.medium import Medium
from gflux.solver.rows import END, POWER, SIGMA, START
from gflux.solver.segments import Flags, Floats, Indices


class Passes(NamedTuple):
    """Moments at which the beam is nearest to a column. Every field has shape (n,)."""

    column: Indices
    time: Floats  # s
    distance: Floats  # m
    sigma: Floats  # m
    crossing: Floats  # s, in which the beam moves by its σ
    handover: Floats  # s; what peaks later is found from a nearer pass
    following: Floats  # s; when the column's next pass arrives, however far off

    @classmethod
    def ahead_of(cls, samples: PathSamples) -> "Passes":
        """The moments at which the samples' preheat is taken."""
        none = np.zeros(len(samples))
        columns = np.arange(len(samples))
        return cls(columns, samples.preheat_time, none, samples.sigma, none, none, none)

    def only(self, chosen: np.ndarray) -> "Passes":
        return Passes(*(values[chosen] for values in self))

    def joined(self, other: "Passes") -> "Passes":
        return Passes._make(np.concatenate(pair) for pair in zip(self, other, strict=True))

    def nearest(self) -> Flags:
        """Each column's nearest pass, or the latest of those: it mostly melts deepest."""
        order = np.lexsort((-self.time, self.distance.round(6), self.column))
        is_nearest = np.zeros(len(order), bool)
        is_nearest[order[np.diff(self.column[order], prepend=-1) > 0]] = True
        return is_nearest

    def next_arrival(self, others: "Passes") -> Floats:
        """When (s) the flux of the next of `others` arrives at each one's column, if ever."""
        # Complex numbers sort by their real part first.
        keys = np.append(others.column + 1j * others.time, np.inf)
        order = np.argsort(keys)
        following = order[np.searchsorted(keys[order], self.column + 1j * self.time, "right")]
        arrives = np.append(others.time - 2 * others.crossing, np.inf)[following]
        return np.where(keys[following].real == self.column, arrives, np.inf)


def melt_radius(finder: RowFinder, medium: Medium, rise: float) -> Floats:
    """How far off (m) each row alone could raise the metal by `rise` (K), at most.

    That is the least of three bounds. With the power P, the length L, and V = 2 P t / (ρc · rise)
    for the duration t:

        a source that stays for ever     P / (2 π λ · rise)
        all heat at once, along a line   √(V / (π e L))
        all heat at once, at a spot      √(3 / (2 π e)) · ∛V
    """
    rows = finder.rows
    length = finder.length
    steady = rows[:, POWER] / (2 * math.pi * medium.conductivity * rise)
    volume = 4 * math.pi * medium.diffusivity * steady * (rows[:, END] - rows[:, START])
    along_line = np.sqrt(volume / (math.pi * math.e * np.maximum(length, 1e-30)))
    at_point = math.sqrt(3 / (2 * math.pi * math.e)) * np.cbrt(volume)
    return np.minimum(np.where(length > 0, along_line, at_point), steady)


def first_passes(finder: RowFinder, places: Floats, row_reach: Floats, shape: BeamShape) -> Passes:
    """Those that come within their row's reach (m) of `places` (2, n)."""
    near = finder.passes(places[0], places[1], np.full(places.shape[1], row_reach.max()))
    return _passes_at(finder, near.only(np.hypot(near.dx, near.dy) <= row_reach[near.row]), shape)


def further_passes(
    finder: RowFinder,
    places: Floats,
    row_reach: Floats,
    searched: Floats,
    reach: Floats,
    shape: BeamShape,
) -> Passes:
    """Those beyond the first ones and each place's `searched` radius, but within its `reach`."""
    wanted = np.flatnonzero(reach > np.maximum(searched, row_reach.min()))
    near = finder.passes(places[0, wanted], places[1, wanted], reach[wanted])
    near = near._replace(place=wanted[near.place])
    is_new = np.hypot(near.dx, near.dy) > np.maximum(row_reach[near.row], searched[near.place])
    return _passes_at(finder, near.only(is_new), shape)


def _passes_at(finder: RowFinder, near: Approaches, shape: BeamShape) -> Passes:
    """The passes that these approaches are.

    A spot passes as it ends, and a row of an earlier layer as this one starts. A ring passes a
    column up to three times: with its front, its spot and its rear.
    """
    start, end, sigma = finder.rows[:, [START, END, SIGMA]][near.row].T
    length = finder.length[near.row]
    duration = end - start
    time = np.maximum(start + np.where(length > 0, near.share, 1) * duration, 0)
    distance = np.hypot(near.dx, near.dy)

    def lobe(when: Floats, apart: Floats, size: Floats) -> Passes:
        crossing = duration * size / np.maximum(length, size)
        handover, following = np.full((2, len(time)), np.inf)
        return Passes(near.place, when, apart, sigma, crossing, handover, following)

    # A tilted ellipse may come nearest well before its centre does.
    spot = lobe(time, distance, sigma * (1 if shape.aspect == 1 else 2 * max(shape.aspect, 1)))
    if shape.share == 0:
        return spot
    chord = np.sqrt(np.maximum(shape.radius**2 - distance**2, 0)) * (length > 0)
    lead = chord * duration / np.maximum(length, 1e-30)
    blur = np.full(len(time), shape.ring_sigma)
    apart = np.where(chord > 0, 0, np.abs(distance - shape.radius))
    last = max(finder.rows[:, END].max(), 0)
    front = lobe((time - lead).clip(0, last), apart, blur)
    rear = lobe((time + lead).clip(0, last), apart, blur)
    return front.only(chord > 0).joined(spot).joined(rear)
