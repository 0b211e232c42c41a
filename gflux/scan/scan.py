"""A scan path: lit layers of timed segments, loaded one at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gflux.errors import InputError
from gflux.scan.beam import Quantity, quantity, timed
from gflux.scan.beam_shapes import Table, ellipse_from, ring_from, shape_from
from gflux.scan.moves import Moves
from gflux.scan.parsing.reader import split_by_height
from gflux.scan.plausible import warn_of_units
from gflux.scan.sequence import LazySequence
from gflux.scan.tally import tally
from gflux.solver.absorption import Absorption
from gflux.solver.keyhole import Law
from gflux.solver.segments import Floats, Segments
from gflux.units import to_si

Values = ArrayLike | str

SPOT_FACTORS = (0.2, 5.0)
ONE_DEPTH = "keyhole: sets each segment's depth_sigma, so leave out one of the two"


class Unstated(float):
    """A default that yields to the value that a preset's keyhole was fitted with."""


ONE = Unstated(1.0)


@dataclass(frozen=True, eq=False)
class Layer:
    """One lit layer, with every power, speed and spot size known.

    `z` is the layer's top in m. `segments` hold the machine's power, not the absorbed one, and
    include timed pauses and jumps. `period` is the time in s from this layer's start to the
    next one's, recoating included; for the last layer it is the time that its rows take.
    """

    z: float
    segments: Segments
    period: float


def _column(values: Values | None, kind: str, name: str) -> Floats:
    if values is None or isinstance(values, str):
        return np.array(np.nan if values is None else to_si(values, kind, name))
    try:
        return np.array(values, float)
    except (TypeError, ValueError):
        cells = np.array(values, object)
        return np.reshape([_column(cell, kind, name) for cell in cells.flat], cells.shape)


def absorptivity_from(value: Quantity) -> float:
    number = quantity(value, "number", "absorptivity")
    if number > 1:
        raise InputError(f"absorptivity: must be at most 1, not {value!r}")
    return number


def spot_factor_from(value: Quantity, where: str = "spot_factor") -> float:
    number, (low, high) = to_si(value, "number", where), SPOT_FACTORS
    if not low <= number <= high:
        raise InputError(f"{where}: must be from {low:g} to {high:g}, not {value!r}")
    return number


