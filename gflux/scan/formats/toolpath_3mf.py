"""The 3MF toolpath extension: a zip whose model lists profiles and one XML part per layer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any
from urllib.parse import unquote

import numpy as np

from gflux.errors import InputError
from gflux.scan.beam import insert_jumps
from gflux.scan.limits import MAX_LAYERS, check_segments
from gflux.scan.moves import Moves, along_points
from gflux.scan.names import numbered, role_mentioned, tidy_name
from gflux.scan.parsing.archive import Archive, open_archive
from gflux.scan.parsing.curves import with_ramps
from gflux.scan.parsing.package_3mf import PER_METRE, check_extensions, root_model
from gflux.scan.parsing.reader import Chunk, Piece, Reader, Warn
from gflux.scan.parsing.structured import Attributes, parse_xml
from gflux.solver.roles import CONTOUR, FILLING, HATCH

# Profile attribute: our field, and how many of its units make one of ours. A spot's radius is 2σ.
_BEAM = {"laserpower": ("power", 1), "laserspeed": ("speed", 1e3), "spotradius": ("sigma", 2e3)}
_TIMING = {
    "jumpspeed": ("jump", 1e3),
    "prewaittime": ("before", 1e6),
    "postwaittime": ("after", 1e6),
}


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text!r} is not a finite number")
    return value


@dataclass
class _Profile:
    values: dict[str, float]
    laser: float | None
    unmodelled: list[str]
    modifiers: dict[str, tuple[str, float, float]] = field(default_factory=dict)
    name: str = ""

    def get(self, key: str) -> float:
        return self.values.get(key, math.nan)


@dataclass
class _Toolpath:
    unit: float
    laser: float = 0.0
    profiles: dict[str, _Profile] = field(default_factory=dict)
    layers: list[tuple[float, str]] = field(default_factory=list)
    parts: dict[str, int] = field(default_factory=dict)  # by the UUID of the build's item


class _Model:
    """The toolpath resources of the root model, gathered element by element."""

    def __init__(self, warn: Warn) -> None:
        self.warn = warn
        self.per_metre = 1e3
        self.toolpaths: dict[str, _Toolpath] = {}
        self.chosen: str | None = None
        self.objects: dict[str, str] = {}  # their names, by id
        self.items: dict[str, str] = {}  # their objects' names, by UUID
        self.toolpath, self.profile = _Toolpath(1.0), _Profile({}, None, [])

    def element(self, name: str, given: Attributes) -> None:
        if name == "model":
            check_extensions(given, self.warn)
            self.per_metre = PER_METRE[given.get("unit", "millimeter")]
        elif name == "toolpathresource":
            if given.get("toolpathtype", "planar") != "planar":
                raise ValueError("only planar toolpaths can be simulated")
            if (factor := _finite(given["unitfactor"])) <= 0:
                raise ValueError("unitfactor must be above 0")
            self.toolpath = self.toolpaths[given["id"]] = _Toolpath(self.per_metre / factor)
        elif name == "lasersources":
            self.toolpath.laser = _finite(given.get("default", "0"))
        elif name == "toolpathprofile":
            self.profile = self.toolpath.profiles[given["uuid"].lower()] = self._profile(given)
        elif name == "modifier" and given["attribute"] in _BEAM:
            key, scale = _BEAM[given["attribute"]]
            low, high = _finite(given["minvalue"]) / scale, _finite(given["maxvalue"]) / scale
            self.profile.modifiers[key] = given["factor"], low, high
        elif name == "modifier":
            self.profile.unmodelled.append(f"modifier of {given['attribute'][:30]}")
        elif name == "toolpathlayer":
            if len(self.toolpath.layers) >= MAX_LAYERS:
                raise ValueError(f"more layers than the limit of {MAX_LAYERS:,}")
            z = _finite(given["ztop"]) / self.toolpath.unit
            self.toolpath.layers.append((z, unquote(given["path"])))
        elif name == "object":
            self.objects[given.get("id", "")] = tidy_name(given.get("name", ""))
        elif name == "item":
            uuid = next((v for k, v in given.items() if k.lower().endswith("uuid")), "")
            self.items[uuid.lower()] = self.objects.get(given.get("objectid", ""), "")
        elif name == "build":
            self.chosen = next((v for k, v in given.items() if k.endswith("toolpathid")), None)

    def _profile(self, given: Attributes) -> _Profile:
        known = _BEAM | _TIMING
        values = {
            known[k][0]: _finite(text) / known[k][1] for k, text in given.items() if k in known
        }
        others = given.keys() - known.keys() - {"uuid", "name", "laserindex"}
        unmodelled = sorted(key[:40] for key in others if given[key].strip("0. "))
        laser = _finite(given["laserindex"]) if "laserindex" in given else None
        return _Profile(values, laser, unmodelled, name=given.get("name", ""))


@dataclass
class _Segment:
    """`factors` has the attributes of each element and of its <sub>s, if the profile modulates."""

    kind: str
    profile: _Profile
    laser: float
    part: int = 0
    numbers: list[str] = field(default_factory=list)
    factors: list[list[Attributes]] = field(default_factory=list)

    @property
    def role(self) -> int:
        """As its profile's name hints, else by its kind. The contour of a skin is a contour."""
        is_contour = self.kind != "hatch"
        hinted = role_mentioned(self.profile.name)
        if hinted is None or (is_contour and hinted in FILLING):
            return CONTOUR if is_contour else HATCH
        return hinted

    def points(self, unit: float) -> np.ndarray:
        points = np.array(self.numbers, float).reshape(-1, 2) / unit
        if self.kind == "loop" and len(points) and (points[0] != points[-1]).any():
            self.factors += self.factors[:1]
            return np.vstack([points, points[:1]])
        return points


