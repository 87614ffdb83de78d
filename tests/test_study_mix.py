"""`training_set`, the call that gives users the recommended mix."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import freqbound
from freqbound.datasets.parquet import write_frame
from freqbound.simulation.resolve import resolve
from freqbound.study.recommended_mix import training_set


def made_up(seeds):
    """Seeds with two boundary rows each; every fifth search gave up, and seed 1 is infeasible."""
    ids = np.arange(seeds).repeat(3)
    role = np.tile(["seed", "boundary", "boundary"], seeds)
    status = np.where((ids % 5 == 0) & (role == "boundary"), "not_converged", "ok").astype(object)
    status[ids == 1], status[7] = "infeasible", "uncertain"
    label = pd.Series(np.arange(len(ids)) % 2, dtype="Int8").mask(ids == 1)
    return pd.DataFrame(
        {"seed_id": ids, "role": role, "status": status, "label": label, "x": range(len(ids))}
    )


DATASET = made_up(60)
GOOD = DATASET[DATASET["status"] == "ok"]


def test_the_mix_of_a_real_dataset_is_seeds_with_a_pair_astride_the_boundary():
    mix = training_set(freqbound.sample(freqbound.draw_points(100)), rows=90)
    boundary = mix[mix["role"] == "boundary"]
    assert (len(mix), len(boundary), mix["seed_id"].nunique()) == (90, 60, 30)
    assert (boundary.groupby("seed_id")["label"].sum() == 1).all()
    assert boundary["margin"].abs().max() <= 0.001


def test_rows_that_mislead_are_left_out_and_diverged_ones_are_kept():
    dataset = DATASET.assign(status=DATASET["status"].mask(DATASET["x"] == 9, "diverged"))
    mix = training_set(dataset)
    assert mix["x"].tolist() == GOOD["x"].tolist()
    assert mix["label"].dtype == np.int8
    only = training_set(dataset, boundary_only=True, columns=["x"])
    assert list(only.columns) == ["seed_id", "x", "label"]
    assert only["x"].tolist() == GOOD.loc[GOOD["role"] == "boundary", "x"].tolist()


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.integers(3, len(GOOD)), st.integers(0, 2**32))
def test_seeds_are_whole_sets_are_nested_and_row_order_is_immaterial(rows, seed):
    mix = training_set(DATASET, rows, random_seed=seed)
    assert rows - 2 <= len(mix) <= rows
    assert set(mix["x"]) == set(GOOD.loc[GOOD["seed_id"].isin(mix["seed_id"]), "x"])
    assert set(training_set(DATASET, max(3, rows // 2), random_seed=seed)["x"]) <= set(mix["x"])
    assert set(training_set(DATASET[::-1], rows, random_seed=seed)["x"]) == set(mix["x"])


def test_a_file_of_several_batches_gives_what_its_frame_gives_from_all_over_it(tmp_path):
    dataset, path = made_up(50_000), tmp_path / "dataset.parquet"
    dataset.to_parquet(path)
    mix = training_set(path, 3000)
    pd.testing.assert_frame_equal(mix, training_set(dataset, 3000))
    quarters = np.bincount(mix["seed_id"] // 12_500) / len(mix)
    assert abs(quarters - 0.25).max() < 0.05
    assert mix["x"].isin(training_set(path, 3000, random_seed=1)["x"]).mean() < 0.1


@pytest.mark.parametrize(
    ("dataset", "options", "words"),
    [
        (DATASET, {"rows": 10_000}, f"rows = 10000.*only {len(GOOD)} usable.*seeds.count"),
        (DATASET, {"rows": 0}, "rows = 0.*whole number"),
        (DATASET, {"rows": 2.5}, "rows = 2.5.*whole number"),
        (DATASET[9:15], {"rows": 2}, "one seed has more rows"),
        (DATASET, {"random_seed": -1}, "random_seed = -1"),
        (DATASET, {"method": "best"}, "use .mix. or .guided."),
        (DATASET, {"method": "guided"}, "needs `rows`"),
        (DATASET, {"method": "guided", "rows": 9}, "no column .K11.*`config=`"),
        (DATASET, {"columns": ["X"]}, "Did you mean 'x'"),
        (DATASET.drop(columns="role"), {}, "no column 'role'.*freqbound.sample"),
        (DATASET.astype({"seed_id": float}), {"rows": 9}, "seed_id.*whole numbers"),
        ([1, 2], {}, "dataset is a list"),
        ("absent.parquet", {}, "absent.parquet.*`dataset` rule"),
        (__file__, {}, "test_study_mix.py.*`dataset` rule"),
    ],
)
def test_bad_input_names_the_fault_and_the_fix(dataset, options, words):
    with pytest.raises(freqbound.DataError, match=words):
        training_set(dataset, **options)


def test_guided_rows_are_the_datasets_own_and_a_file_brings_its_config(tmp_path):
    config = freqbound.load_config(
        {"limits": {"nadir_hz": 0.9}, "classifier": {"mlp_iterations": 30}}
    )
    dataset = freqbound.sample(freqbound.draw_points(300), config)
    rows = training_set(dataset, 60, method="guided", config=config)
    assert len(rows.merge(dataset[["seed_id", "margin"]])) == rows["margin"].nunique() == 60
    assert (rows["role"][:25] == "seed").all() and rows["label"].dtype == np.int8
    write_frame(dataset, tmp_path / "dataset.parquet", resolve(config))
    again = training_set(tmp_path / "dataset.parquet", 60, method="guided", columns=["K22"])
    pd.testing.assert_frame_equal(again, rows[["seed_id", "K22", "label"]])
