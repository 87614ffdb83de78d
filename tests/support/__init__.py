"""What several test files share."""

import re
import sys
from pathlib import Path

import numpy as np
import yaml

import freqbound
from freqbound.simulation.reference import reference_criteria
from freqbound.simulation.resolve import resolve

ROOT = Path(__file__).parents[2]
# The systems that the benchmarks use too are imported from here like the other helpers.
__path__.append(str(ROOT / "systems"))
EXAMPLES = ROOT / "examples"
GAINS = ["K11", "K12", "K21", "K22"]
CRITERIA = ["nadir_hz", "rocof_hz_s", "steady_state_hz"]
UNCHECKED = {"solver": {"verify": False}}
#: The whole workflow, as small as it goes.
TINY = {
    "seeds": {"count": 120},
    "sampling": {"batch_size": 50},
    "quality": {"rows": 8},
    "benchmark": {"points": 3, "runs": 1, "epsilons": [1e-6]},
    "classifier": {
        "sizes": [30],
        "repeats": 1,
        "test_points": 500,
        "training_sets": ["random", "newton_mix"],
        "mlp_iterations": 20,
    },
}


def gradients(table, criterion, names=GAINS):
    return table[[f"d_{criterion}_d_{name}" for name in names]].to_numpy()


def relative_error(found, true):
    """The largest error among rows, each by norm."""
    return (np.linalg.norm(found - true, axis=1) / np.linalg.norm(true, axis=1)).max()


def scipy_criteria(table, config):
    """(row, criterion) by DOP853 at rtol 1e-12."""
    problem = resolve(config)
    return np.array([reference_criteria(problem, p) for p in table[[*problem.sampled]].to_numpy()])


def scipy_margins(table, config):
    return (scipy_criteria(table, config) / resolve(config).limits).max(axis=1) - 1


def built_in(name, parameters, *overrides, hz=50):
    """A built-in model's config, and one point. A parameter given as [value] is sampled."""
    point = {key: value for key, value in parameters.items() if isinstance(value, list)}
    spreads = {key: {"mean": value, "std": abs(value) / 10} for key, [value] in point.items()}
    model = {"name": name, "nominal_hz": hz, "parameters": parameters | spreads}
    return freqbound.load_config({"model": model}, *overrides), point


def write_config(folder, config, **changes):
    (folder / "config.yaml").write_text(yaml.safe_dump(config | changes), "utf-8")


def command(*arguments, snakefile=ROOT / "Snakefile"):
    return [sys.executable, "-m", "snakemake", "-s", str(snakefile), "-c2", *map(str, arguments)]


def jobs(output):
    """The count of each rule in Snakemake's table of jobs."""
    rows = re.findall(r"^(\w+) +(\d+)$", output, re.MULTILINE)
    return {rule: int(count) for rule, count in rows if rule not in ("total", "all")}
