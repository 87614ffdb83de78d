"""The real workflow on a tiny config: its outputs, and what each change reruns."""

import html
import json
import os
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml
from support import EXAMPLES, GAINS, ROOT, TINY, jobs
from support.runs import freqbound_command, snakemake

import freqbound
from freqbound.baselines.comparison_table import readable
from freqbound.baselines.measure import compare_methods

DATASET = "data/default/dataset.parquet"
AFTER_SAMPLING = {"dataset", "quality", "figures", "report"}
STUDY = {"classifier", "figures", "report"}
pytestmark = pytest.mark.xdist_group("workflow")


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "moved")


def shards(folder):
    files = sorted(folder.glob("data/default/shards/*.parquet"))
    return pd.concat(map(pd.read_parquet, files), ignore_index=True)


def test_the_run_makes_everything_and_says_where(finished):
    folder, output = finished
    ending = output[output.rindex("steps (100%) done") :]
    for path in (DATASET, "quality.json", "classifier.parquet", "benchmark.md", "report.html"):
        assert path in ending
    for stage in ("seeds", "sample/batch-00002", "dataset", "classifier", "benchmark", "report"):
        assert "Finished" in (folder / f"results/default/logs/{stage}.log").read_text()
        assert (folder / f"results/default/timings/{stage}.tsv").is_file()
    assert len(list(folder.glob("results/default/figures/*.png"))) == 5


def test_the_dataset_is_what_the_library_gives(finished):
    seeds = pd.read_parquet(finished[0] / "data/default/seeds.parquet")
    assert seeds.equals(freqbound.draw_points(120))
    table = pd.read_parquet(finished[0] / DATASET)
    pd.testing.assert_frame_equal(table, freqbound.sample(seeds), check_exact=True)
    about = freqbound.read_metadata(finished[0] / DATASET)
    assert freqbound.load_config(about["config"]).seeds.count == 120
    assert about["units"]["rocof_hz_s"] == "Hz/s" and about["format_version"] == 1


def test_quality_describes_the_dataset(finished):
    quality = json.loads((finished[0] / "results/default/quality.json").read_text())
    table = pd.read_parquet(finished[0] / DATASET)
    boundary = table[table["role"] == "boundary"]
    assert (quality["label_agreement"]["checked"], quality["label_agreement"]["wrong"]) == (8, 0)
    assert quality["status_counts"]["ok"] == 360 and quality["duplicates"] == 0
    assert quality["solves"]["total"] == table["solves"].sum()
    assert quality["distance_to_limit"]["max"] == boundary["margin"].abs().max()
    assert quality["binding_share"] == boundary["binding"].value_counts(normalize=True).to_dict()


@pytest.mark.slow
def test_the_benchmark_of_a_large_model_needs_no_torch():
    settings = {"benchmark": TINY["benchmark"] | {"epsilons": [1e-3]}}
    table = compare_methods(
        freqbound.load_config(ROOT / "examples/low_inertia.yaml", settings), len
    )
    assert table["runs"].tolist() == [1, 0, 0, 1] and len(readable(table)) == 2
    assert 0 < table["nadir_hz_gradient_error_pct"][0] < 1


def test_the_benchmark_finds_fmad_exact_and_differences_not(finished):
    table = pd.read_parquet(finished[0] / "results/default/benchmark.parquet").set_index("method")
    errors = table["nadir_hz_gradient_error_pct"]
    assert errors[["torch_fmad", "compiled_fmad"]].max() < 1e-10 < errors["finite_difference"] < 0.1
    assert table["compile_s"].notna().sum() == 1


def test_the_report_stands_alone_and_its_config_reproduces_the_run(finished):
    page = (finished[0] / "results/default/report.html").read_text("utf-8")
    assert page.index("120 seeds gave 240") < page.index("The labels held") < page.index("<img")
    assert page.count('src="data:image/png') == page.count("src=") == 5 and "href=" not in page
    shown = yaml.safe_load(html.unescape(page.split("<pre>")[1].split("</pre>")[0]))
    assert freqbound.load_config(shown) == freqbound.load_config(TINY)


