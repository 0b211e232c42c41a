"""Files into a build: their layers matched by height, and their parts and beams numbered."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

from gflux.errors import InputError, warn
from gflux.scan.file import ScanFile
from gflux.scan.layers.checks import check_is_sliced
from gflux.scan.layers.layers import ScanLayers, Stack
from gflux.scan.layers.member import Member
from gflux.scan.layers.settings import Settings
from gflux.scan.limits import MAX_BEAMS
from gflux.scan.names import numbered


def stacks_of(files: Sequence[ScanFile]) -> list[Stack]:
    """The files' layers, matched by height to 0.1 µm, which single precision still resolves."""
    found = []
    for source, file in enumerate(files):
        check_is_sliced(file)
        for number, layer in enumerate(file.layers):
            if number and layer.z < file.layers[number - 1].z:
                raise InputError(
                    f"{file.name}: z falls from {file.layers[number - 1].z * 1e3:g} mm to "
                    f"{layer.z * 1e3:g} mm at lit layer {number}; layers must come bottom first"
                )
            found.append((layer.z, source, number))
    if not found:
        raise InputError(f"{files[0].name}: nothing in it is lit")
    stacks: list[dict[int, int]] = []
    last = -math.inf
    for z, source, number in sorted(found):
        if z - last > 1e-7 or source in stacks[-1]:
            stacks.append({})
            last = z
        stacks[-1][source] = number
    return [sorted(stack.items()) for stack in stacks]


def chosen(layers: object, count: int, name: str) -> slice:
    """Of `count` lit layers, by the key `layers`."""
    if layers is None:
        return slice(0, count)
    pair: Any = [layers, layers] if isinstance(layers, Integral) else layers
    if not (
        isinstance(pair, list | tuple)
        and len(pair) == 2
        and all(isinstance(end, Integral) and not isinstance(end, bool) for end in pair)
    ):
        raise InputError(f"layers: must be two whole numbers, the first and last, not {layers!r}")
    if not 0 <= pair[0] <= pair[1] < count:
        raise InputError(
            f"{name}: layers = {list(pair)} is not a rising range within its {count} lit "
            f"layers, 0 to {count - 1}"
        )
    return slice(int(pair[0]), int(pair[1]) + 1)


def listed_layers(files: list[ScanFile], settings: Settings, layers: object = None) -> ScanLayers:
    """Of the files that `file` lists. Those that share a height run at once, as beams."""
    stacks = stacks_of(files)
    _check_beams(files, stacks, settings)
    names, parts = _parts_of(files)
    members = [
        Member(file, settings, own, beam)
        for file, own, beam in zip(files, parts, _first_beams(files, stacks), strict=True)
    ]
    span = chosen(layers, len(stacks), files[0].name)
    return ScanLayers(members, stacks[span], span.start, settings, names)


def _check_beams(files: list[ScanFile], stacks: list[Stack], settings: Settings) -> None:
    name = files[0].name
    beams = max(map(len, stacks))
    if beams > MAX_BEAMS:
        raise InputError(
            f"{name}: {beams} files of one height are past the limit of {MAX_BEAMS} beams"
        )
    are_paths = all(file.layers and not file.mesh for file in files)
    if len(stacks) > len(files) > 1 and are_paths and beams == 1:
        warn(f"{name} shares no layer height with the other files, so no beams overlap")
    if len(stacks) == 1 < len(files) and settings.times_layers:
        warn(
            f"{name}: all {len(files)} files lie at one height, so they run at the same "
            "time, as beams; if they are layers, each must state its own z"
        )


def _first_beams(files: list[ScanFile], stacks: list[Stack]) -> list[int]:
    """Each file's beams are numbered after those of all earlier files that share a height."""
    earlier: list[set[int]] = [set() for _ in files]
    for sources in {tuple(source for source, _ in stack) for stack in stacks}:
        for place, source in enumerate(sources):
            earlier[source].update(sources[:place])
    firsts: list[int] = []
    for others in earlier:
        ends = (firsts[other] + files[other].total.last_beam + 1 for other in others)
        firsts.append(max(ends, default=0))
    return firsts


def _parts_of(files: list[ScanFile]) -> tuple[tuple[str, ...], list[dict[int, int]]]:
    """The build's parts, and for each file the numbers of its own among them.

    Each mesh is a part. Paths that name none are all one, whichever beam or layer they are for.
    """
    stems = iter(numbered([file.part_names[0] for file in files if file.mesh]))
    unnamed = next((file.part_names[0] for file in files if not file.mesh), "")
    numbers: dict[str, int] = {}
    found = []
    for file in files:
        names = [next(stems) if file.mesh else unnamed, *file.part_names[1:]]
        lit = sorted({part for part, _ in file.total.lengths})
        found.append({part: numbers.setdefault(names[part], len(numbers)) for part in lit})
    return tuple(numbers), found