@dataclass(frozen=True, eq=False)
class Scan:
    """The layers to scan, bottom first, and how their power enters the material.

    `layers` may read each layer from its file when indexed. `first_layer` is the number of
    `layers[0]` among the file's lit layers. `depth_sigma` (m) is the standard deviation in depth
    of a penetrating beam, 0 for a surface flux. `keyhole`, `spot_factor`, `ellipse` and `ring`
    are those of [scan]. A keyhole needs a material: a `Case` brings one, and its preset what is
    not stated here.

    A scan of a mesh has `sections`, a shapely area in m for each of all the mesh's layers, scanned
    or not, and `section_heights`, their tops in m. A tuned scan keeps the shape of the one that
    it is `tuned_from`. `part_names` are those that the segments' `part` counts.
    """

    layers: Sequence[Layer]
    absorptivity: float = ONE
    depth_sigma: float = 0.0
    first_layer: int = 0
    keyhole: bool | Mapping[str, float] = False
    spot_factor: float = ONE
    sections: Sequence[Any] | None = field(default=None, repr=False, kw_only=True)
    section_heights: Floats | None = field(default=None, repr=False, kw_only=True)
    tuned_from: "Scan | None" = field(default=None, repr=False, kw_only=True)
    ellipse: Table | None = field(default=None, kw_only=True)
    ring: Table | None = field(default=None, kw_only=True)
    part_names: tuple[str, ...] = field(default=("part",), kw_only=True)
    _law: Law | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.keyhole, bool | Mapping):
            raise InputError(f"keyhole: must be True, False or constants, not {self.keyhole!r}")
        if self.keyhole is not False and self.depth_sigma:
            raise InputError(ONE_DEPTH)
        for name, checked in (("ellipse", ellipse_from), ("ring", ring_from)):
            if (table := getattr(self, name)) is not None:
                object.__setattr__(self, name, checked(table))

    @classmethod
    def from_lines(
        cls,
        lines: ArrayLike,
        *,
        power: Values,
        sigma: Values,
        speed: Values | None = None,
        duration: Values | None = None,
        start: Values | None = None,
        z: Values = 0.0,
        jump_speed: Quantity | None = None,
        recoat_time: Quantity | None = None,
        absorptivity: Quantity = ONE,
        depth_sigma: Values = 0.0,
        keyhole: bool | Mapping[str, float] = False,
        spot_factor: Quantity | None = None,
        ellipse: Table | None = None,
        ring: Table | None = None,
    ) -> "Scan":
        """A scan of `lines`, shape (n, 4) as x0, y0, x1, y1 or (n, 2, 2), in m.

        `power` to `z` mean what the columns of gflux's CSV mean. Each is one value or n, in SI
        units or as text with a unit; NaN is an empty cell. So is `depth_sigma`. The rest are as in
        `read_scan`.
        """
        ends = _column(lines, "length", "lines")
        if ends.shape[-1:] != (4,) and ends.shape[-2:] != (2, 2):
            raise InputError(f"lines: must have the shape (n, 4) or (n, 2, 2), not {ends.shape}")
        ends = ends.reshape(-1, 4)
        given = {
            "power": _column(power, "power", "power"),
            "sigma": _column(sigma, "length", "sigma"),
            "speed": _column(speed, "speed", "speed"),
            "duration": _column(duration, "time", "duration"),
            "start": _column(start, "time", "start"),
            "z": _column(z, "length", "z"),
        }
        if np.ndim(depth_sigma):
            given["depth_sigma"], depth_sigma = _column(depth_sigma, "length", "depth_sigma"), 0.0
        for name, values in given.items():
            if values.shape not in ((), (1,), (len(ends),)):
                raise InputError(f"{name}: has {values.size} values for {len(ends)} lines")
        heights = np.broadcast_to(given.pop("z"), len(ends))
        layers = _layers(
            heights,
            Moves.of(ends[:, 0], ends[:, 1], ends[:, 2], ends[:, 3], **given),
            quantity(jump_speed, "speed", "jump_speed"),
            quantity(recoat_time, "time", "recoat_time", zero=True),
        )
        depth = quantity(depth_sigma, "length", "depth_sigma", zero=True)
        share = ONE if absorptivity is ONE else absorptivity_from(absorptivity)
        factor = ONE if spot_factor is None else spot_factor_from(spot_factor)
        return cls(layers, share, depth, 0, keyhole, factor, ellipse=ellipse, ring=ring)

    @classmethod
    def from_points(cls, points: ArrayLike, **settings: Values) -> "Scan":
        """A scan along `points`, shape (n + 1, 2) in m, with the settings of `from_lines`."""
        chain = _column(points, "length", "points")
        if chain.ndim != 2 or chain.shape[1] != 2 or len(chain) < 2:
            raise InputError(f"points: must be two or more pairs of x and y, not {chain.shape}")
        return cls.from_lines(np.hstack([chain[:-1], chain[1:]]), **settings)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.layers)

    def __iter__(self) -> Iterator[Layer]:
        return iter(self.layers)

    @property
    def absorption(self) -> Absorption:
        """What turns the machine's power and spot size into the model's."""
        if self.keyhole is not False and self._law is None:
            raise InputError("keyhole: needs a material; use Case(material, scan).read_scan()")
        law = None if self.keyhole is False else self._law
        factor, beam = float(self.spot_factor), shape_from(self.ellipse, self.ring)
        return Absorption(float(self.absorptivity), self.depth_sigma, factor, law, beam)

    def absorbed(self, layer: Layer) -> Segments:
        """The layer's segments with the power, spot size and depth that enter the material."""
        if self.keyhole is not False and layer.segments.lit().depths().any():
            raise InputError(f"{ONE_DEPTH}; the scan's rows state theirs")
        return self.absorption.segments(layer.segments)


@dataclass(frozen=True, eq=False)
class WithoutDepths(LazySequence[Layer]):
    """Layers without their rows' own `depth_sigma`, for a case that states one for all."""

    layers: Sequence[Layer]

    def __len__(self) -> int:
        return len(self.layers)

    def _make(self, index: int) -> Layer:
        layer = self.layers[index]
        return replace(layer, segments=replace(layer.segments, depth_sigma=None))


def _layers(z: Floats, moves: Moves, jump_speed: float, recoat_time: float) -> list[Layer]:
    total = tally(moves, "the scan")
    if total.lacks or not total.segments:
        lacking = " or ".join(sorted(total.lacks))
        cause = f"a lit line has no {lacking}" if lacking else "nothing is lit"
        raise InputError(f"the scan: {cause}")
    if (moves.powered & ~moves.moving & np.isnan(moves.duration) & np.isnan(moves.speed)).any():
        raise InputError("the scan: a spot needs a duration")
    if not np.isfinite(z).all() or (np.diff(z) < 0).any():
        raise InputError("z: must be finite and never fall, since layers are scanned bottom first")
    warn_of_units("the scan", total)
    pieces, layers = split_by_height(z, moves, "the scan"), []
    for piece in pieces:
        gap = recoat_time if piece is not pieces[-1] else 0.0
        own = tally(piece.moves, "the scan")
        if not own.segments:
            raise InputError(f"the scan: nothing is lit at z = {piece.z:g} m")
        if np.isnan(gap) and not own.last_pause:
            raise InputError("recoat_time: is needed for a scan of several layers")
        segments = timed(piece.moves, jump_speed)
        layers.append(Layer(piece.z, segments, float(segments.end.max() + np.nan_to_num(gap))))
    return layers
