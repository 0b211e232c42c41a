"""The heat of the layers below, in a summary whose size grows with the log of their number."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from gflux.solver.history.patches import Patch, merge, sample_rows
from gflux.solver.quadrature.model import Model
from gflux.solver.rows import COLUMNS, END, START, as_rows, clipped, in_order, shifted
from gflux.solver.segments import Floats, Segments


@dataclass(frozen=True, eq=False)
class Past:
    """All heat before a layer, with times from that layer's start and z from its top.

    `patches` are the old heat, oldest first, and `rows` what is still young. `height` (m) is the
    layer's top above the first layer's, and `segments` counts what has gone into the patches.
    """

    patches: tuple[Patch, ...] = ()
    rows: Floats = field(default_factory=lambda: np.empty((0, COLUMNS)))
    height: float = 0.0
    segments: int = 0

    def then(self, summary: "Past", period: float, thickness: float, model: Model) -> "Past":
        """The past of the next layer, which starts `period` s later and `thickness` m higher.

        `summary` is what `summarise` made of the layer in between.
        """
        aged = _retire(shifted(self.rows, period, thickness), model)
        patches = [patch.shifted(period, thickness) for patch in self.patches]
        patches += [*aged.patches, *(patch.shifted(0.0, thickness) for patch in summary.patches)]
        return Past(
            _merged_by_age(patches, model),
            in_order(np.concatenate([aged.rows, shifted(summary.rows, 0.0, thickness)])),
            self.height + thickness,
            self.segments + aged.segments + summary.segments,
        )


def summarise(segments: Segments, period: float, model: Model) -> Past:
    """One layer's heat as it stands `period` seconds after the layer's start."""
    return _retire(shifted(as_rows(segments), period), model)


def _retire(rows: Floats, model: Model) -> Past:
    """Turn what is old at time 0 into patches, each for ages within a factor of three."""
    patches: list[Patch] = []
    until = -model.horizon
    while len(old := rows[rows[:, START] < until]):
        until = min(until, float(old[:, END].max()))
        since = max(3 * until, float(old[0, START]))
        patches.insert(0, sample_rows(old, since, until, 0.0, model))
        until = since
    young = clipped(rows, -model.horizon, inf)
    return Past(tuple(patches), in_order(young), 0.0, len(rows) - len(young))


def _merged_by_age(patches: list[Patch], model: Model) -> tuple[Patch, ...]:
    """Merge neighbours that together span less time than has passed since."""

    def is_old_enough(patch: Patch) -> bool:
        # Waiting until the age has doubled keeps lattices coarse and the chain of merges short.
        return patch.time - patch.newest <= 0.3 * -patch.newest

    groups: list[list[Patch]] = []
    for patch in patches:
        close = groups and patch.newest - groups[-1][0].oldest <= -patch.newest
        if close and is_old_enough(patch) and is_old_enough(groups[-1][-1]):
            groups[-1].append(patch)
        else:
            groups.append([patch])
    return tuple(
        merge(group, max(patch.time for patch in group) / 1.75, 0.0, model)
        if group[1:]
        else group[0]
        for group in groups
    )
