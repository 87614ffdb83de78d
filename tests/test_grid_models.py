"""Reduced models against ANDES 2.0.0. The figures are from separate runs of it, at 1/30 s."""

import numpy as np
import pandas as pd
import pytest
from support import gradients
from support.grids import INERTIA, reduced_config, step, trip

import freqbound
from freqbound.simulation.resolve import resolve

pytestmark = [
    pytest.mark.xdist_group("grids"),
    pytest.mark.filterwarnings("ignore::freqbound.RowWarning", "ignore::freqbound.HorizonWarning"),
]
NADIR_AND_ROCOF = ["nadir_hz", "rocof_hz_s"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "truth"),
    [
        (
            reduced_config("kundur", step(8, 100), INERTIA, loads="impedance"),
            [[0.11778, 0.056211], [0.13019, 0.066335]],
        ),
        # A linearisation before the event is far off here, and the stabilisers saturate.
        (
            reduced_config("ieee14", trip(1), INERTIA, 2.5, loads="impedance"),
            [[0.91063, 1.0599], [1.0868, 1.6365]],
        ),
    ],
    ids=["kundur", "ieee14"],
)
def test_it_gives_the_full_simulations_figures_at_other_inertias(config, truth):
    rows = freqbound.evaluate({"inertia_scale": [1.0, 0.6, 0.3]}, config, gradients=False)
    assert list(rows["status"]) == ["ok", "ok", "uncertain"]
    assert rows["warning"][2] == "outside_trusted_range"
    np.testing.assert_allclose(rows[NADIR_AND_ROCOF][:2], truth, rtol=0.02)


@pytest.mark.slow
def test_the_worst_machine_under_two_contingencies():
    config = reduced_config("ieee14", trip(2), horizon_s=2.5, frequency="machines")
    config["contingencies"]["small"] = step(4, 10) | {"droop_scale": 1.0}
    config["model"]["parameters"] = {"small_mw": {"low": 9.9, "high": 10.1}}
    paths = freqbound.trajectories({"small_mw": [10]}, config)
    nadirs = paths.groupby("contingency")["deviation_hz"].min()
    np.testing.assert_allclose(nadirs[["event", "small"]], [-0.49377, -0.10644], rtol=0.005)
    assert set(paths["output"]) == {f"machine_{bus}_1" for bus in (1, 2, 3, 6, 8)}


def test_a_resource_that_cancels_half_a_step_leaves_the_other_half():
    reserve = {"block": "fast_frequency_response", "bus": 7, "volume": 50}
    reserve |= {"threshold": 1e-9, "ramp": 1e-3, "hold": 100}
    config = reduced_config("kundur", step(7, 100), resources={"reserve": reserve})
    row = freqbound.compare_with_andes(pd.DataFrame(index=[0]), config).iloc[0]
    # ANDES's figure for a step of 50 MW.
    np.testing.assert_allclose([row["nadir_hz"], row["andes_nadir_hz"]], 0.10592, rtol=0.01)


