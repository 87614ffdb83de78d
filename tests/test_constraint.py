"""The constraint's file, its calibration, its Pyomo block and the loop around the solver."""

import json

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pyomo.environ as pyo
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.contrib.appsi.solvers import Highs
from scipy.stats import beta, norm

import freqbound
from freqbound.constraint.calibration import Scored, assess, calibrate
from freqbound.constraint.training import _Networks

#: The least stable E at R = 2,500 MW, by demand, from the closed form of the nadir.
LEAST_ENERGY = {20_000: 190_589.96, 45_000: 175_962.42}
BOUNDS = (100_000.0, 300_000.0), (20_000.0, 45_000.0)
RESERVE = {
    "model": {
        "name": "ramped_reserve",
        "parameters": {
            "E": {"low": 100_000, "high": 300_000},
            "demand": {"low": 20_000, "high": 45_000, "steer": False},
        },
    },
    "limits": {"rocof_hz_s": None, "steady_state_hz": None},
}


def constraint_of(layers, offset=0.0):
    config = freqbound.load_config(RESERVE)
    return freqbound.LearnedConstraint(
        tuple(layers), ("E", "demand"), ("MW·s", "MW"), BOUNDS, ("nadir_hz",), offset, config, {}
    )


def believes(energy, offset=0.0):
    """A network that is sure that stability starts at this stored energy, whatever the demand."""
    first = np.array([[1 / 200_000], [0.0]]), np.zeros(1)
    return constraint_of([first, (-np.ones((1, 1)), np.array([energy / 200_000 + offset]))], offset)


def least_energy(constraint, most=300_000):
    model = pyo.ConcreteModel()
    model.E = pyo.Var(list(LEAST_ENERGY), bounds=(0, most))
    model.total = pyo.Objective(expr=sum(model.E.values()))
    freqbound.add_constraint(
        model, constraint, lambda d: {"E": model.E[d], "demand": d}, index=list(LEAST_ENERGY)
    )
    return model


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 6), min_size=1, max_size=3), st.integers(0, 2**32 - 1))
def test_every_runtime_gives_the_same_answer(tmp_path_factory, hidden, seed):
    rng, sizes = np.random.default_rng(seed), [2, *hidden, 1]
    layers = [
        (rng.normal(size=sizes[i : i + 2]), rng.normal(size=n)) for i, n in enumerate(sizes[1:])
    ]
    layers[0] = layers[0][0] / [[200_000], [30_000]], layers[0][1]
    path = tmp_path_factory.mktemp("onnx") / "constraint.onnx"
    freqbound.save_constraint(constraint_of(layers), path)
    loaded, points = freqbound.load_constraint(path), rng.uniform(*np.transpose(BOUNDS), (2, 2))

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    expected = onnxruntime.InferenceSession(path, options).run(None, {"points": points})[0]
    assert loaded.to_torch()(torch.tensor(points)).detach().numpy() == pytest.approx(expected)
    frame = pd.DataFrame({"demand": points[:, 1], "E": points[:, 0]})
    assert loaded.predict(frame).to_numpy() == pytest.approx(expected)

    model = pyo.ConcreteModel()
    model.E = pyo.Var([0, 1], bounds=lambda _, i: (points[i, 0],) * 2)
    blocks = freqbound.add_constraint(
        model, path, lambda i: {"E": model.E[i], "demand": points[i, 1]}, index=[0, 1]
    )
    for block in blocks.values():
        block.stable.deactivate()
    # A loose formulation would let the solver push one output up and the other down.
    model.goal = pyo.Objective(expr=blocks[0].margin["nadir_hz"] - blocks[1].margin["nadir_hz"])
    Highs().solve(model)
    inside = [pyo.value(block.margin["nadir_hz"]) for block in blocks.values()]
    assert inside == pytest.approx(expected[:, 0], abs=1e-6)