class _Layer:
    def __init__(self, toolpath: _Toolpath, where: str, warn: Warn) -> None:
        self.toolpath, self.where, self.warn = toolpath, where, warn
        self.profiles: dict[str, _Profile] = {}
        self.parts: dict[str, int] = {}
        self.segments: list[_Segment] = []
        self.segment = _Segment("", _Profile({}, None, []), 0.0)

    def element(self, name: str, given: Attributes) -> None:
        segment = self.segment
        if name == "hatch" and segment.kind == "hatch":
            segment.numbers += given["x1"], given["y1"], given["x2"], given["y2"]
        elif name == "point" and segment.kind in ("loop", "polyline"):
            segment.numbers += given["x"], given["y"]
        else:
            self._structure(name, given)
            return
        if segment.profile.modifiers:
            segment.factors.append([given])

    def _structure(self, name: str, given: Attributes) -> None:
        if name == "profile":
            self.profiles[given["id"]] = self.toolpath.profiles[given["uuid"].lower()]
        elif name == "part":
            self.parts[given.get("id", "")] = self.toolpath.parts.get(
                given.get("uuid", "").lower(), 0
            )
        elif name == "sub" and self.segment.factors:
            self.segment.factors[-1].append(given)
        elif name == "segment":
            if given["type"] not in ("hatch", "loop", "polyline"):
                raise ValueError(f"a segment of type {given['type'][:30]!r} cannot be simulated")
            profile = self.profiles[given["profileid"]]
            laser = self.toolpath.laser if profile.laser is None else profile.laser
            laser = _finite(given.get("laserindex", str(laser)))
            part = self.parts.get(given.get("partid", ""), 0)
            self.segment = _Segment(given["type"], profile, laser, part)
            self.segments.append(self.segment)
            if profile.unmodelled:
                self.warn(f"ignoring the profiles' {', '.join(profile.unmodelled)}")
            if "lasersync" in given:
                self.warn("ignoring lasersync: each laser runs through a layer without waiting")
        elif self.segments and name not in ("data", "metadata"):
            self.warn(f"ignoring <{name[:30]}> among its segments, which may change the heat")

    def _lines(self, segments: list[_Segment]) -> tuple[Moves, np.ndarray]:
        records = [segment.points(self.toolpath.unit) for segment in segments]
        given = {key: [own.profile.get(key) for own in segments] for key, _ in _BEAM.values()}
        paired = [segment.kind == "hatch" for segment in segments]
        given["beam"] = [segment.laser for segment in segments]
        given["role"] = [segment.role for segment in segments]
        given["part"] = [segment.part for segment in segments]
        return along_points(np.vstack(records), [len(own) for own in records], paired, **given)

    def _modulated(self, moves: Moves, segment: _Segment) -> Moves:
        """Cut each line at its support points, then step from one's values to the next's."""
        rows, knots, values = [], [], []
        for row, (line, *subs) in enumerate(segment.factors[segment.kind != "hatch" :]):
            own = [0.0, *(_finite(sub["t"]) for sub in subs), 1.0]
            if own != sorted(own):
                raise ValueError("the support points of a line do not rise from 0 to 1")
            curves = [
                _curve(segment.profile, key, line, subs, own) for key in segment.profile.modifiers
            ]
            for knot in range(len(own) - 1):
                rows.append(row)
                knots.append(own[knot : knot + 2])
                values.append([curve[knot : knot + 2] for curve in curves])
        if not rows:
            return moves
        moves, t, ends = moves[np.array(rows)], np.array(knots), np.array(values)
        x = moves.x0[:, None] * (1 - t) + moves.x1[:, None] * t
        y = moves.y0[:, None] * (1 - t) + moves.y1[:, None] * t
        first, last = (
            dict(zip(segment.profile.modifiers, e.T, strict=True)) for e in ends.transpose(2, 0, 1)
        )
        moves = replace(moves, x0=x[:, 0], y0=y[:, 0], x1=x[:, 1], y1=y[:, 1], **first)
        return with_ramps(moves, last, self.where)[0]

    def _special(self, segment: _Segment) -> Moves:
        moves = self._lines([segment])[0]
        if segment.profile.modifiers:
            moves = self._modulated(moves, segment)
        if not len(moves):
            return moves
        waits = np.array([segment.profile.get("before"), segment.profile.get("after")])
        x, y = [moves.x0[0], moves.x1[-1]], [moves.y0[0], moves.y1[-1]]
        pauses = Moves.of(
            x, y, x, y, duration=waits, power=0, beam=segment.laser, part=segment.part
        )
        return moves.inserted(np.array([0, len(moves)])[waits > 0], pauses[waits > 0])

    def moves(self) -> Moves:
        parts, counts = [], []
        for special, run in groupby(self.segments, _is_special):
            if special:
                for segment in run:
                    parts.append(self._special(segment))
                    counts.append(len(parts[-1]))
            else:
                part, lines = self._lines(list(run))
                parts.append(part)
                counts += lines.tolist()
        check_segments(sum(counts), self.where)
        jumps = np.repeat([segment.profile.get("jump") for segment in self.segments], counts)
        return insert_jumps(Moves.concatenate(parts), jumps, to_pauses=True)


