"""`gflux plot`: draw a store, a scan file, order tables or a process map."""

import argparse
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from gflux.errors import InputError
from gflux.replacing import drafted

_STILLS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp")
_FILMS = (".gif", ".webp")
_PLACED = ("layer", "x", "y", "z", "limits")

# Each kind of plot: its function in gflux.view, and the options that it takes.
_KINDS = {
    "overview": ("plot_overview", ("layer",)),
    "map": ("plot_map", (*_PLACED, "path", "layer_thickness")),
    "part": ("plot_part", ("layer", "limits", "layer_thickness")),
    "frame": ("plot_frame", (*_PLACED, "path")),
    "section": ("plot_section", ("layer", "x", "y", "limits", "time")),
    "probes": ("plot_probes", ("layer",)),
    "pool": ("plot_pool", ("layer",)),
    "trends": ("plot_layers", ("layer_thickness",)),
    "gv": ("plot_solidification", ("layer",)),
    "animate": ("animate", (*_PLACED, "frames")),
    "scan": ("plot_scan", ("layer", "color", "format")),
    "plate": ("plot_plate", ("format",)),
    "orders": ("plot_orders", ()),
    "process-map": ("plot_process_map", ("sigma",)),
}
_OPTIONS = dict.fromkeys(option for _, options in _KINDS.values() for option in options)
_FLAGS = [kind for kind in _KINDS if kind not in ("overview", "scan", "process-map")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # so that -50um is a value
    add = parser.add_argument
    add("source", nargs="?", metavar="SOURCE", help="a store, scan, case, process map or tables")
    add("-o", "--output", metavar="FILE", help=".png, .pdf, .svg or .gif; default: after SOURCE")
    title = "what to draw (default: the most useful picture)"
    add = parser.add_argument_group(title).add_mutually_exclusive_group().add_argument
    optional: dict[str, Any] = {"nargs": "?", "const": ""}
    add("--map", metavar="NAME", help="a map, such as peak, depth or preheat", **optional)
    add("--part", metavar="NAME", help="the part in 3-D: preheat, depth or between", **optional)
    add("--frame", metavar="TIME", help="the cube's nearest frame, such as 5ms", **optional)
    add("--section", metavar="NAME", help="a vertical cut of a map, or at --time", **optional)
    add("--probes", action="store_const", const="", help="the probes' histories")
    add("--pool", action="store_const", const="", help="the pool's size over time")
    add("--trends", metavar="NAME", help="by layer, such as depth or interlayer", **optional)
    add("--gv", action="store_const", const="", help="thermal gradient against front velocity")
    add("--animate", action="store_const", const="", help="the cube as a GIF")
    add("--plate", action="store_const", const="", help="a case's or a scan's parts from above")
    add("--orders", metavar="TERM", help="the tables' flux or history orders", **optional)
    add = parser.add_argument_group("where and how (a bare number is in SI units)").add_argument
    add("--layer", type=int, help="default: the hottest; of a scan, the first")
    for axis in "xy":
        add(f"--{axis}", nargs="+", metavar="AT", help="two ends to zoom in, or one place to cut")
    add("--z", metavar="AT", help="the depth of a map or a frame, such as -50um")
    add("--time", help="of a section's frame; with --layer, from that layer's start")
    add("--limits", nargs=2, metavar=("LOW", "HIGH"), help="the ends of the colour scale")
    add("--path", action=argparse.BooleanOptionalAction, help="default: shown unless too dense")
    add("--layer-thickness", metavar="DEPTH", help="to melt through; default: each layer's own")
    add("--frames", type=int, help="the most in an animation (default 120)")
    add(
        "--color",
        "--colour",
        metavar="BY",
        help="of a scan: power, speed, sigma, time, role, part, beam",
    )
    add("--format", help="of a scan file, where its content does not tell")
    add("--sigma", help="the spot size to show of a process map")


def run(args: argparse.Namespace) -> int:
    from gflux.view.data.output import checked

    options = {name: value for name in _OPTIONS if (value := getattr(args, name)) is not None}
    kind, word = _kind(args, options)
    source = args.source
    if kind in ("scan", "plate") and source.lower().endswith(".toml"):
        from gflux.case.load import load_case

        source = load_case(source)
        kind = "plate" if source.scan.parts and not options else kind
    function, allowed = _KINDS[kind]
    for name in options:
        if name not in allowed:
            takers = ", ".join(key for key, (_, takes) in _KINDS.items() if name in takes)
            flag = name.replace("_", "-")
            raise InputError(f"--{flag}: does not apply to the {kind} plot, only to: {takers}")
    suffixes = _FILMS if kind == "animate" else _STILLS
    path = checked(args.output or _name_for(args, kind, word) + suffixes[0], suffixes)
    from gflux import view

    draw = partial(getattr(view, function), source, *[word] * bool(word), **options)
    draw_to(path, draw, is_film=kind == "animate")
    print(f"wrote {path}")
    return 0


def draw_to(path: Path, draw: Callable[[], Any], is_film: bool = False) -> None:
    """Write the axes or the animation that `draw` returns, with no window."""
    from matplotlib import pyplot

    from gflux.view.plots.drawing import save

    pyplot.switch_backend("Agg")
    try:
        drawn = draw()
        with drafted(path) as draft:
            if is_film:
                drawn.save(draft, writer="pillow")
            else:
                save(drawn.figure, draft)
    finally:
        pyplot.close()


def _kind(args: argparse.Namespace, options: dict[str, Any]) -> tuple[str, str]:
    """The kind of plot, and the name or the time that follows its flag."""
    flag = next((name for name in _FLAGS if getattr(args, name) is not None), None)
    word = getattr(args, flag) if flag else ""
    if args.source is None and re.search(r"/|\.(zarr|csv)$", word):  # as in `--map part.zarr`
        args.source, word = word, ""
    if args.source is None and flag != "orders":
        raise InputError("give a store, a scan file, a case file, a process map or order tables")
    found = "orders" if args.source is None else _recognised(args.source)
    if flag == "plate":
        if found != "scan":
            raise InputError(f"{args.source}: is not a case or a scan file, which --plate needs")
        return flag, ""
    if found != "store" and flag not in (None, "map" if found == "process-map" else found):
        raise InputError(
            f"{args.source}: is not a store, which --{flag} needs; `gflux run CASE` makes one"
        )
    if found != "store":
        return found, word
    if flag in (None, "frame") and "time" in options:
        return "frame", word or options.pop("time")
    if flag is None and (args.output or "").lower().endswith(".gif"):
        return "animate", ""
    return flag or ("map" if options.keys() - {"layer"} else "overview"), word


def _recognised(source: str) -> str:
    """`store`, `orders`, `process-map` or `scan`."""
    path = Path(source).expanduser()
    if "://" in source:
        return "store"
    try:
        is_group = (path / "zarr.json").is_file()
        if path.suffix not in ("", ".zarr") and not path.exists():
            raise InputError(f"{source}: there is no such file")
        if not is_group and not path.is_file():
            return "scan" if path.is_dir() and path.suffix != ".zarr" else "store"
        with (path / "zarr.json" if is_group else path).open("rb") as stream:
            opening = stream.read(2**16 if is_group else 400)
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}") from None
    if not is_group:
        has_pools = re.search(rb"pool_depth\b", opening.replace(b"\0", b""))
        return "process-map" if has_pools else "scan"
    if b'"gflux_tables_format"' in opening:
        return "orders"
    return "process-map" if b'"gflux_process_map"' in opening else "store"


def _name_for(args: argparse.Namespace, kind: str, word: str) -> str:
    """In the working folder: the source's name, and what tells this plot from its others."""
    parts = [PurePath(args.source or "orders").stem or "gflux"]
    if kind in ("scan", *_FLAGS) and kind not in ("animate", "orders"):
        parts.append(kind)
    parts += [word, args.color, "" if args.layer is None else f"layer{args.layer}"]
    return "-".join([parts[0], *(re.sub(r"[^\w.]", "", part) for part in parts[1:] if part)])
