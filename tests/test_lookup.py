"""Long tables, against sums by the trapezoidal rule and against the same table kept short."""

import numpy as np
import pandas as pd
import pytest
from support import CRITERIA, scipy_criteria
from support.closed_forms import FINAL, POINTS, ROCOF, problem, slow_but

import freqbound
from freqbound import delayed, lookup, trigger, where
from freqbound.integrator.loop import build_program
from freqbound.simulation.recipes import recipe_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::freqbound.RowWarning", "ignore::freqbound.HorizonWarning"
)


def recording(count):
    rng = np.random.default_rng(0)
    return np.sort(rng.uniform(0, 12, count)), 0.1 + 0.05 * rng.random(count)


def test_a_recorded_trace_of_ten_thousand_points():
    times, loads = recording(10_000)
    config = problem(lambda t, x, p: [-p.b * lookup(t + p.a, times, loads)])
    for row in freqbound.evaluate(POINTS, config).to_dict("records"):
        ends = row["a"] + np.array([0, 10])
        grid = np.union1d(ends, times[(times > ends[0]) & (times < ends[1])])
        path = np.interp(grid, times, loads)
        area = np.diff(grid) @ (path[1:] + path[:-1]) / 2
        assert row["status"] == "ok"
        assert row[FINAL] == pytest.approx(row["b"] * area, rel=1e-8)
        assert row[ROCOF] == pytest.approx(row["b"] * path.max(), rel=1e-7)
        assert row[f"d_{FINAL}_d_b"] == pytest.approx(area, rel=1e-8)
        assert row[f"d_{FINAL}_d_a"] == pytest.approx(row["b"] * (path[-1] - path[0]), abs=1e-6)


def test_the_program_does_not_grow_with_the_table():
    def statements(count):
        times, loads = recording(count)
        config = problem(lambda t, x, p: [lookup(t - p.a, times, [p.b * v for v in loads]) - x.f])
        return sum(1 for _ in build_program(recipe_of(config, "", "auto")).statements())

    assert statements(20) == statements(2000)


DROOP = np.linspace(-1.5, 0.3, 19)
STEP = np.sort([*np.linspace(-2, 2, 38), -0.25, -0.25])
STAIRS = np.repeat(np.arange(1.0, 10), 2)
TABLES = {
    "a state that swings": lambda t, x, p: lookup(x.f, DROOP, -0.5 * np.tanh(DROOP)),
    "points and values from parameters": lambda t, x, p: lookup(
        x.f, [p.a * v - 0.1 * p.b for v in DROOP], [p.b * v**2 / 2 - 0.1 * p.a * v for v in DROOP]
    ),
    "a slide along a step": lambda t, x, p: lookup(
        x.f, STEP, np.where(np.arange(40) <= np.argmax(STEP == -0.25), 2, 0) - 0.1 * STEP
    ),
    "steps in time": lambda t, x, p: lookup(t * p.a, STAIRS, np.sin(np.arange(1, 19) // 2)),
    "a value that jumps": lambda t, x, p: where(
        trigger(lookup(where(t > 2 * p.b, -1.4, 0.2), DROOP, DROOP**2) > 1.9).on, 0.3, 0
    ),
    "a delayed value": lambda t, x, p: lookup(delayed(x.f, 0.2 * p.b), DROOP, 0.3 * DROOP**2),
    "a parameter": lambda t, x, p: lookup(-p.b, DROOP, 0.3 * DROOP**2),
}


@pytest.mark.parametrize(
    "case", slow_but(TABLES, "points and values from parameters", "a slide along a step")
)
def test_columns_give_what_comparisons_give(case, monkeypatch):
    def rhs(t, x, p):
        return [x.m - 0.6 * p.a + TABLES[case](t, x, p), -x.f - 0.5 * x.m]

    config, points = problem(rhs, "f m"), POINTS * 1.013
    table = freqbound.evaluate(points, config)
    assert set(table["status"]) == {"ok"}
    monkeypatch.setattr("freqbound.models.tables._SHORT", 100)
    tree = problem(rhs, "f m")
    true = scipy_criteria(points, tree)
    np.testing.assert_allclose(table[CRITERIA], true, rtol=2e-5, atol=1e-6)
    np.testing.assert_allclose(scipy_criteria(points[:1], config), true[:1], rtol=1e-8)
    step = np.array([1e-5, -2e-5])
    change = scipy_criteria(points[:1] + step, tree) - scipy_criteria(points[:1] - step, tree)
    found = table.filter(regex="^d_").to_numpy()[0].reshape(3, 2) @ step
    np.testing.assert_allclose(found, change[0] / 2, rtol=2e-3, atol=1e-9)


def test_the_engines_agree():
    def rhs(t, x, p):
        return [TABLES["points and values from parameters"](t, x, p) - 0.3]

    tables = [
        freqbound.evaluate(POINTS, problem(rhs, horizon=2, engine=engine, verify=False))
        for engine in ("compiled", "torch")
    ]
    pd.testing.assert_frame_equal(*tables, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    ("points", "values", "words"),
    [
        (DROOP[::-1], DROOP, "points decrease"),
        (DROOP, np.where(DROOP > 0.25, np.nan, 0), r"values\[18\] is nan"),
    ],
)
def test_a_bad_table_is_refused(points, values, words):
    with pytest.raises(freqbound.ModelError, match=rf"lookup\.py, line \d+.*{words}"):
        problem(lambda t, x, p: [lookup(x.f, points, values)])


def test_the_augmented_system_refuses_steps_that_move():
    config = problem(lambda t, x, p: [TABLES["steps in time"](t, x, p)])
    with pytest.raises(freqbound.ModelError, match="steps in a table"):
        freqbound.augmented_system({"a": 1, "b": 1}, config)
