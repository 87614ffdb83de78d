"""Models in users' own files: what works, and what each mistake is told."""

import numpy as np
import pandas as pd
import pytest
from support import CRITERIA, scipy_criteria

import freqbound

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")
TEMPLATE = """\
import math
import numpy as np
from freqbound import *
{extra}
def rhs(t, x, p):
    return {rhs}

model = Model(
    states=["f"],
    parameters={{"a": Parameter(1.0, "Hz/s"), "b": Parameter(2.0, "1/s")}},
    rhs=rhs,
    frequency=lambda x, p: {frequency},
)
"""
POINT = pd.DataFrame({"a": [1.3]})


@pytest.fixture
def write(tmp_path):
    def write(rhs, frequency="x.f", extra="", **config):
        file = tmp_path / "my model é.py"
        file.write_text(TEMPLATE.format(rhs=rhs, frequency=frequency, extra=extra), "utf-8")
        parameters = {"a": {"low": 0.5, "high": 2}}
        return {"model": {"name": f"{file}:model", "parameters": parameters}, **config}

    return write


def test_a_lag_has_its_closed_form(write):
    row = freqbound.evaluate(POINT, write("[-p.a - p.b * x.f]")).iloc[0]
    assert [*row[CRITERIA]] == pytest.approx([0.65, 1.3, 0.65])
    assert [row[f"d_{name}_d_a"] for name in CRITERIA] == pytest.approx([0.5, 1, 0.5])


@pytest.mark.parametrize(
    "rhs",
    [
        "[-p.a * exp(-t) - tanh(p.b * x.f) + 0.1 * sin(t) * cos(x.f)]",
        "[-sqrt(p.a + t) + log(1 + t) - x.f * abs(x.f)]",
        "[-p.a + minimum(maximum(-3 * x.f, 0.2), 0.7 * p.a) - x.f]",
        "[-p.a - clip(deadband(4 * x.f, 0.2 * p.a), -1, 1) - x.f]",
        "[-1 - x.f + where((x.f < -0.3 * p.a) & (p.b > 0), (x.f + 0.3 * p.a) ** 2, 0)]",
        "{'f': -p.a - x.f + where(t > 1.234, 0.9, 0)}",
        "[-p.a * np.float64(0.5) * (1 + x.f**2) ** -0.7 - np.sqrt(2) * x.f]",
    ],
)
@pytest.mark.parametrize("engine", ["compiled", "torch"])
def test_every_operation_matches_scipy(write, rhs, engine):
    config = write(rhs, solver={"engine": engine, "horizon_s": 3, "verify": False})
    table = freqbound.evaluate(POINT, config)
    np.testing.assert_allclose(table[CRITERIA], scipy_criteria(POINT, config), rtol=5e-5)
    change = scipy_criteria(POINT + 1e-4, config) - scipy_criteria(POINT - 1e-4, config)
    np.testing.assert_allclose(table.filter(like="_d_a"), change / 2e-4, rtol=1e-3, atol=1e-6)


def test_the_worst_output_counts(write):
    config = write(
        "[-p.a - p.b * x.f]", "{'near': x.f, 'far': -p.a * x.f}", solver={"tolerance": 1e-8}
    )
    table = freqbound.evaluate({"a": [0.6, 1.5]}, config)
    np.testing.assert_allclose(table["nadir_hz"], [0.3, 1.125])
    np.testing.assert_allclose(table["d_nadir_hz_d_a"], [0.5, 1.5])


@pytest.mark.parametrize(
    ("rhs", "line", "fix"),
    [
        ("[-p.aa]", 6, "'aa' is not a declared parameter.*Did you mean 'a'"),
        ("[-x.g]", 6, "'g' is not a declared state"),
        ("[-p.a, 0]", 5, r"2 derivative\(s\) for 1 state"),
        ("None", 5, r"0 derivative\(s\) for 1 state"),
        ("[-p.a if x.f > 0 else 0]", 6, r"where\(condition, a, b\)"),
        ("[max(x.f, 0)]", 6, "maximum"),
        ("[np.exp(x.f)]", 6, "NumPy's exp cannot be traced. Use freqbound's"),
        ("[np.clip(x.f, 0, 1)]", 6, "NumPy's clip"),
        ("np.array([x.f])", 6, "Use a list"),
        ("[math.exp(x.f)]", 6, "Use freqbound's"),
        ("[t % p.a]", 6, "jump"),
        ("[undefined]", 6, "NameError"),
        ("[1 +]", 6, "Correct the syntax"),
        ("[delayed(x.f, 1 + x.f)]", 6, "the delay changes over time"),
        ("[delayed(x.f, -1)]", 6, "the delay is negative"),
        ("[where(trigger(x.f).on, 1, 0)]", 6, "expected a comparison"),
        ("[where(trigger(x.f > 0), 1, 0)]", 6, r"Use where\(its_name.on"),
        ("[nonwindup(2 * x.f, 1, 0, 1)]", 6, "must be the state that it limits"),
        ("[nonwindup(x.f, 1, 1, 0)]", 6, "low bound is above"),
        ("[nonwindup(x.f, 1, -1, 1 + x.f / 2)]", 6, "moves with the state that it holds"),
        ("[lookup(t, [1, 0], [0, 1])]", 6, "points decrease"),
        ("[lookup(t, [0, 1], [0])]", 6, r"2 point\(s\) and 1 value"),
    ],
)
def test_a_mistake_gets_its_line_and_the_fix(write, rhs, line, fix):
    with pytest.raises(freqbound.ModelError, match=rf"my model é\.py, line {line}\b.*{fix}"):
        freqbound.load_config(write(rhs))


