"""What `evaluate` and `sample` do with users' DataFrames."""

import pandas as pd
import pyarrow as pa
import pytest
from support import GAINS

import freqbound
from freqbound.datasets.columns import to_table
from freqbound.sampling.search import solve_points
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver


def test_a_row_for_a_row_with_the_index_and_other_columns_kept():
    points = freqbound.draw_points(3).set_axis(["b", "a", "a"])
    points = points.assign(case=["=1+1", "007", None], label=["x", "y", "z"], Status=[1, 2, 3])
    before = points.copy()
    table = freqbound.evaluate(points[points.columns[::-1]])
    pd.testing.assert_frame_equal(points, before)
    pd.testing.assert_frame_equal(table[[*GAINS, "case"]], points[[*GAINS, "case"]])
    assert list(table["input_label"]) == [*"xyz"] and list(table["input_Status"]) == [1, 2, 3]
    assert list(freqbound.sample(points)["input_label"]) == [*"xxxyyyzzz"]


@pytest.mark.parametrize("count", [3, 150, 2500])
def test_a_frame_is_what_its_arrow_table_gives_at_any_size(count):
    config = {"contingencies": {"small": {"dP": -0.1}, "surplus": {"dP": 0.12, "M0": 5}}}
    points = freqbound.draw_points(count, config)
    points.iloc[1, 0] = float("nan")
    problem = resolve(config)
    table = to_table(problem, solve_points(Solver(problem), points.to_numpy().T), True)
    expected = table.to_pandas(types_mapper={pa.int8(): pd.Int8Dtype()}.get)
    found = freqbound.evaluate(points, config, threads=2)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert list(found["status"][:3]) == ["ok", "infeasible", "ok"]


def test_changing_a_result_changes_no_other_frame():
    points = freqbound.draw_points(3)
    before, expected = points.copy(), freqbound.evaluate(points).copy(deep=True)
    table = freqbound.evaluate(points)
    table.loc[0, ["K11", "label", "status", "warning"]] = 0.0, 1, "mine", "mine"
    table.index.name, table.columns.name = "point", "column"
    table.insert(0, "first", 1.0)
    del table["margin"]
    pd.testing.assert_frame_equal(points, before)
    pd.testing.assert_frame_equal(freqbound.evaluate(points), expected)


def test_a_config_that_is_changed_between_calls_is_read_again():
    points = freqbound.draw_points(1)
    mapping, config = {"model": {"parameters": {"M0": 6}}}, freqbound.load_config()
    for source, parameters in (
        (mapping, mapping["model"]["parameters"]),
        (config, config.model.parameters),
    ):
        before = freqbound.evaluate(points, source)
        parameters["M0"] = 12.0
        after = freqbound.evaluate(points, source)
        assert after.equals(freqbound.evaluate(points, {"model": {"parameters": {"M0": 12}}}))
        assert not after.equals(before)


def test_gradients_can_be_left_out():
    points = freqbound.draw_points(2)
    assert freqbound.evaluate(points).filter(regex="^d_").shape == (2, 12)
    assert freqbound.evaluate(points, gradients=False).filter(regex="^d_").shape == (2, 0)
    lean = freqbound.sample(points, {"sampling": {"gradients": False}})
    assert lean.equals(freqbound.sample(points).filter(regex="^(?!d_)"))


@pytest.mark.parametrize("call", [freqbound.evaluate, freqbound.sample])
def test_no_points_give_no_rows(call):
    points = freqbound.draw_points(1)
    assert list(call(points[:0]).columns) == list(call(points).columns)


def test_whole_numbers_and_numbers_as_text_are_read():
    table = freqbound.evaluate(
        {"K11": [1], "K12": ["2.5"], "K21": pd.array([3], "Int64"), "K22": [4.0]}
    )
    assert table.equals(freqbound.evaluate(pd.DataFrame([[1.0, 2.5, 3.0, 4.0]], columns=GAINS)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.rename(columns={"K21": "k21"}), "no column 'K21'.*Did you mean 'k21'"),
        (lambda p: p.assign(K22=[1, "high"]), "row 1, column 'K22': 'high' is not a number"),
        (lambda p: p.assign(M0=[6, 7]), "column 'M0': it holds 7, but the config holds M0 fixed"),
        (lambda p: pd.concat([p, p["K11"]], axis=1), "two columns named 'K11'"),
        (lambda p: 3, "must be a DataFrame"),
    ],
)
def test_bad_points_are_named(change, message):
    with pytest.raises(freqbound.DataError, match=message):
        freqbound.evaluate(change(freqbound.draw_points(2)))