def _is_special(segment: _Segment) -> bool:
    profile = segment.profile
    return bool(profile.modifiers) or profile.get("before") > 0 or profile.get("after") > 0


def _curve(
    profile: _Profile, key: str, line: Attributes, subs: list[Attributes], knots: list[float]
) -> list[float]:
    """A modulated value at each of a line's knots."""
    factor, low, high = profile.modifiers[key]
    if factor in line:
        return [low + _finite(line[factor]) * (high - low)] * len(knots)
    if f"{factor}1" not in line:
        return [profile.get(key)] * len(knots)
    inner = [(_finite(sub["t"]), _finite(sub[factor])) for sub in subs if factor in sub]
    given = np.array([(0, _finite(line[f"{factor}1"])), *inner, (1, _finite(line[f"{factor}2"]))])
    return list(low + np.interp(knots, given[:, 0], given[:, 1]) * (high - low))


class ToolpathReader(Reader):
    toolpath: _Toolpath

    def _toolpath(self, archive: Archive, warn: Warn) -> _Toolpath:
        root = root_model(archive)
        model = _Model(warn)
        with archive.open(root) as stream:
            parse_xml(stream, f"{self.name}: {root}", model.element)
        unnamed = "part" * (len(model.items) > 1)
        names = numbered([name or unnamed for name in model.items.values()])
        for toolpath in model.toolpaths.values():
            toolpath.parts = dict(zip(model.items, map(self.part_number, names), strict=True))
        if model.chosen in model.toolpaths:
            return model.toolpaths[model.chosen]
        if len(model.toolpaths) == 1:
            return model.toolpath
        if model.toolpaths:
            raise InputError(f"{self.name}: has several toolpaths, and its build chooses none")
        raise InputError(f"{self.name}: has no toolpath")

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        with open_archive(self.path, self.name) as archive:
            if cursor is None:
                self.toolpath = self._toolpath(archive, warn)
            for number in range(cursor or 0, len(self.toolpath.layers)):
                z, member = self.toolpath.layers[number]
                layer = _Layer(self.toolpath, f"{self.name}: {member}", warn)
                archive.check_whole(member)
                with archive.open(member) as stream:
                    parse_xml(stream, layer.where, layer.element)
                try:
                    moves = layer.moves()
                except InputError:
                    raise
                except (KeyError, ValueError) as error:
                    raise InputError(f"{layer.where}: bad or missing attribute: {error}") from None
                yield Chunk(number, [Piece(z, moves)])
