"""A stored dataset of format version 1 opens, whole, in this release and in other tools.

Never make tests/data/dataset-v1.parquet again: it stands for the files that users hold.
"""

import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from support import GAINS, ROOT

import freqbound
from freqbound.datasets.batch import write_shard
from freqbound.simulation.resolve import resolve

STORED = ROOT / "tests/data/dataset-v1.parquet"
STATUSES = {"ok": 17, "diverged": 1, "infeasible": 1}


def test_pandas_polars_and_duckdb_read_sensible_types():
    frame, polars = pd.read_parquet(STORED), pl.read_parquet(STORED)
    assert frame["status"].value_counts().to_dict() == STATUSES
    assert (frame["label"].dtype, frame["label"].isna().sum()) == ("Int8", 1)
    kinds = [polars.schema[name] for name in ("seed_id", "label", "margin", "status", "reason")]
    assert kinds == [pl.Int64, pl.Int8, pl.Float64, pl.String, pl.String]
    assert polars["margin"].null_count() == 2 and not polars["margin"].is_nan().any()
    table = duckdb.read_parquet(str(STORED))
    assert table.select("label, margin, binding").types == ["TINYINT", "DOUBLE", "VARCHAR"]
    assert dict(table.aggregate("status, count(*)").fetchall()) == STATUSES


def test_this_release_reads_it_and_gives_the_same_answers():
    about, stored = freqbound.read_metadata(STORED), pd.read_parquet(STORED)
    assert (about["format_version"], about["units"]["K12"]) == (1, "s²")
    config = freqbound.load_config(about["config"], {"seeds": {"file": None}})
    again = freqbound.evaluate(stored[GAINS], config).drop(columns="solver_error")
    pd.testing.assert_frame_equal(again, stored[again.columns], rtol=1e-4, atol=1e-9)
    assert len(freqbound.training_set(STORED)) == 18


def test_a_new_file_keeps_its_columns_and_types(tmp_path):
    write_shard(resolve(None), 0, 3, None, tmp_path / "new.parquet", 1, print)
    old = pq.read_schema(STORED)
    assert set(pq.read_schema(tmp_path / "new.parquet")) >= set(old) - {old.field("case")}


def test_a_later_format_is_refused(tmp_path):
    table = pq.read_table(STORED).replace_schema_metadata({"freqbound": '{"format_version": 99}'})
    pq.write_table(table, tmp_path / "later.parquet")
    with pytest.raises(freqbound.DataError, match="Upgrade freqbound"):
        freqbound.read_metadata(tmp_path / "later.parquet")
