"""Check a written dataset: its make-up in full, and a sample of its labels against SciPy."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from freqbound.datasets.columns import STATUSES
from freqbound.datasets.parquet import FilePath, reading, row_groups, spread_rows
from freqbound.errors import DataError
from freqbound.files import write_json
from freqbound.sampling.seeds import draw
from freqbound.simulation.problem import Problem
from freqbound.simulation.reference import RTOL, reference_criteria
from freqbound.simulation.solver import Solver

#: SciPy cannot tell the side of a margin smaller than this.
_RESOLUTION = 1e-10
_HASHES_AT_ONCE = 20_000_000
_SPREAD_ROWS, _PROBES, _PROBE_STREAM = 200_000, 20_000, 2**20
_NEAR, _COVERED = 0.01, 0.5


def assess(problem: Problem, dataset: FilePath, progress: Callable[[str], None]) -> dict[str, Any]:
    """The content of quality.json."""
    counts, chosen = _scan(problem, dataset)
    agreement = _agreement(problem, chosen, progress)
    names = list(problem.sampled)
    spread = spread_rows(dataset, _SPREAD_ROWS, ["seed_id", "role", "status", "margin", *names])
    boundary = spread.to_pandas().query("role == 'boundary' and status == 'ok'")
    distances = boundary["margin"].abs()

    def shares(group: str) -> dict[str, float]:
        total = counts[group].total()
        return {str(key): count / total for key, count in sorted(counts[group].items())}

    seeds, solves = counts["role"]["seed"], counts["sums"]["solves"]
    return {
        "passed": not (problem.config.solver.verify and agreement["wrong"]),
        "verified": problem.config.solver.verify,
        "rows": counts["role"].total(),
        "seeds": seeds,
        "label_agreement": agreement,
        "status_counts": {status: counts["status"][status] for status in STATUSES},
        "balance": {
            f"{role}_unstable_share": shares(role).get("1", 0.0) if counts[role] else None
            for role in ("seed", "boundary")
        },
        "distance_to_limit": _quantiles(distances.to_numpy()),
        "duplicates": _duplicates(names, dataset),
        "binding_share": shares("binding"),
        "coverage": _coverage(problem, boundary[names].to_numpy()),
        "solves": {"total": solves, "per_seed": solves / seeds},
    }


def _scan(problem: Problem, dataset: FilePath) -> tuple[dict[str, Counter[Any]], pd.DataFrame]:
    """Count every row, and choose the `ok` rows to simulate again.

    Three quarters are random. The rest are the likeliest to be wrong: any whose label
    contradicts its margin, then those nearest a limit.
    """
    counts: dict[str, Counter[Any]] = {
        name: Counter() for name in ("role", "status", "seed", "boundary", "binding", "sums")
    }
    wanted, rng = problem.config.quality.rows, np.random.default_rng(problem.config.random_seed)
    columns = ["seed_id", "role", "status", "label", "margin", "binding", "solves"]
    random: list[pd.DataFrame] = []
    risky: list[pd.DataFrame] = []
    first = 0
    for table in row_groups(dataset, [*columns, *problem.sampled]):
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
        agrees = (ok["margin"] > 0) == (ok["label"] == 1)
        ok = ok.assign(_luck=rng.random(len(ok)), _safety=ok["margin"].abs().where(agrees, -1))
        random = [pd.concat([*random, ok.nsmallest(wanted, "_luck")]).nsmallest(wanted, "_luck")]
        risky = [
            pd.concat([*risky, ok.nsmallest(wanted, "_safety")]).nsmallest(
                max(1, wanted // 4), "_safety"
            )
        ]
    chosen = pd.concat([random[0].head(wanted - len(risky[0])), *risky, *random])
    chosen["_random"] = np.arange(len(chosen)) < min(wanted - len(risky[0]), len(random[0]))
    return counts, chosen[~chosen.index.duplicated()].head(wanted)


def _agreement(
    problem: Problem, chosen: pd.DataFrame, progress: Callable[[str], None]
) -> dict[str, Any]:
    margins = np.empty(len(chosen))
    for index, point in enumerate(chosen[list(problem.sampled)].to_numpy()):
        margins[index] = np.max(reference_criteria(problem, point) / problem.limits) - 1
        progress(f"{index + 1} of {len(chosen)} rows simulated with SciPy")
    wrong = (~(margins <= 0) != (chosen["label"] == 1).to_numpy(bool)) & ~(
        abs(margins) < _RESOLUTION
    )
    errors = abs(margins - chosen["margin"].to_numpy())
    at_random = wrong[chosen["_random"].to_numpy()]
    return {
        "reference": f"SciPy DOP853, rtol {RTOL:g}",
        "checked": len(chosen),
        "wrong": int(wrong.sum()),
        "rate": float(1 - wrong.mean()) if len(chosen) else None,
        "rate_in_random_rows": float(1 - at_random.mean()) if at_random.size else None,
        "largest_margin_error": float(np.fmax.reduce(errors, initial=0.0)),
        "wrong_rows": sorted(chosen.index[wrong].tolist()),
    }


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
    probes = draw(problem, 0, _PROBES, _PROBE_STREAM)
    probes = probes[:, abs(Solver(problem).solve(probes, False).margin(problem.limits)) < _NEAR]
    if not (probes.size and boundary.size):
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
    """Write the assessment and return its verdict, or raise it if a checked label is wrong."""
    quality, failed = assess(problem, dataset, progress), path.with_suffix(".failed.json")
    if not quality["passed"]:
        # Snakemake deletes a failed rule's outputs, so the evidence goes beside them.
        write_json(failed, quality)
        raise DataError(f"{dataset}: {verdict(quality)} The figures are in {failed}.")
    write_json(path, quality)
    failed.unlink(missing_ok=True)
    return verdict(quality)


def verdict(quality: dict[str, Any]) -> str:
    """One sentence on whether the labels held."""
    agreement = quality["label_agreement"]
    checked, wrong = agreement["checked"], agreement["wrong"]
    if not checked:
        return "No row has the status ok, so no label could be checked."
    if not wrong:
        return f"The labels held: all {checked:,} rows simulated again with SciPy agree."
    found = f"{wrong:,} of {checked:,} labels checked ({wrong / checked:.1%}) disagree with SciPy"
    if not quality["verified"]:
        return f"{found}. Verification is off; set solver.verify to true to correct them."
    rows = ", ".join(map(str, agreement["wrong_rows"][:10]))
    return (
        f"{found}, in rows {rows} (counting from 0). If the dataset was edited, delete it and run "
        "again. Otherwise the model has a feature shorter than the step: lower solver.dt."
    )
