"""What a scan lacks or probably gets wrong, found from its files' tallies before a layer loads."""

import math

from gflux.errors import InputError, warn
from gflux.scan.file import ScanFile
from gflux.scan.hatching.outlines import closed_chains
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.layers.member import Member
from gflux.scan.limits import MAX_PART_SIZE, MIN_SPEED
from gflux.scan.plausible import warn_of_settings, warn_of_units
from gflux.scan.tally import Tally
from gflux.solver.roles import ROLES

_EXAMPLES = {"power": '"200 W"', "speed": '"1 m/s"', "sigma": '"50 um" (or d4sigma, or fwhm)'}


def _chosen_totals(layers: ScanLayers) -> list[Tally]:
    """Of each member."""
    totals = [Tally() for _ in layers.members]
    for stack in layers.stacks:
        for source, layer in stack:
            totals[source].add(layers.files[source].layers[layer].tally)
    return totals


def _warn_of_outlines(layers: ScanLayers, member: Member, total: Tally) -> None:
    file = member.file
    name = file.name
    hatch = member.settings.hints.pattern.hatch
    if hatch is None:
        if total.has_outline and not total.has_fill and not member.is_support:
            warn(
                f"{name}: holds only outlines, so the inside of the part is not scanned; "
                'to fill them, set [scan] hatch = { spacing = "0.1 mm" }'
            )
        return
    size = math.hypot(total.x[1] - total.x[0], total.y[1] - total.y[0]) if total.segments else 0
    if hatch.spacing > size > 0:
        warn(f"{name}: the hatch spacing of {hatch.spacing:g} m is wider than the part")
    if file.mesh is not None:
        return
    has_outline = total.has_outline
    has_fill = total.has_fill
    if not has_outline:  # The format may not tell outlines from hatching.
        ends = [layers.files[f].moves(layer) for f, layer in layers.stacks[0] + layers.stacks[-1]]
        ends = [file.moves(0), file.moves(len(file.layers) - 1)] if layers.is_job else ends
        in_outlines = sum(len(rows) for moves in ends for rows in closed_chains(moves))
        has_outline = in_outlines > 0
        has_fill = in_outlines < sum((moves.lit & moves.moving).sum() for moves in ends)
    if not has_outline:
        warn(f"{name}: its first and last layers have no closed outline for [scan] hatch to fill")
    elif has_fill:
        warn(f"{name}: already has hatch lines, which are scanned as well as those of [scan] hatch")


def _warn_of_overruled(member: Member) -> None:
    file = member.file
    for key, unit in (("power", "W"), ("sigma", "m")):
        given = getattr(member.settings.fallback, key)
        found = file.reader.defaults.get(key, math.nan)
        if abs(given - found) > 1e-4 * found and not member.settings.override.sets(key):
            warn(f"{file.name}: its beam file has {key} = {found:g} {unit}; {given:g} is used")


def _check_limits(member: Member, total: Tally) -> None:
    file = member.file
    if total.speed[0] < MIN_SPEED * (1 - 1e-6) and not member.settings.override.sets("speed"):
        raise InputError(
            f"{file.name}: a speed of {total.speed[0]:g} m/s is too small, past the limit of "
            f"{MIN_SPEED * 1e6:g} µm/s; check its unit, or set override = {{ speed = ... }}"
        )
    width = max(total.x[1] - total.x[0], total.y[1] - total.y[0])
    if member.settings.hints.pattern.hatch and width > MAX_PART_SIZE:
        raise InputError(
            f"{file.name}: hatch: the outlines are {width:g} m across, past the limit of "
            f"{MAX_PART_SIZE:g} m; check their unit"
        )


def check_is_sliced(file: ScanFile) -> None:
    if "layer_thickness" in file.reader.lacks:
        raise InputError(
            f'{file.name}: has no layer heights of its own; give layer_thickness, such as "40 um"'
        )
    if file.mesh is None and (skins := file.reader.hints.pattern.skins):
        raise InputError(f"{file.name}: {ROLES[min(skins)]} is for meshes, and this is a path")


def check_layers(layers: ScanLayers, needs: tuple[str, ...], how: str) -> None:
    """Refuse a scan that lacks one of `needs`, and warn of what is doubtful.

    `how` words the remedy for a key and an example, as in "set [scan] {key} = {example}".
    """
    for file in layers.files:
        if "hatch" in file.reader.lacks:
            remedy = how.format(key="hatch", example='{ spacing = "0.1 mm" }')
            raise InputError(f"{file.name}: is a shape, not a path; give {remedy}")
    totals = list(zip(layers.members, _chosen_totals(layers), strict=True))
    for member, total in totals:
        _check_limits(member, total)
        settings = [member.fallback, member.settings.override]
        if member.is_support and member.settings.hints.pattern.support:
            settings.append(member.settings.hints.pattern.support)
        lacking = [k for k in needs if k in total.lacks and not any(s.sets(k) for s in settings)]
        if lacking:
            remedy = " and ".join(how.format(key=key, example=_EXAMPLES[key]) for key in lacking)
            raise InputError(
                f"{member.file.name}: a lit segment has no {' or '.join(lacking)}; give {remedy}"
            )
    untimed = [index for index in range(len(layers) - 1) if not layers.times_recoat(index)]
    if "recoat_time" in needs and untimed and not layers.settings.times_layers:
        remedy = how.format(key="recoat_time", example='"10 s"')
        name = layers.sources(untimed[0])[0][0].name
        whose = "its" if len(layers.files) == 1 else "the build's"
        raise InputError(
            f"{name}: does not time the gap between {whose} {len(layers)} layers; give "
            f"{remedy} or layer_time, or choose one layer with "
            f"{how.format(key='layers', example='[0, 0]')}"
        )
    for own in {id(member.settings): member.settings for member in layers.members}.values():
        warn_of_settings(own.fallback)
        warn_of_settings(own.override)
        for beam in own.hints.pattern.beams:
            warn_of_settings(beam)
    for member, total in totals:
        file = member.file
        warn_of_units(file.name, total, member.settings.override, file.reader.least_sigma)
        _warn_of_outlines(layers, member, total)
        _warn_of_overruled(member)
