"""Check a written dataset: its make-up in full, and a sample of its rows against SciPy."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from freqbound.datasets.agreement import agreement
from freqbound.datasets.columns import STATUSES, describe
from freqbound.datasets.failure import clear_failure, mark_failure, suspect_rows
from freqbound.datasets.grid_check import check_grid
from freqbound.datasets.parquet import FilePath, reading, row_groups, spread_rows
from freqbound.errors import DataError
from freqbound.files import write_json
from freqbound.sampling.seeds import draw
from freqbound.simulation.door import solver_for
from freqbound.simulation.problem import Problem

_HASHES_AT_ONCE = 20_000_000
_SPREAD_ROWS, _PROBES, _PROBE_STREAM = 200_000, 20_000, 2**20
_NEAR, _COVERED = 0.01, 0.5
#: A grid or a fleet gets the probes that fit into this time, by its own low guess. Of fewer than
#: the count, too few would lie near a limit to tell anything.
_PROBING_S, _FEWEST_PROBES = 2, 500
_KINDS = ("label", "value", "gradient")


def assess(problem: Problem, dataset: FilePath, progress: Callable[[str], None]) -> dict[str, Any]:
    """The content of quality.json."""
    with reading(dataset) as file:
        present = file.schema_arrow.names
    names, cliff = list(problem.sampled), ["cliff"] if "cliff" in present else []
    ours = {*describe(problem), *cliff}
    counts, chosen = _scan(problem, dataset, [name for name in present if name in ours])
    if problem.tables:
        from freqbound.datasets.table_agreement import table_agreement  # It loads the simulator.

        checks = table_agreement(problem, chosen, progress)
    else:
        checks = agreement(problem, chosen, progress)
    grid = check_grid(problem, dataset, progress)
    columns = ["seed_id", "role", "status", "margin", *cliff, *names]
    boundary = spread_rows(dataset, _SPREAD_ROWS, columns).to_pandas()
    boundary = boundary.query("role == 'boundary' and status == 'ok'")
    distances = boundary["margin"][~_on_cliff(boundary)].abs()
    # Without verification nothing is promised, and Euler's method promises only the label.
    solver = problem.config.solver
    euler = solver.method == "euler" and not problem.tables
    promised = () if not solver.verify else _KINDS[:1] if euler else _KINDS
    held = not any(checks[f"{kind}_agreement"]["wrong"] for kind in promised)
    if "grid" in checks:
        checks["grid"]["passed"] = held

    def shares(group: str) -> dict[str, float]:
        total = counts[group].total()
        return {str(key): count / total for key, count in sorted(counts[group].items())}

    seeds, solves = counts["role"]["seed"], counts["sums"]["solves"]
    return {
        "passed": held and (grid is None or grid["passed"]),
        "method": solver.method,
        "verified": solver.verify,
        "rows": counts["role"].total(),
        "seeds": seeds,
        **checks,
        **({} if grid is None else {"grid": grid}),
        "status_counts": {status: counts["status"][status] for status in STATUSES},
        "balance": {
            f"{role}_unstable_share": shares(role).get("1", 0.0) if counts[role] else None
            for role in ("seed", "boundary")
        },
        "distance_to_limit": _quantiles(distances.to_numpy()),
        "cliff_rows": counts["sums"]["cliffs"],
        "duplicates": _duplicates(names, dataset),
        "binding_share": shares("binding"),
        "coverage": _coverage(problem, boundary[names].to_numpy()),
        "solves": {"total": solves, "per_seed": solves / seeds},
    }


def _on_cliff(rows: pd.DataFrame) -> np.ndarray:
    if "cliff" not in rows:
        return np.zeros(len(rows), bool)
    return rows["cliff"].fillna(False).to_numpy(bool)


def _scan(
    problem: Problem, dataset: FilePath, columns: list[str]
) -> tuple[dict[str, Counter[Any]], pd.DataFrame]:
    """Count every row, and choose the `ok` rows to simulate again.

    Three quarters are random. The rest are the likeliest to be wrong: any that an earlier
    check found wrong or whose label contradicts its margin, then those nearest a limit or a cliff.
    """
    counts: dict[str, Counter[Any]] = {
        name: Counter() for name in ("role", "status", "seed", "boundary", "binding", "sums")
    }
    settings, rng = problem.config.quality, np.random.default_rng(problem.config.random_seed)
    wanted = min(settings.rows, settings.grid_rows) if problem.tables else settings.rows
    random: list[pd.DataFrame] = []
    risky: list[pd.DataFrame] = []
    first, suspects = 0, suspect_rows(dataset)
    for table in row_groups(dataset, columns):
        frame = table.to_pandas().set_axis(pd.RangeIndex(first, first + len(table)))
        first += len(table)
        ok = frame[frame["status"] == "ok"]
        seeds, boundary = frame[frame["role"] == "seed"], ok[ok["role"] == "boundary"]
        for name, column in {
            "role": frame["role"],
            "status": frame["status"],
            "seed": seeds["label"].dropna().astype(int),
            "boundary": boundary["label"].astype(int),
            "binding": boundary["binding"],
        }.items():
            counts[name].update(column.value_counts().to_dict())
        counts["sums"]["solves"] += int(frame["solves"].sum())
        counts["sums"]["cliffs"] += int(_on_cliff(boundary).sum())
        luck = rng.random(len(ok))
        distance = ok["margin"].abs().mask(_on_cliff(ok), luck * _NEAR / 10)
        agrees = (ok["margin"] > 0) == (ok["label"] == 1)
        ok = ok.assign(
            _luck=luck, _safety=distance.where(agrees, -1).mask(ok.index.isin(suspects), -2)
        )
        random = [pd.concat([*random, ok.nsmallest(wanted, "_luck")]).nsmallest(wanted, "_luck")]
        risky = [
            pd.concat([*risky, ok.nsmallest(wanted, "_safety")]).nsmallest(
                max(1, wanted // 4), "_safety"
            )
        ]
    chosen = pd.concat([random[0].head(wanted - len(risky[0])), *risky, *random])
    chosen["_random"] = np.arange(len(chosen)) < min(wanted - len(risky[0]), len(random[0]))
    chosen = chosen[~chosen.index.duplicated()].head(wanted)
    # Both kinds take turns, in case the check runs out of time.
    kinds = chosen.groupby("_random")["_random"]
    return counts, chosen.iloc[
        np.argsort(kinds.cumcount() / kinds.transform("size"), kind="stable")
    ]


def _quantiles(values: np.ndarray) -> dict[str, float] | None:
    if not values.size:
        return None
    figures = np.quantile(values, [0, 0.5, 0.95, 1]).tolist()
    return dict(zip(("min", "median", "p95", "max"), figures, strict=True))


def _duplicates(names: list[str], dataset: FilePath) -> int:
    """`ok` rows that repeat an earlier one's parameters. A large file takes several passes."""
    with reading(dataset) as file:
        passes = -(-file.metadata.num_rows // _HASHES_AT_ONCE)
    repeats = 0
    for part in range(passes):
        pieces = []
        for table in row_groups(dataset, ["status", *names]):
            frame = table.to_pandas()
            ok = frame.loc[frame["status"] == "ok", names]
            hashes = pd.util.hash_pandas_object(ok, index=False).to_numpy()
            pieces.append(hashes[hashes % passes == part])
        hashes = np.concatenate(pieces)
        hashes.sort()
        repeats += int((hashes[1:] == hashes[:-1]).sum())
    return repeats


def _coverage(problem: Problem, boundary: np.ndarray) -> dict[str, Any] | None:
    """How far fresh points near a limit are from the nearest boundary row, in spreads."""
    count = _PROBES
    if problem.tables:
        seconds = problem.tables.seconds_a_solve(problem.config.solver.horizon_s)
        count = min(count, int(_PROBING_S / seconds))
    if count < _FEWEST_PROBES or not boundary.size:
        return None
    probes = draw(problem, 0, count, _PROBE_STREAM)
    probes = probes[:, abs(solver_for(problem).solve(probes, False).margin(problem.limits)) < _NEAR]
    if not probes.size:
        return None
    spreads = np.array([entry.spread for entry in problem.sampled.values()])
    distances, _ = KDTree(boundary / spreads).query(probes.T / spreads)
    return {
        "probes": len(distances),
        "boundary_rows": len(boundary),
        "radius": _COVERED,
        "share_within_radius": float((distances <= _COVERED).mean()),
        "distance": _quantiles(distances),
    }


def write_quality(
    problem: Problem, dataset: FilePath, path: Path, progress: Callable[[str], None]
) -> str:
    """Write the assessment and return its verdict, or raise it if a checked row is wrong."""
    quality, failed = assess(problem, dataset, progress), path.with_suffix(".failed.json")
    if not quality["passed"]:
        # Snakemake deletes a failed rule's outputs, so the evidence goes beside them.
        write_json(failed, quality)
        found = f"{verdict(quality)} The figures are in {failed}."
        wrong = {row for kind in _KINDS for row in quality[f"{kind}_agreement"]["wrong_rows"]}
        mark_failure(dataset, found, sorted(wrong))
        raise DataError(f"{dataset}: {found}")
    clear_failure(dataset)
    write_json(path, quality)
    failed.unlink(missing_ok=True)
    return verdict(quality)


def verdict(quality: dict[str, Any]) -> str:
    """A few sentences on whether the labels, the criteria and the gradients held."""
    of_grid = [quality["grid"]["verdict"]] if "grid" in quality else []
    return " ".join([_against_scipy(quality), *of_grid])


def _against_scipy(quality: dict[str, Any]) -> str:
    labels = quality["label_agreement"]
    checked, unsolved = labels["checked"], labels.get("unsolved_rows")
    skipped = ""
    if unsolved:
        skipped = (
            f" SciPy could not solve {len(unsolved):,} row(s), which are unchecked: "
            f"{labels['unsolved_reason']}."
        )
    key = "grid_rows" if quality.get("grid", {}).get("reference") == "scipy" else "rows"
    if left := labels.get("skipped_for_time"):
        skipped += (
            f" SciPy is slow on this model, so {left:,} more were left out; "
            f"raise quality.{key} to give it longer."
        )
    if not checked and key == "grid_rows" and quality["status_counts"]["ok"]:
        return skipped.strip() or "No label was checked, since quality.grid_rows is 0."
    if not checked:
        return skipped.strip() or "No row has the status ok, so no label could be checked."
    if labels["wrong"]:
        share = f"{labels['wrong'] / checked:.1%}"
        found = f"{labels['wrong']:,} of {checked:,} labels checked ({share}) disagree with SciPy"
        if not quality["verified"]:
            return f"{found}. Verification is off; set solver.verify to true to correct them."
        return f"{found}, {_where(labels)}"
    held = f"The labels held: all {checked:,} rows simulated again with SciPy agree."
    for kind in _KINDS[1:]:
        check = quality.get(f"{kind}_agreement", {})
        if check.get("wrong"):
            found = (
                f"{held} But in {check['wrong']:,} of {check['checked']:,} rows checked, the "
                f"{kind} of {' or '.join(check['wrong_criteria'])} is off by more than "
                f"{100 * check['tolerance']:g}%"
            )
            if quality["verified"] and quality["method"] != "euler":
                return f"{found}, {_where(check)}"
            return f"{found}, as it may be with solver.verify off or with euler.{skipped}"
    if count := quality.get("gradient_agreement", {}).get("checked"):
        held += f" So did their criteria, and the gradients of the {count:,} that were differenced."
    return held + skipped


def _where(check: dict[str, Any]) -> str:
    rows = ", ".join(map(str, check["wrong_rows"][:10]))
    return (
        f"in rows {rows} (counting from 0). If the dataset was edited, delete it and run again. "
        "Otherwise the solver missed a feature of the model: lower solver.tolerance, or solver.dt "
        "if it is set."
    )
