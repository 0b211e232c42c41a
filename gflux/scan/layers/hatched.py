"""A file of paths with its outlines hatched, as a file of its own: what `inspect` shows."""

from collections.abc import Iterator
from typing import Any

from gflux.scan.file import ScanFile
from gflux.scan.layers.checks import check_layers
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.layers.settings import Settings
from gflux.scan.parsing.reader import Chunk, Piece, Reader, Warn


class _LayersReader(Reader):
    def __init__(self, layers: ScanLayers) -> None:
        given = layers.files[0].reader
        super().__init__(given.path, given.name)
        self.layers = layers
        self.times_layers = given.times_layers
        self.defaults = given.defaults
        self.lacks = given.lacks

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        for number, layer in list(enumerate(self.layers.files[0].layers))[cursor:]:
            yield Chunk(number, [Piece(layer.z, self.layers.moves(number), layer.recoat_time)])


def hatched(file: ScanFile, settings: Settings) -> ScanFile:
    """The file with the hatching and the contour that `settings` ask for."""
    layers = ScanLayers([file], [[(0, number)] for number in range(len(file.layers))], 0, settings)
    check_layers(layers, (), "--{key}")
    return ScanFile(_LayersReader(layers), file.format)