@pytest.mark.slow
def test_everything_sampled_at_once():
    ranges = {
        "inertia_scale_3_1": (0.5, 1.5),
        "droop_scale": (0.7, 1.4),
        "headroom_pu": (0.01, 0.05),
        "event_mw": (60, 140),
        "battery_rating": (0, 60),
        "paper_K11": (-2000, 2000),
    }
    resources = {
        "battery": {"bus": 8, "inertia": 50, "delay": 0.1},
        "paper": {"block": "adaptive_inertia", "bus": 9, "rating": 300},
    }
    parameters = {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}
    config = reduced_config("kundur", step(7, 100), parameters, 3, resources=resources, runs=4)
    config["solver"]["tolerance"] = 1e-9
    point = dict(zip(ranges, [0.7, 1.2, 0.02, 120, 25, 900], strict=True))
    names, spans = list(resolve(config).sampled), np.ptp(list(ranges.values()), axis=1)
    nudges = pd.DataFrame(1e-4 * np.diag(spans), columns=list(ranges))
    points = pd.concat(
        [pd.DataFrame([point]), nudges + pd.Series(point), pd.Series(point) - nudges]
    )
    rows = freqbound.evaluate(points, config)
    assert set(rows["status"]) == {"ok"} and set(names) == set(ranges)
    for criterion in NADIR_AND_ROCOF:
        above, below = np.split(rows[criterion].to_numpy()[1:], 2)
        found = gradients(rows, criterion, ranges)[0] * spans
        np.testing.assert_allclose(found, (above - below) / 2e-4, atol=1e-4 * abs(found).max())
    assert np.all(np.sign(gradients(rows, "nadir_hz", list(ranges)[2:5])[0]) == [-1, 1, -1])
    assert freqbound.compare_with_andes(points[:1], config)["error"][0] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("governor", ["gast", "hygov", "ieesgo"])
def test_other_governors_follow_andes_or_are_reported(governor):
    config = reduced_config(f"ieee14/ieee14_{governor}.xlsx", step(9, 20), {"droop_scale": 0.8}, 3)
    problem = resolve(config)
    kept = {m.governor.block for m in problem.loaded.inventory.machines if m.governor}
    reported = any("IEESGO governor at bus" in note for note in problem.loaded.notes)
    assert reported if governor == "ieesgo" else governor.upper() in kept
    # The remainder leaves out a kept governor's power, so it cannot hide a wrong block.
    assert freqbound.compare_with_andes(pd.DataFrame(index=[0]), config)["error"][0] < 0.1


@pytest.mark.slow
def test_governors_are_merged_only_while_no_limit_parts_them():
    """Kundur's four are alike, with far more headroom than this event asks for."""

    def valves(parameters):
        states = resolve(
            reduced_config("kundur", step(7, 50), parameters, 1)
        ).equations.model.states
        return sum(name.endswith("_valve") for name in states)

    # Three are at 700 MW and the slack is not, so a share of their travel differs too.
    assert valves({}) == 1 and valves({"headroom_scale": 1e-4}) > 1


@pytest.mark.slow
def test_a_step_that_collapses_the_voltage_is_not_trusted():
    config = reduced_config(
        "kundur", step(8, 100), {"event_mw": {"low": 20, "high": 220}}, 1.5, runs=6
    )
    rows = freqbound.evaluate({"event_mw": [50, 200]}, config, gradients=False)
    assert list(rows["status"]) == ["ok", "uncertain"]
    assert "trusted only for event_mw from 20 to 1" in resolve(config).loaded.notes[-1]


@pytest.mark.slow
def test_trips_with_no_answer_are_refused_with_the_way_out():
    config = reduced_config("kundur", {"trip": {"except": [{"bus": 2}, {"bus": 3}]}})
    with pytest.raises(freqbound.ConfigError) as refusal:
        freqbound.load_config(config)
    text = str(refusal.value)
    assert "at bus 1, the voltage at bus 8 falls" in text and "at bus 4, ANDES finds no" in text
    assert "{bus: 2}, {bus: 3}, {bus: 1, unit: 1}, {bus: 4, unit: 1}]" in text


@pytest.mark.slow
def test_no_row_is_trusted_if_the_fit_fails_between_its_runs():
    """With enough headroom the frequency recovers, and the stabilisers leave their limits."""
    ranges = {"headroom_pu": {"low": 0.08, "high": 0.25}, "droop_scale": {"low": 0.7, "high": 1.5}}
    config = reduced_config("ieee14", trip(1), ranges, 10, loads="impedance", runs=4)
    rows = freqbound.evaluate({"headroom_pu": [0.197], "droop_scale": [1.39]}, config)
    assert rows["warning"][0] == "outside_trusted_range"
    assert "fails its test between" in resolve(config).loaded.notes[-1]
