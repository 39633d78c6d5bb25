"""Trains the learned prior or the steps from FBP from a seed, and writes the weights that are built into tomogrid."""

import argparse
import json
from pathlib import Path

import numpy as np

from . import fit_steps
from .fit import Plan, curvatures, fit
from .penalty import Weights

FORMAT = 1
BUILT_IN = Path(__file__).parents[1] / "src/objective/priors/learned/weights.json"
PLANS = {"slice": Plan(2, (1, 48, 48), scans=200, epochs=20), "volume": Plan(3, (10, 32, 32), scans=100, epochs=25)}


def rounded(value: float) -> float:
    return float(f"{value:.4g}") + 0.0


def record(bank: Weights) -> dict[str, object]:
    axes = bank.mixing.shape[1]
    table = np.column_stack([bank.mixing, np.zeros((3**axes, 3 - axes)), bank.squares])
    # The margin covers the rounding, and the frequencies between those of this grid.
    largest = 1.02 * float(curvatures(bank, (32 if axes == 3 else 1, 32, 32)).max())
    return {
        "axes": axes,
        "isotropy": rounded(float(bank.isotropy)),
        "curvature": rounded(largest),
        "filters": [[rounded(weight) for weight in row] for row in table],
    }


def text(banks: dict[str, Weights]) -> str:
    """JSON, with a line for each filter."""
    whole = json.dumps({"format": FORMAT} | {name: record(bank) for name, bank in banks.items()})
    return whole.replace("[[", "[\n  [").replace("], [", "],\n  [").replace("]]}, ", "]]},\n ") + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(prog="training/run.sh", description=__doc__)
    parser.add_argument("part", nargs="?", choices=("prior", "steps"), default="prior")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, help="default: the file that is built in")
    parser.add_argument("--quick", action="store_true", help="a few steps only, to see that it runs")
    given = parser.parse_args()
    if given.part == "steps":
        (given.output or BUILT_IN.parent / "steps/weights.json").write_text(fit_steps.trained(given.seed, given.quick))
        return
    plans = {name: plan._replace(scans=4, epochs=2) if given.quick else plan for name, plan in PLANS.items()}
    (given.output or BUILT_IN).write_text(text({name: fit(plan, given.seed) for name, plan in plans.items()}))


if __name__ == "__main__":
    main()
