"""Where and when a layer's path is sampled."""

from dataclasses import dataclass

import numpy as np

from gflux.solver.beam_shape import ROUND, BeamShape, extent
from gflux.solver.numerics.ragged import pieces_of
from gflux.solver.roles import HEATING, is_filling
from gflux.solver.segments import Flags, Floats, Indices, Segments
from gflux.solver.tracks import continues

LEAD = 6.0  # σ ahead of the beam, where the preheat is taken


@dataclass(frozen=True, eq=False)
class PathSamples:
    """Places on the path (m) in the order of `time` (s), when the beam is there or a spot starts.

    `dx` and `dy` are the direction of travel, 0 for a spot. `row` numbers the lit segments.
    Those that `fill` an area have a depth between their track and the next.
    """

    time: Floats
    x: Floats
    y: Floats
    dx: Floats
    dy: Floats
    sigma: Floats
    preheat_time: Floats
    row: Indices
    fill: Flags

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


def _strokes(lit: Segments, step: float) -> tuple[Indices, Floats, Floats]:
    """The first row, the length (m) and the number of samples of each line, spot or curve.

    A curve is a chain of lines, each shorter than half a `step` (m), that continue each other.
    A heating pass has no samples.
    """
    is_short = lit.length < step / 2
    firsts = np.flatnonzero(~(continues(lit) & is_short & np.roll(is_short, 1)))
    lengths = np.add.reduceat(lit.length, firsts)
    counts = np.maximum(np.ceil(lengths / step - 1e-9), 1)
    return firsts, lengths, counts * (lit.labels("role")[firsts] != HEATING)


def sample_count(segments: Segments, step: float) -> int:
    return int(_strokes(segments.lit(), step)[2].sum())


def path_samples(
    segments: Segments, step: float, spot_factor: float = 1.0, beam: BeamShape = ROUND
) -> PathSamples:
    """The middles of equal parts, at most `step` (m) long, of each line or curve; and each spot.

    The lead of the preheat counts in the machine's σ, which is the segments' over `spot_factor`,
    from the front of the machine's `beam`.
    """
    lit = segments.lit()
    firsts, lengths, counts = _strokes(lit, step)
    stroke, number = pieces_of(counts)
    into_stroke = (number + 0.5) * (lengths[stroke] / counts[stroke])
    row_starts = np.cumsum(lit.length) - lit.length  # m along the whole path
    stroke_starts = row_starts[firsts][stroke]
    row = np.searchsorted(row_starts, stroke_starts + into_stroke, "right") - 1
    row = row.clip(firsts[stroke], np.append(firsts[1:], len(lit))[stroke] - 1)
    line = lit[row]
    per_length = np.divide(1, line.length, np.zeros(len(line)), where=line.length > 0)
    share = (into_stroke - (row_starts[row] - stroke_starts)) * per_length
    dx = line.x1 - line.x0
    dy = line.y1 - line.y0
    time = line.start + share * line.duration
    lead = extent(beam, line.sigma / spot_factor, LEAD) * line.duration * per_length
    samples = PathSamples(
        time=time,
        x=line.x0 + share * dx,
        y=line.y0 + share * dy,
        dx=dx * per_length,
        dy=dy * per_length,
        sigma=line.sigma,
        preheat_time=np.maximum(time - lead, 0.0),
        row=row,
        fill=is_filling(line.labels("role")),
    )
    return samples[np.argsort(time, kind="stable")]