def test_snakemakes_lint_passes(finished):
    output = snakemake(finished[0], "--lint", fails=True)
    # The one thing it misses is a conda environment for each rule: the package is the environment.
    advice = {line.strip() for line in output.splitlines() if line.startswith("    * ")}
    assert advice == {"* Specify a conda environment or container for each rule.:"}


@pytest.mark.slow
def test_snakemakes_own_report_has_the_figures(folder):
    freqbound_command(folder, "run", "--report", "snakemake-report.html")
    assert "learning_curves.png" in (folder / "snakemake-report.html").read_text("utf-8")
    assert jobs(freqbound_command(folder, "run", "--force", "quality")) == {"quality": 1}


def test_a_second_run_does_nothing_even_in_a_moved_folder_with_keys_reordered(folder):
    (folder / "config.yaml").write_text(
        yaml.safe_dump(dict(reversed(TINY.items())), sort_keys=False)
    )
    assert "Nothing to be done" in snakemake(folder, "--config", "sampling={margin: 1e-3}")


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("quality.rows", {"quality", "report"}),
        ("classifier.repeats", STUDY),
        ("benchmark.runs", {"benchmark", "report"}),
        ("sampling.target", {"batch-00000", "dataset", "report"}),
        ("limits.nadir_hz", {"batch-00000", *AFTER_SAMPLING, *STUDY}),
        ("random_seed", {"seeds", "batch-00000", "benchmark", *AFTER_SAMPLING, *STUDY}),
        ("constraint.rounds", set()),
    ],
)
def test_a_key_is_among_the_settings_of_the_stages_that_use_it(finished, key, expected):
    """A job sees only its settings, and runs again when they change."""
    section, _, name = key.partition(".")
    records = {
        file.stem: json.loads(file.read_text())["config"]
        for file in finished[0].glob("*/default/settings/**/*.json")
        if not file.stem.endswith(("1", "2"))
    }
    given = {s for s, c in records.items() if section in c and (not name or name in c[section])}
    assert len(records) == 8 and given == expected


def test_a_changed_key_reruns_its_stage_and_those_after_it(finished):
    output = snakemake(finished[0], "-n", "--config", "sampling={target: stable}")
    assert set(jobs(output)) == {"sample_batch", *AFTER_SAMPLING}
    assert "Out of date: sample_batch (sampling.target)" in output


def test_a_changed_source_file_reruns_what_uses_it_unless_only_dates_are_to_count(folder, tmp_path):
    package = shutil.copytree(ROOT / "src/freqbound", tmp_path / "freqbound")
    with (package / "figures/rows.py").open("a") as source:
        source.write("# An edit.\n")
    shutil.rmtree(folder / ".snakemake")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert set(jobs(snakemake(folder, "-n", env=env))) == {"figures", "report"}
    assert "Nothing to be done" in snakemake(folder, "-n", "--rerun-triggers", "mtime", env=env)


def test_a_changed_limit_is_seen_without_snakemakes_own_notes(folder):
    limit = ["--config", "limits={nadir_hz: 0.6}"]
    planned = jobs(snakemake(folder, "-n", "--rerun-triggers", "mtime", *limit))
    assert set(planned) == {"sample_batch", *AFTER_SAMPLING, *STUDY}
    shutil.rmtree(folder / ".snakemake")
    assert "Nothing to be done" in snakemake(folder)
    assert jobs(snakemake(folder, DATASET, *limit)) == {"sample_batch": 3, "dataset": 1}
    expected = freqbound.sample(freqbound.draw_points(120), {"limits": {"nadir_hz": 0.6}})
    assert pd.read_parquet(folder / DATASET).equals(expected)


