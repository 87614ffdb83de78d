"""Train the constraint with and without the stored gradients, on the same rows and test points.

Needs the `optimize` extra.
"""

import argparse
import warnings

import pandas as pd

import freqbound


def measure(source: str | None, seeds: int, random_seed: int) -> dict[str, float]:
    config = freqbound.load_config(source, {"random_seed": random_seed})
    rows, found = freqbound.sample(freqbound.draw_points(seeds, config), config), {}
    for name, table in (("without", rows.filter(regex="^(?!d_)")), ("with", rows)):
        constraint = freqbound.learn_constraint(table, config)
        given_up = constraint.metrics["test"]["stable_given_up"]["rate"]
        found[f"Given up (%), {name}"] = 100 * given_up
        found[f"Optimum, {name}"] = freqbound.nearest_stable(constraint).objective
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", nargs="?")
    parser.add_argument("--seeds", type=int, default=33_000)
    parser.add_argument("--repeats", type=int, default=8)
    given = parser.parse_args()
    warnings.simplefilter("ignore", freqbound.HorizonWarning)
    # The weight of the gradients was chosen on random seeds below these.
    rows = {s: measure(given.config, given.seeds, s) for s in range(101, 101 + given.repeats)}
    table = pd.DataFrame(rows).T
    print(pd.concat([table, table.agg(["mean"])]).to_markdown(floatfmt=".3f"))


if __name__ == "__main__":
    main()