def test_the_file_is_valid_onnx_that_describes_its_inputs(tmp_path):
    freqbound.save_constraint(believes(2e5), tmp_path / "c.onnx")
    model = onnx.load(tmp_path / "c.onnx")
    onnx.checker.check_model(model, full_check=True)
    stored = {entry.key: json.loads(entry.value) for entry in model.metadata_props}
    assert stored["inputs"] == ["E", "demand"]
    assert stored["units"] == ["MW·s", "MW"]
    assert stored["bounds"] == [list(pair) for pair in BOUNDS]
    assert freqbound.load_constraint(tmp_path / "c.onnx").config == freqbound.load_config(RESERVE)


@pytest.mark.parametrize("size", [None, 0, 40, -40])
def test_a_missing_or_cut_file_is_refused(tmp_path, size):
    path = tmp_path / "c.onnx"
    if size is not None:
        freqbound.save_constraint(believes(2e5), path)
        path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(freqbound.DataError, match=r"c\.onnx.*snakemake constraint"):
        freqbound.load_constraint(path)


def all_unstable(scores):
    return Scored(scores, np.zeros(len(scores), bool), np.ones(len(scores), bool))


def test_the_offset_keeps_its_promise_as_often_as_it_says():
    rng = np.random.default_rng(0)
    offsets = [calibrate(all_unstable(rng.normal(size=5000)), 0.01, 0.9)[0] for _ in range(1000)]
    true_rates = norm.cdf(-np.array(offsets))
    assert 0.88 <= (true_rates <= 0.01).mean() <= 0.95


def test_too_few_points_give_no_guarantee():
    # 0.99 ** 230 < 0.1 < 0.99 ** 229
    for count, guaranteed in [(229, False), (230, True)]:
        scores = np.linspace(-1, 1, count)
        offset, report = calibrate(all_unstable(scores), 0.01, 0.9)
        assert (report["guaranteed"], report["unstable_needed"]) == (guaranteed, 230)
        assert (scores + offset > 0).all()


def test_rates_have_clopper_pearson_intervals():
    scores = np.repeat([-1.0, 1.0, -1.0, 1.0, -1.0], [3, 97, 40, 8, 2])
    result = assess(Scored(scores, np.arange(150) >= 100, np.arange(150) < 148))
    assert result["false_safe"]["rate"] == 3 / 100
    assert result["unstable_among_admitted"]["rate"] == 3 / 45
    assert result["stable_given_up"]["rate"] == 10 / 50
    exact = [beta.ppf(0.025, 3, 98), beta.ppf(0.975, 4, 97)]
    assert result["false_safe"]["interval_95"] == pytest.approx(exact)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(110_000, 290_000))
def test_the_loop_reaches_the_true_optimum_from_a_wrong_network(energy):
    model = least_energy(believes(energy))
    found = freqbound.solve_stable(model, rounds=40)
    for demand, least in LEAST_ENERGY.items():
        assert least - 0.1 <= model.E[demand].value <= least * 1.001
    assert found.objective == pytest.approx(pyo.value(model.total))
    assert list(found.points["E"]) == pytest.approx([e.value for e in model.E.values()])
    assert list(found.first["E"]) == pytest.approx([energy] * 2)
    assert found.rounds["unstable"].iloc[0] == sum(energy < e for e in LEAST_ENERGY.values())


def test_without_relax_the_first_stable_solution_is_kept(caplog):
    found = freqbound.solve_stable(least_energy(believes(250_000)), relax=False)
    assert (len(found.rounds), found.objective) == (1, pytest.approx(500_000))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_room_is_given_back_where_whole_units_do_not_touch_the_constraint():
    model = least_energy(believes(215_000))
    model.units = pyo.Var(list(LEAST_ENERGY), within=pyo.Integers)
    model.size = pyo.Constraint(list(LEAST_ENERGY), rule=lambda m, d: m.E[d] == 1e4 * m.units[d])
    assert freqbound.solve_stable(model).objective == pytest.approx(200_000 + 180_000)


def test_a_maximised_objective_is_improved_too():
    model = least_energy(believes(250_000))
    model.total.deactivate()
    model.profit = pyo.Objective(expr=-sum(model.E.values()), sense=pyo.maximize)
    assert -freqbound.solve_stable(model).objective == pytest.approx(366_552, rel=1e-3)


