"""What a run with a budget finds of a full run's worst places, and for how much of its time.

python -m benchmarks.budget [--budget AMOUNT] CASE [CASE ...]
"""

import argparse
import warnings

import gflux
from benchmarks.measure import cost_of, measured
from gflux.pipeline.verdict.verdict import Verdict

_WORST = {"through_count": "melts through", "unfused_count": "lacks fusion"}


def found_by(_, path, budget):
    """CPU s, the hottest preheat's rise (K), the deepest track (m), and the layers' tallies."""
    warnings.simplefilter("ignore")
    case = gflux.load_case(path)
    runs = []
    cost = cost_of(lambda: runs.append(gflux.simulate(case, budget=budget)))
    verdict = Verdict.of(runs[0])
    rise = verdict.max_preheat - case.material.initial_temperature
    return cost.cpu, rise, verdict.max_depth, verdict.census


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--budget", default="12%")
    parser.add_argument("cases", nargs="+", metavar="CASE")
    options = parser.parse_args()
    for path in options.cases:
        *whole, all_layers = measured(found_by, path, None)
        *some, some_layers = measured(found_by, path, options.budget)
        cpu, rise, depth = (100 * own / full for own, full in zip(some, whole, strict=True))
        print(
            f"{path}: {cpu:.0f} % of {whole[0]:.0f} CPU s find {rise:.1f} % of the hottest "
            f"preheat's rise and {depth:.1f} % of the deepest track"
        )
        for name, words in _WORST.items():
            for layer in all_layers.worst_layers(name)[:1]:
                counts = (census.total(name, layer) for census in (some_layers, all_layers))
                print("  {:.0f} of {:.0f} samples".format(*counts), f"where layer {layer} {words}")


if __name__ == "__main__":
    main()
