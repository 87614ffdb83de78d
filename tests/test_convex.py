"""The convex form: its file, both embeddings, and what its training reports."""

import linopy
import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pyomo.environ as pyo
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support.scheduling import DATA, RESERVE, shape_config

import freqbound
from freqbound.optimize.stage import _describe

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")
SMALL = {"steps": 400, "calibration_points": 3000, "false_safe_rate": 0.02, "confidence": 0.9}
BOUNDS = (50_000.0, 300_000.0), (1800.0, 6000.0), (20_000.0, 45_000.0)
NAMES = "E", "R", "demand"


def learn(shape, form, *overrides, gradients=True):
    keys = SMALL | {"form": form, "hidden": [8], "pieces": 12}
    config = shape_config(shape, {"constraint": keys}, *overrides)
    rows = freqbound.sample(freqbound.draw_points(300, config), config, threads=1)
    rows = rows if gradients else rows.filter(regex="^(?!d_)")
    return freqbound.learn_constraint(rows, config, threads=1)


def given_up(constraint):
    return constraint.metrics["test"]["stable_given_up"]["rate"]


def random_constraint(rng, sizes, form):
    layers = [
        (rng.normal(size=sizes[i : i + 2]), rng.normal(size=n)) for i, n in enumerate(sizes[1:])
    ]
    layers[0] = layers[0][0] / np.array(BOUNDS)[:, 1:], layers[0][1]
    config, outputs = freqbound.load_config(RESERVE), ("nadir_hz", "rocof_hz_s")
    return freqbound.LearnedConstraint(
        tuple(layers), NAMES, ("",) * 3, BOUNDS, outputs, 0.0, config, {}, form
    )


@settings(max_examples=4)
@given(st.integers(1, 5), st.integers(0, 2**32 - 1))
def test_every_runtime_takes_the_largest_piece(tmp_path_factory, pieces, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("onnx") / "convex.onnx"
    made, points = random_constraint(rng, [3, 2 * pieces], "convex"), rng.uniform(1e3, 1e5, (4, 3))
    values = points @ made.layers[0][0] + made.layers[0][1]
    expected = np.column_stack([values[:, :pieces].max(axis=1), values[:, pieces:].max(axis=1)])
    freqbound.save_constraint(made, path)
    onnx.checker.check_model(onnx.load(path), full_check=True)
    loaded, options = freqbound.load_constraint(path), onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options)
    assert session.run(None, {"points": points})[0] == pytest.approx(expected)
    assert loaded.to_torch()(torch.tensor(points)).detach().numpy() == pytest.approx(expected)
    assert loaded.predict(pd.DataFrame(points, columns=NAMES)).to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(("form", "sizes"), [("convex", [3, 8]), ("relu", [3, 5, 4, 2])])
def test_linopy_holds_the_outputs_that_the_constraint_predicts(form, sizes):
    rng = np.random.default_rng(3)
    constraint = random_constraint(rng, sizes, form)
    points = pd.DataFrame(rng.uniform(*np.transpose(BOUNDS), (6, 3)), columns=NAMES)
    points = points.rename_axis("hour")
    m = linopy.Model()
    inputs = {name: m.add_variables(points[name], points[name], name=name) for name in NAMES[:2]}
    margin = freqbound.add_constraint(m, constraint, inputs | {"demand": points["demand"]})
    m.remove_constraints("frequency_stable")
    # A loose big-M formulation would let the solver push outputs up, as well as down.
    m.add_objective(margin.sum() if form == "convex" else margin[:3].sum() - margin[3:].sum())
    m.solve("highs", "direct", output_flag=False)
    assert margin.solution.values == pytest.approx(constraint.predict(points).to_numpy(), abs=1e-5)
    assert m.type == ("LP" if form == "convex" else "MILP")


