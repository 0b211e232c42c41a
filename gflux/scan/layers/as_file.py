"""A build's layers, placed, hatched and timed, as a file of their own: what `inspect` shows."""

from collections.abc import Iterator
from typing import Any

from gflux.scan.beam import beams, timed, with_jumps
from gflux.scan.file import ScanFile
from gflux.scan.layers.checks import check_layers
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.moves import Moves
from gflux.scan.parsing.reader import Chunk, Piece, Reader, Warn


def piece_of(layers: ScanLayers, index: int) -> Piece:
    """A layer with its jumps, beam by beam, and the wait after it. It may lack parameters."""
    settings = layers.settings
    by_beam = beams(layers.moves(index))
    moves = Moves.concatenate(
        [with_jumps(own, settings.jump_speed, settings.turn_time) for own in by_beam]
    )
    rows = timed(moves if settings.times_layers else moves[:0])
    return Piece(layers.z(index), moves, layers.wait_after(index, rows))


class _LayersReader(Reader):
    def __init__(self, layers: ScanLayers) -> None:
        given = layers.files[0].reader
        super().__init__(given.path, given.name)
        self.layers = layers
        self.times_layers = given.times_layers
        self.defaults = given.defaults
        self.lacks = given.lacks

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        for index in range(cursor or 0, len(self.layers)):
            yield Chunk(index, [piece_of(self.layers, index)])


class _LayersFile(ScanFile):
    reader: _LayersReader

    @property
    def part_names(self) -> list[str]:
        return list(self.reader.layers.part_names)


def as_file(layers: ScanLayers, how: str) -> ScanFile:
    """`how` words the remedy for a key that is lacking, as in `check_layers`."""
    check_layers(layers, ("speed",) * (layers.settings.layer_time > 0), how)
    formats = dict.fromkeys(file.format for file in layers.files)
    return _LayersFile(_LayersReader(layers), ", ".join(formats))