def test_deleted_logs_or_shards_redo_nothing_but_a_damaged_record_does(folder):
    shutil.rmtree(folder / "data/default/shards")
    shutil.rmtree(folder / "results/default/logs")
    assert "Nothing to be done" in snakemake(folder)
    (folder / "results/default/settings/quality.json").write_text('{"config": ')
    output = snakemake(folder, "-n")
    assert set(jobs(output)) == {"quality", "report"} and "no record of its settings" in output


def test_more_seeds_redo_no_full_batch_and_the_batch_size_changes_no_value(folder):
    before = pd.read_parquet(folder / DATASET)
    output = snakemake(folder, "dataset", "--config", "seeds={count: 170}")
    assert jobs(output) == {"seeds": 1, "sample_batch": 2, "dataset": 1}
    assert "Raise sampling.batch_size" in output
    after = pd.read_parquet(folder / DATASET)
    assert after.head(360).equals(before)
    snakemake(
        folder, "dataset", "-c1", "--config", "seeds={count: 170}", "sampling={batch_size: 99}"
    )
    assert pd.read_parquet(folder / DATASET).equals(after)
    assert shards(folder).equals(after)


def test_fewer_batches_leave_no_stale_shard_even_if_none_is_redone(folder):
    (folder / "data/default/shards/notes.txt").write_text("mine")
    fewer = ["sample", "--config", "seeds={count: 100}"]
    assert jobs(snakemake(folder, *fewer)) == {"sample": 1}
    assert shards(folder).equals(pd.read_parquet(folder / DATASET).head(300))
    assert (folder / "data/default/shards/notes.txt").is_file()
    assert "Nothing to be done" in snakemake(folder, *fewer)


def test_a_wrong_label_fails_the_quality_rule(folder):
    table = pq.read_table(folder / DATASET)
    frame = table.to_pandas()
    frame.loc[100, ["label", "margin"]] = 1 - frame["label"][100], -frame["margin"][100] / 1e3
    pq.write_table(table.from_pandas(frame, table.schema), folder / DATASET)
    assert "disagree with SciPy, in rows 100" in snakemake(folder, "quality", fails=True)
    assert not json.loads((folder / "results/default/quality.failed.json").read_text())["passed"]
    assert "rows 100" in (folder / "data/default/dataset.FAILED_QUALITY.txt").read_text()
    assert freqbound.read_metadata(folder / DATASET)["failed_quality"]["rows"] == [100]


@pytest.mark.xdist_group("none")
@pytest.mark.slow
def test_the_papers_example_reports_its_wrong_labels(tmp_path):
    output = snakemake(
        tmp_path,
        "quality",
        "--configfile",
        EXAMPLES / "paper.yaml",
        "--config",
        "quality={rows: 40}",
    )
    assert "Verification is off" in output
    assert (
        json.loads((tmp_path / "results/paper/quality.json").read_text())["label_agreement"]["rate"]
        < 1
    )


@pytest.mark.xdist_group("none")
@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("solver={dt: -1}", "solver.dt = '-1': it must be greater than 0"),
        ("model={name: reheat}", "the search has nothing to move"),
        ("seeds={count: 1e12}", "more than 100,000 batches"),
    ],
)
def test_a_bad_config_stops_before_any_job(tmp_path, override, message):
    assert message in snakemake(tmp_path, "--config", override, fails=True)
    assert not (tmp_path / "data").exists() and not (tmp_path / "results").exists()


@pytest.mark.xdist_group("none")
def test_a_dataset_is_a_seeds_file(tmp_path):
    first = freqbound.sample(freqbound.draw_points(4))
    first.to_parquet(tmp_path / "first.parquet")
    snakemake(tmp_path, "dataset", "--config", "seeds={file: first.parquet}")
    seeds = pd.read_parquet(tmp_path / DATASET).query("role == 'seed'").reset_index(drop=True)
    assert seeds[[*GAINS, "label"]].equals(first[[*GAINS, "label"]])
    assert list(seeds["input_role"]) == list(first["role"])
