"""Where and when a layer's path is sampled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gflux.solver.beam_shape import ROUND, BeamShape, extent
from gflux.solver.segments import Floats, Segments
from gflux.solver.tracks import continues

LEAD = 6.0  # σ ahead of the beam, where the preheat is taken


@dataclass(frozen=True, eq=False)
class PathSamples:
    """Places on the path (m) in the order of `time` (s), when the beam is there or a spot starts.

    `dx` and `dy` are the direction of travel, 0 for a spot. `row` numbers the lit segments.
    """

    time: Floats
    x: Floats
    y: Floats
    dx: Floats
    dy: Floats
    sigma: Floats
    preheat_time: Floats
    row: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | np.ndarray) -> "PathSamples":
        return PathSamples(*(column[rows] for column in vars(self).values()))

    @property
    def beside(self) -> Floats:
        """How far off (m) a track may run and still be beside each sample."""
        return np.maximum(0.5e-3, 10 * self.sigma)

    def with_surroundings(self) -> tuple[Floats, Floats]:
        """The ends in x and in y of a box that holds the samples and what runs beside them."""
        margin = self.beside.max()
        x, y = (np.array([at.min() - margin, at.max() + margin]) for at in (self.x, self.y))
        return x, y


def _runs(lit: Segments, step: float) -> tuple[NDArray[np.intp], Floats, Floats]:
    """The first row, the length and the number of samples of each line, spot or curve."""
    is_short = lit.length < step / 2
    heads = np.flatnonzero(~(continues(lit) & is_short & np.roll(is_short, 1)))
    lengths = np.add.reduceat(lit.length, heads)
    return heads, lengths, np.maximum(np.ceil(lengths / step - 1e-9), 1)


def sample_count(segments: Segments, step: float) -> int:
    return int(_runs(segments.lit(), step)[2].sum())


def path_samples(
    segments: Segments, step: float, spot_factor: float = 1.0, beam: BeamShape = ROUND
) -> PathSamples:
    """The middles of equal parts, at most `step` (m) long, of each line or curve; and each spot.

    The lead of the preheat counts in the machine's σ, which is the segments' over `spot_factor`,
    from the front of the machine's `beam`.
    """
    lit = segments.lit()
    heads, lengths, counts = _runs(lit, step)
    run = np.repeat(np.arange(len(heads)), counts.astype(int))
    into = (np.arange(len(run)) - (np.cumsum(counts) - counts)[run] + 0.5) * (lengths / counts)[run]
    behind = np.cumsum(lit.length) - lit.length
    row = np.searchsorted(behind, behind[heads][run] + into, "right") - 1
    row = row.clip(heads[run], np.append(heads[1:], len(lit))[run] - 1)
    on = lit[row]
    per_length = np.divide(1, on.length, np.zeros(len(on)), where=on.length > 0)
    share = (into - (behind[row] - behind[heads][run])) * per_length
    dx, dy, time = on.x1 - on.x0, on.y1 - on.y0, on.start + share * on.duration
    lead = extent(beam, on.sigma / spot_factor, LEAD) * on.duration * per_length
    place = on.x0 + share * dx, on.y0 + share * dy, dx * per_length, dy * per_length
    samples = PathSamples(time, *place, on.sigma, np.maximum(time - lead, 0.0), row)
    return samples[np.argsort(time, kind="stable")]
