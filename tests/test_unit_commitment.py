"""The unit commitment example, run as a user runs it, against the nadir's closed form."""

import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from pyomo.contrib.appsi.solvers import Highs
from scipy.optimize import brentq
from support import EXAMPLES

import freqbound
from freqbound.pipeline.starters import init

pytestmark = pytest.mark.slow
CONFIG = EXAMPLES / "unit_commitment.yaml"
LEARNED = ["Random data", "Boundary data"]


def least_product(demand):
    """The least stable E·R, from Badesa, Teng and Strbac's exact nadir."""
    config = freqbound.load_config(CONFIG)
    fixed, limit = config.model.parameters, config.limits.nadir_hz
    ramp, loss, damping = fixed["Td"], fixed["PL"], fixed["D"] * demand

    def excess(k):
        fall = 2 * k / ramp * np.log(2 * k / (ramp * damping * loss + 2 * k))
        return fall - damping**2 * limit + damping * loss

    return config.model.nominal_hz * brentq(excess, 1, 1e9)


def least_cost():
    """A lower bound on any stable day's cost: the region E·R ≥ c is convex, so use tangents."""
    example = runpy.run_path(str(EXAMPLES / "unit_commitment.py"))
    model = example["build"](freqbound.load_config(CONFIG))
    for hour, demand in enumerate(example["DEMAND"]):
        product = least_product(demand)
        for reserve in np.geomspace(200, 630, 40).tolist():
            model.rules.add(model.E[hour] * reserve / product + model.R[hour] / reserve >= 2)
    solver = Highs()
    solver.highs_options = {"mip_rel_gap": 5e-4}
    return solver.solve(model).best_objective_bound


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        init("unit_commitment")
        patch.setattr(sys, "argv", ["unit_commitment.py"])
        runpy.run_path("unit_commitment.py", run_name="__main__")
    return folder / "results/unit_commitment"


@pytest.fixture(scope="module")
def summary(results):
    return pd.read_csv(results / "commitment.csv", index_col="way")


def test_the_unstable_hours_agree_with_the_closed_form(results, summary):
    hours = pd.read_csv(results / "commitment_hours.csv")
    hours["unstable"] = hours["E"] * hours["R"] < hours["demand"].map(least_product)
    groups = hours.groupby(["way", "stage"])["unstable"]
    assert list(groups.size()) == [24] * 5
    for (way, stage), count in groups.sum().items():
        assert summary.loc[way, f"unstable_{stage}"] == count
    assert summary.loc["No constraint", "unstable_before"] > 0
    assert list(summary.loc[LEARNED, "unstable_after"]) == [0, 0]


def test_the_closed_loop_costs_little_more_than_the_exact_constraint(summary):
    least = least_cost()
    assert summary.loc["No constraint", "cost_before"] < least
    assert summary.loc[LEARNED, "cost_after"].between(least, 1.005 * least).all()


def test_the_figure_is_drawn(results):
    assert imread(results / "commitment.png")[..., :3].std() > 0.05


if __name__ == "__main__":
    print(f"No stable day costs less than €{least_cost():,.0f}.")
