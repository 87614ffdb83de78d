"""The check of a grid's rows passes on true ones, and finds each kind of wrong one."""

from dataclasses import replace

import numpy as np
import pytest
from support.grids import made_config

import freqbound
from freqbound.datasets.quality import assess, verdict
from freqbound.datasets.table_agreement import table_agreement
from freqbound.figures.grid_check import plot_grid_check
from freqbound.grids import connections
from freqbound.simulation.resolve import resolve

pytestmark = [
    pytest.mark.xdist_group("grids"),
    pytest.mark.filterwarnings("ignore::freqbound.RowWarning", "ignore::freqbound.HorizonWarning"),
]
KINDS = ("label", "value", "gradient")
RANGES = {"inertia_scale": (0.5, 1.5), "load_scale": (0.8, 1.1)}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    config = made_config(tmp_path_factory.mktemp("grid"), {"trip": {"largest": 2}}, RANGES, 0, 2)
    config["quality"] = {"grid_rows": 1}
    return resolve(config), freqbound.sample({"inertia_scale": [1.2], "load_scale": [0.9]}, config)


def wrong(problem, rows):
    found = table_agreement(problem, rows[:1])
    return [kind for kind in KINDS if found[f"{kind}_agreement"]["wrong"]]


def test_true_rows_pass(written, tmp_path):
    problem, rows = written
    rows.to_parquet(tmp_path / "rows.parquet")
    quality = assess(problem, tmp_path / "rows.parquet", lambda text: None)
    assert quality["passed"] and [quality[f"{k}_agreement"]["checked"] for k in KINDS] == [1] * 3
    [row] = quality["grid"]["rows"]
    assert row["contingencies_checked"] == 2 and "In 1 row(s)" in verdict(quality)
    np.testing.assert_allclose(row["curves"]["written_hz"], row["curves"]["checked_hz"], atol=1e-3)
    plot_grid_check(quality["grid"], tmp_path / "check.png")
    assert (tmp_path / "check.png").stat().st_size > 10_000


def test_a_wrong_label_a_wrong_value_and_a_wrong_gradient_are_each_found(written):
    problem, rows = written
    slopes = {name: 1.05 * rows[name] for name in rows if name.startswith("d_nadir")}
    assert wrong(problem, rows.assign(**slopes)) == ["gradient"]
    rows = rows.drop(columns=[name for name in rows if name.startswith("d_")])
    assert wrong(problem, rows.assign(label=1 - rows["label"])) == ["label"]
    assert wrong(problem, rows.assign(nadir_hz=rows["nadir_hz"] + 0.003)) == ["value"]


@pytest.mark.slow
def test_a_fault_in_the_simulators_own_meter_is_found(tmp_path, monkeypatch):
    """The check must not take such parts from the simulator."""
    monkeypatch.setattr(connections, "METER_S", 0.04)
    monkeypatch.setattr(connections, "meter", replace(connections.meter))
    config = made_config(tmp_path, {"trip": {"bus": 11}}, RANGES, 0, 2, frequency="buses")
    rows = freqbound.sample({"inertia_scale": [1.2], "load_scale": [0.9]}, config)
    assert "value" in wrong(resolve(config), rows)