def test_a_region_that_only_the_offset_closes_is_found():
    found = freqbound.solve_stable(least_energy(believes(191_000, offset=0.05), most=192_000))
    assert (found.points["label"] == 0).all()


@pytest.mark.parametrize(
    ("energy", "most", "rounds", "message"),
    [
        (150_000, 185_000, 20, "the simulation refuted"),
        (150_000, 300_000, 1, "Allow more rounds"),
        (250_000, 185_000, 20, "infeasible with the learned constraint"),
    ],
)
def test_an_unstable_solution_is_neither_returned_nor_left_behind(energy, most, rounds, message):
    model = least_energy(believes(energy), most)
    with pytest.raises(freqbound.NoStableSolution, match=message):
        freqbound.solve_stable(model, rounds=rounds)
    assert [variable.value for variable in model.E.values()] == [None, None]


def test_a_solution_outside_the_domain_is_cut_off():
    """The network admits every E, and E ≤ 0 cannot be simulated."""
    wide = {"model": {"parameters": {"E": {"low": -100_000, "high": 300_000}}}}
    config = freqbound.load_config(RESERVE, wide, {"limits": {"nadir_hz": 30}})
    layers = believes(-100_000).layers
    layers = (layers[0][0], np.ones(1)), (layers[1][0], np.zeros(1))
    bounds = (-100_000.0, 300_000.0), BOUNDS[1]
    constraint = freqbound.LearnedConstraint(
        layers, ("E", "demand"), ("", ""), bounds, ("nadir_hz",), 0.0, config, {}
    )
    model = pyo.ConcreteModel()
    model.E = pyo.Var()
    model.goal = pyo.Objective(expr=model.E)
    freqbound.add_constraint(model, constraint, {"E": model.E, "demand": 30_000})
    found = freqbound.solve_stable(model)
    assert list(found.first["status"]) == ["infeasible"]
    assert list(found.points["label"]) == [0]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"E": 2e5}, "'demand' is missing"),
        ({"E": 2e5, "demnd": 3e4}, "Did you mean 'demand'"),
        ({"E": 2e5, "demand": 30}, "demand = 30 is outside .* Check its unit"),
        ({"E": 2e5, "demand": float("nan")}, "demand = nan is outside"),
        ({"E": "lots", "demand": 3e4}, "'E' is of type str"),
        ([2e5, 3e4], "give a mapping"),
        (lambda hour: {}, "`index`"),
    ],
)
def test_bad_inputs_are_named_and_leave_the_model_alone(inputs, message):
    model = pyo.ConcreteModel()
    with pytest.raises(freqbound.FreqboundError, match=message):
        freqbound.add_constraint(model, believes(2e5), inputs)
    assert not hasattr(model, "frequency")


def test_misuse_of_the_loop_is_explained():
    model = least_energy(believes(2e5))
    with pytest.raises(freqbound.FreqboundError, match="Pass another `name`"):
        freqbound.add_constraint(model, believes(2e5), {"E": 2e5, "demand": 3e4})
    with pytest.raises(freqbound.FreqboundError, match="HiGHS refuses time_limt"):
        freqbound.solve_stable(model, options={"time_limt": 5})
    with pytest.raises(freqbound.ConfigError, match="was trained for E, demand"):
        freqbound.solve_stable(model, freqbound.load_config())
    with pytest.raises(freqbound.FreqboundError, match="a block from `add_constraint`"):
        freqbound.solve_stable(pyo.ConcreteModel())
    model.curved = pyo.Constraint(expr=model.E[20_000] ** 2 >= 1)
    with pytest.raises(freqbound.FreqboundError, match="linear"):
        freqbound.solve_stable(model)


@pytest.mark.parametrize("sizes", [[4, 7, 3], [2, 5, 6, 4, 1]])
def test_the_slopes_that_training_fits_are_the_networks_jacobian(sizes):
    generator = torch.Generator().manual_seed(0)
    networks, points = _Networks(sizes, generator), torch.randn(6, sizes[0], generator=generator)
    true = torch.autograd.functional.jacobian(lambda x: networks(x)[0].sum(dim=1), points)
    torch.testing.assert_close(networks.slopes(networks(points)[1]), true.transpose(1, 2))
