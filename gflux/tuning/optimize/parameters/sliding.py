"""Slides a window along a layer. Heat is causal, so what the window leaves behind is final."""

from collections.abc import Callable

import numpy as np

from gflux.solver.segments import Floats
from gflux.tuning.optimize.parameters.problem import Problem, TrappedHeat
from gflux.tuning.optimize.parameters.window import Window
from gflux.tuning.optimize.path.bounds import DURATION

_SETTLED = 10  # pieces that each window settles
_AHEAD = (3, 30)  # the fewest and the most pieces that it looks at beyond those
NEGLIGIBLE = 1e-3  # a smaller relative change, from the piece before or the given path, is dropped


def solve(
    problem: Problem, trapped: TrappedHeat | None, advance: Callable[[float], None]
) -> Floats:
    """The pieces' logs, shape (piece, 3). `advance` is told the share that is done."""
    pieces = problem.pieces
    earlier = problem.earlier_heat()
    logs = np.zeros((len(pieces), 3))
    guessed = 1
    delay = 0.0
    for first in range(0, len(pieces), _SETTLED):
        settled = slice(first, min(first + _SETTLED, len(pieces)))
        felt_until = (pieces.end[settled] + problem.lag[settled]).max()
        ahead = np.clip(np.searchsorted(pieces.start, felt_until) + 1 - settled.stop, *_AHEAD)
        chosen = slice(first, min(settled.stop + int(ahead), len(pieces)))
        for n in range(guessed, chosen.stop):
            logs[n] = np.clip(logs[pieces.previous[n]], pieces.low[n], pieces.high[n])
        guessed = max(guessed, chosen.stop)
        window = Window(problem, earlier, chosen, delay, trapped)
        window.tune(logs, settled.stop - first)
        for n in range(first, settled.stop):
            for plain in (np.zeros(3), logs[pieces.previous[n]]):
                if np.abs(logs[n] - plain).sum() < NEGLIGIBLE:
                    logs[n] = np.clip(plain, pieces.low[n], pieces.high[n])
                    break
        advance(settled.stop / len(pieces))
        if settled.stop < len(pieces):
            rows, spans = window.placed(logs[chosen])
            delay += float(np.expm1(logs[settled, DURATION]) @ pieces.duration[settled])
            count = pieces.first[settled.stop] - pieces.first[first]
            earlier.add(rows[:count], spans[_SETTLED, 0])
    return logs
