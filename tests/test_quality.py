"""The check of rows against SciPy finds what is wrong, and nothing else."""

import math
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.inline_models import model_of, problem_of

from freqbound import exp, maximum, trigger, where
from freqbound.config import combine
from freqbound.datasets import agreement as checks
from freqbound.datasets.agreement import agreement
from freqbound.datasets.failure import refuse_failed
from freqbound.datasets.parquet import read_metadata, write_frame
from freqbound.datasets.quality import assess, verdict, write_quality
from freqbound.errors import DataError
from freqbound.reference import run

RANGES, SETTLED = {"a": (0, 1), "b": (0, 2)}, 1 - math.exp(-10)
LIMITS = {"nadir_hz": 0.8, "rocof_hz_s": None, "steady_state_hz": None}


def problem_for(size, **options):
    """f rises to `size(x, p)` with a time constant of one second."""
    model = model_of(lambda t, x, p: size(x, p) * exp(-t), defaults={"a": 1, "b": 1})
    return problem_of(model, sampled=RANGES, limits=LIMITS, **options)


def rows_of(*entries):
    """Exact rows, each from a point, the size there, and the size's gradient."""
    rows = []
    for (a, b), size, slopes in entries:
        margin = size * SETTLED / 0.8 - 1
        rows.append({"a": a, "b": b, "margin": margin, "label": int(margin > 0)})
        for name, share in (("nadir_hz", SETTLED), ("rocof_hz_s", 1), ("steady_state_hz", SETTLED)):
            rows[-1] |= {name: size * share}
            rows[-1] |= {f"d_{name}_d_{by}": s * share for by, s in zip("ab", slopes, strict=True)}
    return pd.DataFrame(rows)


def wrong(problem, rows):
    found = agreement(problem, rows)
    assert all(entry["checked"] == len(rows) for entry in found.values())
    return [entry["wrong_rows"] for entry in found.values()]


def product_rows():
    return rows_of(*(((a, 1.5), 1.5 * a, (1.5, a)) for a in (0.2, 0.4, 0.6, 0.8, 0.9, 0.95)))


def test_each_part_of_the_promise_is_held_to_its_tolerance():
    problem, rows = problem_for(lambda x, p: p.a * p.b), product_rows()
    assert wrong(problem, rows) == [[], [], []]
    rows.loc[0, "label"] = 1
    rows.loc[[1, 2], "nadir_hz"] += [1.2e-4 * 0.8, 0.8e-4 * 0.8]
    rows.loc[3, "rocof_hz_s"] *= 1 + 1.2e-4
    for by in "ab":
        rows.loc[[4, 5], f"d_steady_state_hz_d_{by}"] *= [1.012, 1.008]
    assert wrong(problem, rows) == [[0], [1, 3], [4]]


def test_a_null_gradient_is_no_fault_and_a_false_zero_is():
    rows = product_rows()
    rows.loc[1, ["d_nadir_hz_d_a", "d_nadir_hz_d_b"]] = np.nan
    rows.loc[2, ["d_nadir_hz_d_a", "d_nadir_hz_d_b"]] = 0.0
    assert wrong(problem_for(lambda x, p: p.a * p.b), rows) == [[], [], [2]]


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-6, 2e-5])
def test_no_false_alarm_beside_a_kink(gap):
    rows = rows_of(((0.5 + gap, 0.5), 0.5 + gap, (1, 0)), ((0.5, 0.5 + gap), 0.5 + gap, (0, 1)))
    assert wrong(problem_for(lambda x, p: maximum(p.a, p.b)), rows) == [[], [], []]


def test_no_false_alarm_beside_a_cliff_but_the_wrong_side_is_found():
    problem = problem_for(lambda x, p: p.a + where(trigger(p.a + 0 * x.f > 0.5).on, p.b, 0))
    sides = [(0.5 - 1e-6, 0), (0.5 + 1e-6, 1), (0.5 - 1e-12, 1), (0.5 - 1e-4, 1)]
    rows = rows_of(*(((a, 1), a + on, (1, on)) for a, on in sides))
    found = agreement(problem, rows)
    assert found["label_agreement"]["wrong_rows"] == found["value_agreement"]["wrong_rows"] == [3]
    assert set(found["gradient_agreement"]["wrong_rows"]) <= {3}


def test_no_false_alarm_for_a_gradient_below_the_noise():
    rows = rows_of(((0.5, 1), 0.5, (1e-11, 0)), ((0.5, 1), 0.5, (0, 0)))
    assert wrong(problem_for(lambda x, p: 0.5 + 1e-11 * (p.a - 0.5)), rows) == [[], [], []]


