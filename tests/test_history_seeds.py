"""From a history to seeds: drawing, the checks against the config, and what the user is told."""

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES, write_config
from support.runs import snakemake

import freqbound
from freqbound.api.inputs import to_points
from freqbound.datasets.parquet import read_metadata
from freqbound.datasets.seed_table import write_history_seeds
from freqbound.datasets.shards import fingerprint
from freqbound.errors import ConfigError, DataError
from freqbound.histories import HistoryWarning
from freqbound.simulation.resolve import resolve

E = {"low": 100_000, "high": 400_000}
MODEL = """
from freqbound import Model, Parameter

model = Model(
    states=["f"],
    parameters={"load": Parameter(1), "loss": Parameter(1)},
    rhs=lambda t, x, p: [-p.loss - p.load * x.f],
    frequency=lambda x, p: x.f,
    feasible=lambda p: [p.loss < p.load],
)
"""


@pytest.fixture
def seeds(tmp_path):
    """Returns the seeds, what was said of them, and the fingerprint of their shards."""

    def seeds(text, parameters, model="ramped_reserve", **keys):
        source, path = tmp_path / "history.csv", tmp_path / "seeds.parquet"
        source.write_text(text)
        model = {"name": model, "parameters": parameters}
        problem = resolve({"model": model, "seeds": {"file": str(source), **keys}})
        notes = write_history_seeds(problem, source, path)
        assert read_metadata(path)["notes"] == notes
        return pd.read_parquet(path), "\n".join(notes), fingerprint(problem, path)

    return seeds


def test_absent_parameters_are_drawn_to_suit_each_row(seeds, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    ranges = {"loss": {"low": 0, "high": 2}, "load": {"low": 0, "high": 2}}
    text, model = "load\n" + "1\n" * 1000, f"{tmp_path}/model.py:model"
    table, said, _ = seeds(text, ranges, model, absent="draw")
    assert (table["load"] == 1).all() and "Drawn" in said and "loss" in said
    assert 0 < table["loss"].min() < 0.02 and 0.98 < table["loss"].max() < 1
    assert table.equals(seeds(text, ranges, model, absent="draw")[0])


@pytest.mark.parametrize(
    ("entry", "values", "expected"),
    [
        (E, [120, 350], "in 2 of 2 seeds; it runs from 120 to 350"),
        (E, [120, 350], "1000 times these values would fit"),
        (E, [2e5, -9999, 3e5], "in 1 of 3 seeds"),
        ({"mean": 2e5, "std": 2e4}, [120, 350], "another unit"),
        (E, [1e5, 4e5], ""),
    ],
)
def test_seeds_outside_their_range_are_kept_and_reported(seeds, entry, values, expected):
    table, said, _ = seeds("E\n" + "\n".join(map(str, values)), {"E": entry})
    assert list(table["E"]) == values
    assert expected in said and bool(said) == bool(expected)


def test_columns_for_fixed_parameters(seeds):
    given = {"E": E, "PL": 1200}
    assert seeds('E,PL\n2e5,"1,200"\n', given)[1] == ""
    assert "holds PL fixed at 1200" in seeds("E,pl\n2e5,900\n", given)[1]
    for value in ("900", '"1,250.5"', "1.2"):
        with pytest.raises(DataError, match=r"holds PL fixed at 1200.*seeds\.carry"):
            seeds(f"E,PL\n2e5,{value}\n", given)
    assert list(seeds("E,PL\n2e5,900\n", given, carry=[])[0]) == ["E"]
    config = {"model": {"name": "ramped_reserve", "parameters": given}}
    with pytest.warns(HistoryWarning, match="holds PL fixed"):
        to_points(resolve(config), pd.DataFrame({"E": [2e5], "pl": [900]}))


@pytest.mark.parametrize(("name", "message"), [("PL", "holds PL fixed"), ("EE", "mean 'E'")])
def test_a_mapping_must_be_for_a_sampled_parameter(seeds, name, message):
    with pytest.raises(ConfigError, match=rf"seeds\.columns\.{name}.*{message}"):
        seeds("E,x\n2e5,1\n", {"E": E}, columns={name: "x"})


def test_an_integer_parameter_takes_no_fraction(seeds):
    with pytest.raises(DataError, match=r"row 3, column 'Td'.*not a whole number"):
        seeds("Td\n5\n7.5\n", {"Td": {"low": 2, "high": 9, "integer": True}})


def test_shards_follow_the_keys_that_change_the_seeds(seeds):
    changes = [{}, {"where": {"x": 1}}, {"columns": {"E": {"column": "E", "scale": 1.1}}}]
    assert len({seeds("E,x\n2e5,1\n3e5,2\n", {"E": E}, **keys)[2] for keys in changes}) == 3


def test_the_example_runs_and_ends_with_its_warnings(tmp_path):
    config = freqbound.load_config(EXAMPLES / "great_britain.yaml").plain()
    text = (EXAMPLES / "inertia.csv").read_text("utf-8")
    (tmp_path / "inertia.csv").write_text(text + "2030-04-08,1,N/A,N/A\n")
    write_config(tmp_path, config, seeds=config["seeds"] | {"file": "inertia.csv", "gaps": "skip"})
    output = snakemake(tmp_path, "seeds")
    assert "skipped 1 of 337 rows" in output.split("Seeds: ")[-1]
    table = pd.read_parquet(tmp_path / "data/great_britain/seeds.parquet")
    published = pd.read_csv(EXAMPLES / "inertia.csv")
    assert np.array_equal(table["E"], 1000 * published["Outturn Inertia"])
    assert list(table["Settlement Period"]) == list(published["Settlement Period"])


def test_the_manual_shows_the_example():
    lines = (EXAMPLES / "great_britain.yaml").read_text("utf-8").splitlines(keepends=True)
    assert "".join(lines[1:]) in (EXAMPLES.parent / "docs/operating-points.md").read_text("utf-8")