@pytest.mark.parametrize("gradients", [True, False])
def test_a_convex_set_is_kept_with_no_binary_variable(gradients):
    """Stable where ab ≥ 20."""
    constraint = learn("hyperbola", "convex", {"limits": {"nadir_hz": 0.2}}, gradients=gradients)
    assert given_up(constraint) < 0.02
    assert constraint.metrics["test"]["false_safe"]["rate"] <= 0.02
    assert constraint.metrics["test"]["unstable_midpoints"]["count"] == 0
    assert "not convex" not in " ".join(_describe(constraint))

    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b"])
    m.cost = pyo.Objective(expr=m.x["a"] + 2 * m.x["b"])
    freqbound.add_constraint(m, constraint, dict(m.x.items()))
    assert all(variable.is_continuous() for variable in m.component_data_objects(pyo.Var))
    other = linopy.Model()
    a, b = other.add_variables(name="a"), other.add_variables(name="b")
    other.add_objective(a + 2 * b)
    freqbound.add_constraint(other, constraint, {"a": a, "b": b})
    for model in (m, other):
        assert 1 <= freqbound.solve_stable(model).objective / np.sqrt(160) <= 1.01


def test_a_set_that_is_not_convex_shows_in_the_report():
    """Stable outside a circle of radius 8."""
    limits = {"limits": {"nadir_hz": 0.4}}
    convex, relu = (learn("circle", form, limits) for form in ("convex", "relu"))
    assert given_up(convex) > 0.1 > 0.03 > given_up(relu)
    assert convex.metrics["test"]["false_safe"]["rate"] <= 0.02
    assert "The stable set is not convex" in " ".join(_describe(convex))


@pytest.mark.parametrize("form", ["convex", "relu"])
def test_the_optimum_of_whole_numbers_is_the_best_pair(form):
    whole = {name: {"low": 1, "high": 10, "integer": True} for name in "ab"}
    keys = {"model": {"parameters": whole}, "limits": {"nadir_hz": 0.3}}
    constraint = learn("hyperbola", form, keys, {"constraint": {"weights": {"a": 1, "b": 1.7}}})
    found = freqbound.nearest_stable(constraint)
    # Of all pairs with ab ≥ 13.3, this one is nearest to the defaults (1, 1).
    assert found.points[["a", "b"]].to_numpy().tolist() == [[5, 3]]
    with pytest.raises(freqbound.DataError, match=r"a = 2\.5 is not whole"):
        freqbound.add_constraint(pyo.ConcreteModel(), constraint, {"a": 2.5, "b": 3})


def test_the_newer_criteria_are_learned_from_rows_with_null_gradients():
    limits = {
        "nadir_hz": None,
        "under_hz": 0.5,
        "over_hz": 0.2,
        "time_outside_s": 1,
        "band_hz": 0.6,
    }
    config = shape_config("hyperbola", {"limits": limits, "constraint": SMALL | {"hidden": [8]}})
    rows = freqbound.sample(freqbound.draw_points(300, config), config, threads=1)
    rows.loc[::2, rows.columns.str.startswith("d_")] = np.nan
    constraint = freqbound.learn_constraint(rows, config, threads=1)
    assert constraint.outputs == ("under_hz", "over_hz", "time_outside_s")
    point = freqbound.nearest_stable(constraint).points.iloc[0]
    assert 10 <= point["a"] * point["b"] <= 10.01


def test_uncertain_rows_are_learned_as_unstable():
    """Every margin is good, but the model is not trusted below a + 2b = 6."""
    config = shape_config("untrusted", {"constraint": SMALL | {"form": "convex", "pieces": 4}})
    with pytest.warns(freqbound.RowWarning, match="trusted"):
        rows = freqbound.evaluate(freqbound.draw_points(2000, config), config, threads=1)
    constraint = freqbound.learn_constraint(rows, config, threads=1)
    assert constraint.metrics["test"]["false_safe"]["rate"] <= 0.02
    assert given_up(constraint) < 0.05


def test_a_file_of_the_first_release_still_works():
    constraint = freqbound.load_constraint(DATA / "constraint-v1.onnx")
    assert (constraint.form, constraint.config.solver.method) == ("relu", "rk4")
    outputs = constraint.predict({"E": [150_000, 250_000], "demand": [20_000, 45_000]})
    assert list(outputs["nadir_hz"]) == pytest.approx([0.14448229987358682, -0.2933661105770265])
    m = pyo.ConcreteModel()
    m.E = pyo.Var()
    m.cost = pyo.Objective(expr=m.E)
    freqbound.add_constraint(m, constraint, {"E": m.E, "demand": 20_000})
    assert freqbound.solve_stable(m).objective == pytest.approx(190_589.96, rel=2e-4)
