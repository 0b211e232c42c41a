"""The one serial thing in a build: each layer's state follows from that of the layer below.

Other workers make the layers' deposits, and one job steps the state through a stint of layers.
It saves their substrates and its last state, so a layer can start as soon as its stint has
ended, and neither a dead worker nor a dead client costs more than one stint.
"""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from gflux.pipeline.execute.courier import Content
from gflux.pipeline.execute.workers import Job, Order
from gflux.pipeline.layers.checkpoint import Archive, Checkpoint
from gflux.pipeline.layers.source import ROW_BYTES, LayerRef, LayerSource
from gflux.pipeline.layers.state import BuildState, Step, Substrate
from gflux.solver.quadrature.model import Model

# Stints start short, so that workers soon have layers. No count of workers enters.
_FIRST_STINT = 4  # layers
_LONGEST_STINT = 32
_STINT_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Course:
    """What a chain steps through. `step(index)` leads to that layer from the one below.

    The `first` state is the bare plate's, and `row_counts` are each layer's lit segments.
    """

    source: LayerSource
    model: Model
    first: BuildState
    step: Callable[[int], Step]
    row_counts: Sequence[int]


class Chain:
    """Saves the substrates of the `wanted` layers, going on from what the checkpoint holds.

    Once the last stint has ended, `at_end` is given each state's `interlayer`.
    """

    def __init__(
        self,
        course: Course,
        wanted: Collection[int],
        checkpoint: Checkpoint,
        at_end: Callable[[list[tuple[float, ...]]], None] | None = None,
    ) -> None:
        self._course = course
        self._wanted = wanted
        self._checkpoint = checkpoint
        self._at_end = at_end
        self._model = Job.holding(course.model)
        self._stints = stints_of(course.row_counts[: max(wanted) + 1])
        self._loading: dict[int, Job] = {}
        self._go_on_after(self._saved_stints())

    def _go_on_after(self, stints: int) -> None:
        self._ended = stints
        self._is_running = False
        if self._at_end and stints == len(self._stints):
            self._at_end(self._checkpoint.load(f"state-{stints - 1}")["interlayer"])

    def _saved_stints(self) -> int:
        ended = 0
        for number in range(len(self._stints)):
            if not self._checkpoint.holds(f"substrates-{number}"):
                break
            if self._checkpoint.holds(f"state-{number}"):
                ended = number + 1
        return ended

    def due(self) -> list[Order]:
        """The next stint, if none is running and one is left."""
        if self._is_running or self._ended == len(self._stints):
            return []
        self._is_running = True
        return [Order(self._stint_job(self._ended), self._stint_ended)]

    def waiting_for(self, index: int) -> Iterator[Order | None]:
        """For a feed: the stints, and waits for them, until a layer's substrate is saved."""
        while self._ended <= self._stint_of(index):
            yield next(iter(self.due()), None)

    def _stint_of(self, index: int) -> int:
        return bisect_right(self._stints, index, key=lambda stint: stint.start) - 1

    def substrates(self, index: int) -> Job:
        """Gives an archive that has the layer's `Substrate` under its index."""
        number = self._stint_of(index)
        if number not in self._loading:
            # A task may reach back into the stint below.
            self._loading = {n: job for n, job in self._loading.items() if abs(n - number) == 1}
            self._loading[number] = self._checkpoint.loading(f"substrates-{number}")
        return self._loading[number]

    def substrate(self, index: int) -> Substrate:
        """Read in the client."""
        found: Substrate = self._checkpoint.load(f"substrates-{self._stint_of(index)}")[index]
        return found

    def _stint_job(self, number: int) -> Job:
        course = self._course
        steps = {index: course.step(index) for index in self._stints[number]}
        deposits = [self._deposit_job(index - 1, step) for index, step in steps.items()]
        if number:
            start = self._checkpoint.loading(f"state-{number - 1}")
        else:
            # A bare plate is many cells and all alike, so as an archive it is small to send.
            bare = Archive.content_of({"state": course.first, "interlayer": []})
            start = Job.holding(Archive(bare))
        wanted = {index for index in steps if index in self._wanted}
        work = partial(_step_through, number, steps, wanted, self._checkpoint)
        return Job(work, [self._model, start, *deposits], is_urgent=True)

    def _deposit_job(self, index: int, step: Step) -> Job:
        if index < 0:
            return Job.holding(None)
        source = self._course.source
        work = partial(_deposit, type(self._course.first), source.ref(index), step.period)
        size = ROW_BYTES * self._course.row_counts[index]
        return Job(work, [source.held, self._model], size, is_urgent=True)

    def _stint_ended(self, content: Content) -> None:
        self._checkpoint.courier.receive(content)
        self._checkpoint.remove(f"state-{self._ended - 1}")
        self._go_on_after(self._ended + 1)


def stints_of(row_counts: Sequence[int]) -> list[range]:
    """The layers that each job steps through, for layers with so many lit segments."""
    stints = []
    first = rows = 0
    for index, count in enumerate(row_counts, 1):
        rows += count
        length = min(max(first, _FIRST_STINT), _LONGEST_STINT)
        if index == len(row_counts) or index - first == length or rows > _STINT_ROWS:
            stints.append(range(first, index))
            first = index
            rows = 0
    return stints


def _deposit(
    kind: type[BuildState], ref: LayerRef, period: float, source: LayerSource, model: Model
) -> Any:
    return kind.deposit(source.absorbed(ref), period, model)


def _step_through(
    number: int,
    steps: dict[int, Step],
    wanted: set[int],
    checkpoint: Checkpoint,
    model: Model,
    start: Archive,
    *deposits: Any,
) -> Content:
    state = start["state"]
    interlayer = list(start["interlayer"])
    substrates = {}
    for (index, step), deposit in zip(steps.items(), deposits, strict=True):
        state = state.after(deposit, step, model)
        interlayer.append(state.interlayer)
        if index in wanted:
            substrates[index] = state.substrate()
    content = checkpoint.save(f"substrates-{number}", substrates)
    return content | checkpoint.save(f"state-{number}", {"state": state, "interlayer": interlayer})
