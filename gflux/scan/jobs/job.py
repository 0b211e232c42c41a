"""Opens the files of [[scan.parts]], and puts each in its place."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gflux.errors import InputError, warn
from gflux.scan.file import ScanFile, damage_reported
from gflux.scan.formats.detect import open_reader
from gflux.scan.formats.mesh import MeshReader
from gflux.scan.jobs.collisions import check_apart
from gflux.scan.jobs.footprints import corners_of
from gflux.scan.jobs.parts import Entry, entries_of
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.layers.member import Member
from gflux.scan.layers.motion import Motion
from gflux.scan.layers.settings import Settings
from gflux.scan.layers.stacks import chosen, stacks_of
from gflux.scan.meshes.files.body import Body
from gflux.scan.meshes.load import as_supports
from gflux.scan.parsing.reader import Reader
from gflux.text.decoding import PathLike

_ONLY_FOR_MESHES = ("downskin", "upskin", "layer_thickness")


def job_layers(parts: Any, shared: Mapping[str, Any]) -> ScanLayers:
    """Index the `parts` with the `shared` keys of [scan]. Refuses parts that collide."""
    entries = entries_of(parts, shared)
    members = [
        member
        for number, entry in enumerate(entries)
        for member in _Part(entry, number, 1 / len(entries)).members()
    ]
    names = tuple(entry.name for entry in entries)
    stacks = stacks_of([member.file for member in members])
    _check_thickness(members, names)
    whole = ScanLayers(members, stacks, 0, Settings.parse(shared), names, is_job=True)
    check_apart(whole)
    span = chosen(shared.get("layers"), len(stacks), "the job")
    return replace(whole, stacks=stacks[span], first_layer=span.start)


def _check_thickness(members: list[Member], names: tuple[str, ...]) -> None:
    """One recoater spreads each layer over all parts."""
    sliced = {}
    stated = {}
    for member in members:
        name = names[min(member.parts.values(), default=0)]
        if member.file.mesh:
            sliced[member.settings.hints.layer_thickness] = name
        elif len(member.file.layers) > 1 and not member.is_support:
            steps = np.diff([layer.z for layer in member.file.layers])
            stated[round(float(np.median(steps)), 7)] = name
    both = stated | {round(thickness, 7): name for thickness, name in sliced.items()}
    listed = " and ".join(f"{name!r} has {t * 1e6:g} µm" for t, name in [*both.items()][:3])
    if len(sliced) > 1:
        raise InputError(f"layer_thickness: must be the same for all meshes of a job, but {listed}")
    if len(both) > 1:
        warn(f"the parts' layers differ: {listed}; fusion is judged by the job's thinnest steps")


class _Part:
    """Opens the entry that is part `number`. Its files have a `share` of the room for rows."""

    def __init__(self, entry: Entry, number: int, share: float) -> None:
        self._entry = entry
        self._number = number
        self._share = share
        self._settings = Settings.parse(entry.recipe)

    def members(self) -> list[Member]:
        """Its supports, then itself. Two meshes are one member, so that they can be cut apart."""
        entry = self._entry
        reader, format = self._open(entry.file, entry.recipe.get("format"))
        if isinstance(reader, MeshReader):
            bodies = _bodies(reader)
            solids = [body.triangles for body in bodies if not body.is_support]
            points = np.concatenate(solids or [body.triangles for body in bodies]).reshape(-1, 3)
            return self._with_mesh(reader, format, bodies, self._motion(points))
        path = self._path(reader, format, None)
        motion = self._motion(corners_of(path.file))
        members = [replace(path, motion=motion)]
        if entry.supports is not None:
            holder, format = self._open(entry.supports, None)
            if isinstance(holder, MeshReader):
                return [self._mesh(holder, format, as_supports(_bodies(holder)), motion), *members]
            members.insert(0, self._path(holder, format, motion, is_support=True))
        return members

    def _with_mesh(
        self, reader: MeshReader, format: str, bodies: list[Body], motion: Motion | None
    ) -> list[Member]:
        if self._entry.supports is None:
            return [self._mesh(reader, format, bodies, motion)]
        holder, own_format = self._open(self._entry.supports, None)
        if isinstance(holder, MeshReader):
            bodies = bodies + as_supports(_bodies(holder))
            reader.notes |= {f"{holder.name}: {note}": None for note in holder.notes}
            return [self._mesh(reader, format, bodies, motion)]
        supports = self._path(holder, own_format, motion, is_support=True)
        return [supports, self._mesh(reader, format, bodies, motion, keeps_height=True)]

    def _open(self, path: PathLike, format: str | None) -> tuple[Reader, str]:
        name = os.fspath(path)
        with damage_reported(name):
            return open_reader(Path(path).absolute(), name, format, self._settings.hints)

    def _motion(self, points: np.ndarray) -> Motion | None:
        """None if it stays where it is, or if reading it will fail anyway."""
        entry = self._entry
        if not (entry.is_moved and len(points) and np.isfinite(points).all()):
            return None
        return Motion.of(points, entry.rotate, entry.position)

    def _mesh(
        self,
        reader: MeshReader,
        format: str,
        bodies: list[Body],
        motion: Motion | None,
        keeps_height: bool = False,
    ) -> Member:
        if motion:
            bodies = [
                body._replace(
                    triangles=motion.points(body.triangles),
                    taken_away=motion.points(body.taken_away),
                )
                for body in bodies
            ]
        reader.load(bodies)
        if keeps_height:  # A scan file's layers have their heights, and the mesh stands on those.
            reader.mesh.lift(max(reader.mesh.bottom, 0.0))
        return self._member(ScanFile(reader, format, self._share), self._settings)

    def _path(
        self, reader: Reader, format: str, motion: Motion | None, is_support: bool = False
    ) -> Member:
        """Of what the parts share, it takes only what a file of paths can use."""
        entry = self._entry
        if any(angle % 360 for angle in entry.rotate[:2]):
            raise InputError(
                f"{reader.name}: is sliced already, so rotate can turn {entry.name!r} only about z"
            )
        own = frozenset() if is_support else entry.own
        unusable = {*_ONLY_FOR_MESHES, "unit", "beam_on", "beam_off"} - reader.takes - own
        unusable -= {"beam_off"} if "beam_on" in reader.takes else set()
        recipe = {key: value for key, value in entry.recipe.items() if key not in unusable}
        reader.hints = Settings.parse(recipe).hints
        file = ScanFile(reader, format, self._share)
        is_only_outlines = file.total.has_outline and not file.total.has_fill
        if not is_only_outlines and "hatch" not in own:
            recipe |= dict.fromkeys(("hatch", "downskin", "upskin"))
        for key in (
            sorted({"power", "speed"} & own - file.total.lacks) if not recipe.get("hatch") else ()
        ):
            warn(
                f"{file.name}: states its own {key}, so that of {entry.name!r} is not used; to "
                f"replace it, give override = {{ {key} = ... }}"
            )
        member = self._member(file, Settings.parse(recipe))
        return replace(member, motion=motion, is_support=is_support)

    def _member(self, file: ScanFile, settings: Settings) -> Member:
        if not file.layers and "layer_thickness" not in file.reader.lacks:
            raise InputError(f"{file.name}: nothing in it is lit")
        parts = dict.fromkeys(range(len(file.part_names)), self._number)
        return Member(file, settings, parts, self._entry.beam)


def _bodies(reader: MeshReader) -> list[Body]:
    with damage_reported(reader.name):
        return reader.bodies()
