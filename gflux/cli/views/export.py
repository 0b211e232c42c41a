"""`gflux export`: write a store as VTK, ExaCA or CSV files."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", metavar="STORE", help="a folder or an s3:// URL")
    add(
        "out",
        metavar="OUT",
        help="ends in .vti, .vtp, .vtk, .pvd (ParaView), .csv or .catemp (ExaCA)",
    )
    add(
        "--what",
        "--to",
        help="maps, cube or samples for VTK; probes, pool, samples, layers or exaca for CSV "
        "(default: by a word of OUT's name, or what the store has)",
    )
    add("--layers", "--layer", nargs="+", type=int, metavar="N", help="one, or the first and last")
    add("--time", help="the frame for a .vti or .vtk file, such as 5ms")
    add("--every", type=int, default=1, metavar="N", help="keep every Nth step of a .pvd series")
    add("--layer-thickness", metavar="DEPTH", help="to melt through; default: each layer's own")


def run(args: argparse.Namespace) -> int:
    from gflux.view.exports.export import export

    options = {name: getattr(args, name) for name in ("layers", "time", "every", "layer_thickness")}
    what, paths = export(args.store, args.out, args.what, **options)
    names = " and ".join(map(str, paths)) if len(paths) < 3 else f"{paths[0]} to {paths[-1]}"
    print(f"wrote {names}: {what}")
    return 0
