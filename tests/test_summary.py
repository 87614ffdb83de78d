"""What a dataset's summary says is what its rows hold."""

import pandas as pd
import pytest

import freqbound
from freqbound.datasets.summary import summarise
from freqbound.datasets.tally import Tally
from freqbound.datasets.workload import batch_size
from freqbound.errors import RowWarning
from freqbound.sampling.search import search
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver

#: The frequency falls at `loss` Hz/s. Shedding, after 2 s beyond 0.3 Hz, stops the fall.
MODEL = """
from freqbound import Model, Parameter, trigger, where

def rhs(t, x, p):
    early = trigger(x.f < -0.1, name="alarm")
    shed = trigger(x.f < -0.3, after=2, name="shed")
    return {"f": where(shed.on, 0, -p.loss), "seen": where(early.on, 1, 0)}

model = Model(
    states={"f": 0, "seen": 0},
    parameters={"loss": Parameter(0.1)},
    rhs=rhs,
    frequency=lambda x, p: x.f,
    trusted=lambda x, p: [x.f > -1.5],
)
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    (file := tmp_path_factory.mktemp("model") / "falling.py").write_text(MODEL)
    model = {"name": f"{file}:model", "parameters": {"loss": {"low": 0.001, "high": 0.9}}}
    return freqbound.load_config({"model": model, "limits": {"steady_state_hz": None}})


def said(config, points):
    problem = resolve(config)
    tally = Tally.of(problem, search(Solver(problem), pd.DataFrame(points).to_numpy().T))
    tally.seconds = {"start_up": 0, "work": 1}
    summary = summarise(problem, tally, 1000)
    return " ".join([summary["made"], *summary["warnings"]])


def test_fired_names_the_triggers_in_every_chunk(config):
    losses = [0.001] * 1500 + [0.2] * 1500 + [0.01] * 1500
    with pytest.warns(freqbound.HorizonWarning):
        table = freqbound.evaluate({"loss": losses}, config, threads=3)
    assert (
        list(table["fired"].fillna("")) == [""] * 1500 + ["alarm, shed"] * 1500 + ["alarm"] * 1500
    )
    assert "fired" not in freqbound.evaluate(freqbound.draw_points(1))


def test_an_uncertain_row_is_given_its_own_reason_and_no_other(config):
    text = said(config, {"loss": [0.8, 0.2]})
    assert "`trusted` conditions" in text
    assert "solver.dt" not in text and "tightest tolerance" not in text
    with pytest.warns(RowWarning, match="`trusted`") as caught:
        freqbound.evaluate({"loss": [0.8]}, config)
    assert [warning.category for warning in caught] == [RowWarning]


def test_cliffs_are_counted():
    config = {"model": {"parameters": {"M0": {"low": 1, "high": 9, "integer": True}}}}
    config["model"]["parameters"] |= {"K11": 0, "K12": 0, "K21": 0, "K22": 0, "dP": -0.09}
    config["limits"] = {"nadir_hz": None, "steady_state_hz": None}
    # The RoCoF is 4.5 / M0, so the limit lies between M0 = 4 and 5.
    assert "4 rows lie at a jump" in said(config, {"M0": [2.0, 8.0]})


def test_only_a_fixed_step_is_told_that_it_is_too_long():
    points = freqbound.draw_points(20)
    assert "too far off with solver.dt = 2" in said({"solver": {"dt": 2}}, points)
    assert "solver.dt" not in said({"sampling": {"margin": 1e-8}}, points)


def test_more_work_for_a_seed_makes_smaller_batches_whatever_their_number():
    cases = {"contingencies": {str(n): {"dP": -n / 100} for n in range(1, 21)}}
    size = batch_size(resolve(None))
    assert size == batch_size(resolve({"seeds": {"count": 7}})) >= 100_000
    assert batch_size(resolve(cases)) <= size / 5
    assert batch_size(resolve({"solver": {"engine": "torch"}})) <= size / 20
    assert batch_size(resolve({"sampling": {"batch_size": 7}})) == 7
