"""A frequency that is still falling at the horizon is followed, against closed forms."""

import linopy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import freqbound
from freqbound.constraint import truth

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")
LOSS, MW_PER_HZ = 1000, 0.005 * 30_000


def config(damping=0.005, **more):
    ranges = {"E": {"low": 1e5, "high": 4e5}, "R": {"low": 600, "high": 1400}}
    model = {"name": "ramped_reserve", "parameters": {**ranges, "PL": LOSS, "D": damping}}
    return freqbound.load_config({"model": model, **more})


@settings(max_examples=20)
@given(st.floats(2.5e5, 4e5), st.floats(890, 940))
def test_a_slow_fall_is_followed_to_where_the_load_damping_stops_it(energy, reserve):
    limits = {"steady_state_hz": None}
    row = truth.simulate(np.array([[energy, reserve]]), config(limits=limits), 1, True).iloc[0]
    final = (LOSS - reserve) / MW_PER_HZ
    at_horizon = freqbound.evaluate({"E": [energy], "R": [reserve]}, config(limits=limits))
    assert row["nadir_hz"] == pytest.approx(max(final, at_horizon["nadir_hz"].item()), abs=1e-4)
    assert row["label"] == 0


@pytest.mark.parametrize(
    ("damping", "limits", "least"),
    [
        (0.005, {}, LOSS - 0.5 * MW_PER_HZ),
        (0.005, {"steady_state_hz": None}, LOSS - 0.8 * MW_PER_HZ),
        (0, {}, LOSS),
    ],
)
def test_the_optimiser_buys_the_reserve_that_stops_the_fall(damping, limits, least):
    model = linopy.Model()
    reserve = model.add_variables(0, 3000, name="reserve")
    model.add_objective(1 * reserve)
    freqbound.add_constraint(model, config(damping, limits=limits), {"E": 4e5, "R": reserve})
    found = freqbound.solve_stable(model)
    assert least - 0.05 <= found.objective <= least + 0.5
    assert damping == 0 or found.points["simulated_s"].item() > 20


def test_a_learned_constraint_refuses_what_fails_after_the_horizon():
    settings = {"form": "convex", "steps": 400, "calibration_points": 3000, "false_safe_rate": 0.01}
    chosen = config(limits={"steady_state_hz": None}, constraint=settings)
    rows = freqbound.evaluate(freqbound.draw_points(1500, chosen), chosen)
    learned = freqbound.learn_constraint(rows, chosen)
    points = freqbound.draw_points(2000, chosen, stream=7)
    admitted = (learned.predict(points) <= 0).all(axis=1)
    fails_later = (LOSS - points["R"]) / MW_PER_HZ > 0.8
    looks_stable = freqbound.evaluate(points, chosen)["label"] == 0
    assert (looks_stable & fails_later).sum() > 300
    assert admitted[fails_later].mean() <= 0.01
    # Only training on the followed rows keeps the offset from refusing the rest too.
    assert admitted[looks_stable & ~fails_later].mean() > 0.9
