"""The presets and `calibrate` against measured tracks: the table and picture of docs/validation.md.

python -m benchmarks.tracks -o tracks.png 316L=316l.csv IN718=nist.csv ...
"""

import argparse
from pathlib import Path

import numpy as np

import gflux
from gflux.text.layout import aligned
from gflux.tuning.tracks.measured import SIZES, read_tracks
from gflux.tuning.tracks.model import TrackModel
from gflux.view.plots import drawing
from gflux.view.plots.inputs.calibration_plot import draw_agreement


def compare(alloy: str, path: str) -> dict[str, np.ndarray]:
    """Sizes in m, shape (tracks, 3): measured, and predicted in three ways."""
    case = gflux.Case(alloy, {"keyhole": True})
    tracks, surface = read_tracks(path, case), TrackModel(gflux.Case(alloy))
    rows = gflux.calibrate(case, path, "all").to_dict()["tracks"]
    stages = {"measured": "measured", "preset": "before", "calibrated": "left_out"}
    return {"surface flux": surface.sizes(surface.stated, tracks)} | {
        name: np.array([list(row[stage].values()) for row in rows], float)
        for name, stage in stages.items()
    }


def table(sets: dict[str, dict[str, np.ndarray]]) -> str:
    rows = [["tracks", "model", *(f"{size}: median, 9 in 10, worst" for size in SIZES)]]
    for name, sizes in sets.items():
        for model in ("surface flux", "preset", "calibrated"):
            errors = 100 * np.abs(sizes[model] / sizes["measured"] - 1).T
            cells = [", ".join(f"{e:.1f}" for e in np.percentile(c, [50, 90, 100])) for c in errors]
            rows.append([name, model, *cells])
    return aligned(rows)


def draw(sets: dict[str, dict[str, np.ndarray]], path: Path) -> None:
    figure = drawing.new_figure(10.5, 3.7)
    panels = [("surface flux", 1), ("preset", 1), ("preset", 0)]
    measured = np.vstack([sizes["measured"] for sizes in sets.values()]) * 1e6
    owner = np.repeat(range(len(sets)), [len(sizes["measured"]) for sizes in sets.values()])
    for ax, (model, column) in zip(figure.subplots(1, 3), panels, strict=True):
        found = np.concatenate([sizes[model][:, column] for sizes in sets.values()]) * 1e6
        series = [
            (np.where(owner == n, found, np.nan), {"label": name, "color": drawing.LINES[n]})
            for n, name in enumerate(sets)
        ]
        draw_agreement(ax, SIZES[column], measured[:, column], series)
        ax.set_title("keyhole = true" if model == "preset" else "without a keyhole", loc="left")
    figure.axes[0].legend(fontsize="x-small", loc="upper left")
    drawing.save(figure, path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", metavar="ALLOY=TRACKS.csv")
    parser.add_argument("-o", "--output", type=Path, help="the picture")
    args = parser.parse_args()
    pairs = (word.split("=", 1) for word in args.sets)
    sets = {Path(path).stem: compare(alloy, path) for alloy, path in pairs}
    print(table(sets))
    if args.output:
        draw(sets, args.output)


if __name__ == "__main__":
    main()