def written(tmp_path, problem, rows):
    extra = {"status": "ok", "binding": "nadir_hz", "solves": 1, "seed_id": range(len(rows))}
    roles = ["seed"] + ["boundary"] * (len(rows) - 1)
    write_frame(rows.assign(role=roles, **extra), tmp_path / "rows.parquet", problem)
    return tmp_path / "rows.parquet"


def test_a_wrong_gradient_fails_the_rule_only_where_it_is_promised(tmp_path):
    rows, report = product_rows(), tmp_path / "quality.json"
    rows.loc[3, "d_nadir_hz_d_b"] *= -1
    strict, loose = (
        problem_for(lambda x, p: p.a * p.b, solver={"verify": verify}) for verify in (True, False)
    )
    path = written(tmp_path, strict, rows)
    with pytest.raises(DataError, match=r"gradient of nadir_hz is off by more than 1%, in rows 3"):
        write_quality(strict, path, report, print)
    assert not report.exists() and report.with_suffix(".failed.json").exists()
    assert "solver.verify off" in write_quality(loose, path, report, print)


def test_cliff_rows_have_no_distance_to_the_limit(tmp_path):
    problem, rows = problem_for(lambda x, p: p.a * p.b), product_rows()
    path = written(tmp_path, problem, rows.assign(cliff=rows["a"] > 0.7))
    quality = assess(problem, path, print)
    assert quality["passed"] and quality["cliff_rows"] == 3
    assert quality["distance_to_limit"]["max"] == abs(rows.loc[1, "margin"])


def test_a_row_that_scipy_cannot_solve_is_unchecked_and_not_wrong(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "MOST_CALLS", 10)
    problem = problem_for(lambda x, p: p.a * p.b)
    quality = assess(problem, written(tmp_path, problem, product_rows()), print)
    labels = quality["label_agreement"]
    assert quality["passed"] and (labels["checked"], len(labels["unsolved_rows"])) == (0, 6)
    assert "SciPy could not solve 6 row(s)" in verdict(quality)


def test_a_slow_model_has_fewer_rows_checked_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "_LINES_PER_ROW", 1)
    problem = problem_for(lambda x, p: p.a * p.b)
    quality = assess(problem, written(tmp_path, problem, product_rows()), print)
    assert quality["label_agreement"]["checked"] == 1
    assert "5 more were left out" in verdict(quality)


def test_dear_gradients_take_nothing_from_the_labels(monkeypatch):
    problem, rows, effort = problem_for(lambda x, p: p.a * p.b), product_rows(), run.Effort()
    checks.reference_criteria(problem, np.array([0.2, 1.5]), effort=effort)
    # Enough for eight solves, where a gradient that looks wrong takes thirteen.
    monkeypatch.setattr(checks, "_LEAST_ROWS", 8)
    monkeypatch.setattr(checks, "_LINES_PER_ROW", effort.lines)
    rows["d_nadir_hz_d_a"] *= 2
    found = agreement(problem, rows)
    assert (found["label_agreement"]["checked"], found["gradient_agreement"]["wrong"]) == (6, 1)
    rows.loc[5, "label"] = 0
    found = agreement(problem, rows)
    assert found["label_agreement"]["wrong_rows"] == [5]
    assert found["gradient_agreement"]["checked"] == 0


def test_a_failed_dataset_is_marked_until_its_wrong_rows_pass(tmp_path):
    rows, report = product_rows(), tmp_path / "quality.json"
    rows.loc[5, "nadir_hz"] *= 1.01
    problem = problem_for(lambda x, p: p.a * p.b)
    path, notice = written(tmp_path, problem, rows), tmp_path / "rows.FAILED_QUALITY.txt"
    before, date = pd.read_parquet(path), path.stat().st_mtime_ns
    one_row = replace(problem, config=combine(problem.config, {"quality": {"rows": 1}}))
    write_quality(one_row, path, report, print)  # By luck it misses the wrong row.
    for attempt in (problem, one_row):
        with pytest.raises(DataError, match="in rows 5"):
            write_quality(attempt, path, report, print)
    assert "Do not train on rows.parquet" in notice.read_text()
    assert pd.read_parquet(path).equals(before) and path.stat().st_mtime_ns == date
    with pytest.raises(DataError, match="failed its check"):
        refuse_failed(shutil.copy(path, tmp_path / "copy.parquet"))

    write_quality(
        problem_for(lambda x, p: p.a * p.b, solver={"verify": False}), path, report, print
    )
    assert not notice.exists() and "failed_quality" not in read_metadata(path)