def test_a_jump_is_allowed_while_its_time_is_fixed(write):
    row = freqbound.evaluate(POINT, write("[where(t > p.b, 0, -p.a)]")).iloc[0]
    assert (row["nadir_hz"], row["d_nadir_hz_d_a"]) == pytest.approx((2.6, 2))


def test_an_output_that_switches_is_refused(write):
    with pytest.raises(freqbound.ModelError, match="an output of its own"):
        freqbound.load_config(write("[-p.a]", "minimum(x.f, 2 * x.f)"))


def test_editing_the_file_or_its_helper_takes_effect(write, tmp_path):
    for scale, factor in ((1, 1), (2, 1), (2, 3)):
        (tmp_path / "helper.py").write_text(f"SCALE = {scale}\n")
        config = write(f"[-p.a * SCALE * {factor} - x.f]", extra="from helper import SCALE")
        assert freqbound.evaluate(POINT, config)["rocof_hz_s"][0] == 1.3 * scale * factor


def test_a_wrong_file_or_variable_is_named(write):
    name = write("[0]")["model"]["name"]
    with pytest.raises(
        freqbound.ConfigError, match=r"no Model named 'modl'\. Did you mean 'model'"
    ):
        freqbound.load_config({"model": {"name": name.replace(":model", ":modl")}})
    with pytest.raises(freqbound.ConfigError, match=r"there is no file absent\.py"):
        freqbound.load_config({"model": {"name": "absent.py:model"}})


CHAIN = """\
from freqbound import Model, Parameter, deadband, tanh

def rhs(t, x, p):
    rates = []
    for i in range(AREAS):
        f, power, angle = x[3 * i : 3 * i + 3]
        flow = sum(angle - x[3 * j + 2] for j in (i - 1, i + 1) if 0 <= j < AREAS)
        rates += [(power - flow - f - (i == 0)) / p[f"M{i}"], -p[f"G{i}"] * tanh(f) - power, f]
    return rates

model = Model(
    states=[f"{name}{i}" for i in range(AREAS) for name in ("f", "power", "angle")],
    parameters={f"{name}{i}": Parameter(2) for i in range(AREAS) for name in "MG"},
    rhs=rhs,
    frequency=lambda x, p: {"first": x.f0, "last": x[-3]},
)
"""


def chain(folder, areas):
    (folder / "chain.py").write_text(CHAIN.replace("AREAS", str(areas)))
    parameters = {f"{name}{i}": {"low": 1, "high": 3} for i in range(areas) for name in "MG"}
    return {"model": {"name": f"{folder}/chain.py:model", "parameters": parameters}}


def test_thirty_states_and_twenty_parameters(tmp_path):
    config = chain(tmp_path, 10)
    point = freqbound.draw_points(1, config)
    table = freqbound.evaluate(point, config)
    direction = np.linspace(-1, 1, 20)
    up, down = (scipy_criteria(point + step * direction, config)[0, 0] for step in (1e-4, -1e-4))
    found = table.filter(like="d_nadir_hz").to_numpy()[0] @ direction
    assert found == pytest.approx((up - down) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(("areas", "what"), [(334, "1002 states"), (33, "66 sampled parameters")])
def test_a_model_beyond_the_limits_is_refused(tmp_path, areas, what):
    with pytest.raises(freqbound.FreqboundError, match=f"{what} exceed the limit"):
        freqbound.load_config(chain(tmp_path, areas))


def test_the_refusal_of_too_many_states_names_the_models_own_line(tmp_path):
    with pytest.raises(freqbound.ModelError, match=r"chain\.py, line 11 .*1002 states"):
        freqbound.evaluate({}, chain(tmp_path, 334))


@pytest.mark.parametrize("call", [freqbound.evaluate, freqbound.trajectories, freqbound.sample])
def test_a_config_given_as_a_dict_meets_the_same_limits(write, call, monkeypatch):
    monkeypatch.setattr("freqbound.simulation.recipes.MAX_OPERATIONS", 100)
    with pytest.raises(freqbound.ModelError, match=r"line 5 .*operations, above the limit"):
        call(POINT, write("[sum(sin(n * x.f) for n in range(50))]"))
    with pytest.raises(freqbound.ModelError, match="a frequency output switches"):
        call(POINT, write("[-p.a]", frequency="minimum(x.f, 0)"))
