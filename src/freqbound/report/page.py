"""Fill the page with what a run's files say."""

import base64
import json
import tempfile
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml

from freqbound import __version__
from freqbound.baselines.comparison_table import caption, readable
from freqbound.datasets.columns import COLUMNS, describe, gradient_column
from freqbound.datasets.parquet import read_metadata, reading
from freqbound.datasets.quality import verdict
from freqbound.pipeline.bundle import bundle
from freqbound.report import opening
from freqbound.report.grid import grid_sections
from freqbound.simulation.problem import Problem
from freqbound.study.binding import boundary_rows, causes, groups, read_rows
from freqbound.study.findings import details, findings, method, overview, percent

_MOST_PARAMETERS = 12
#: A parameter has a direction if this share of its effect goes one way.
_ONE_WAY = 0.8


def _percent(share: float | None) -> str:
    return "none to measure" if share is None else f"{100 * share:.3g}%"


def _agreement(check: dict[str, Any] | None) -> str:
    if not check or not check["checked"]:
        return "none checked"
    return (
        f"{check['wrong']:,} of {check['checked']:,} rows checked are off by more than "
        f"{_percent(check['tolerance'])}"
    )


def _quality_rows(quality: dict[str, Any]) -> list[tuple[str, str]]:
    distance, coverage = quality["distance_to_limit"], quality["coverage"]
    agreement, missing = quality["label_agreement"], "no boundary rows to measure"
    statuses = (f"{count:,} {name}" for name, count in quality["status_counts"].items() if count)
    return [
        ("Rows by status", ", ".join(statuses)),
        ("Checked against", agreement["reference"]),
        ("Labels", f"{agreement['wrong']:,} wrong of {agreement['checked']:,} checked"),
        ("Largest error in their margins", f"{agreement['largest_margin_error']:.1e}"),
        ("Criteria", _agreement(quality.get("value_agreement"))),
        ("Gradients", _agreement(quality.get("gradient_agreement"))),
        ("Unstable seeds", _percent(quality["balance"]["seed_unstable_share"])),
        ("Unstable boundary rows", _percent(quality["balance"]["boundary_unstable_share"])),
        (
            "Distance to the limit",
            f"median {_percent(distance['median'])}, largest {_percent(distance['max'])}"
            if distance
            else missing,
        ),
        *(
            [("Rows beside a cliff", f"{cliffs:,}")]
            if (cliffs := quality.get("cliff_rows"))
            else []
        ),
        (
            "Coverage",
            f"{_percent(coverage['share_within_radius'])} of {coverage['probes']:,} fresh points "
            f"near a limit have a boundary row within {coverage['radius']} standard deviations"
            if coverage
            else "no boundary rows, or no fresh point near a limit, to measure",
        ),
        ("Duplicate rows", f"{quality['duplicates']:,}"),
    ]


def _grid_rows(check: dict[str, Any]) -> list[list[str]]:
    """Each criterion as it is written and as the other solver gives it."""
    sides = ("reduced", "andes") if opening.by_andes(check) else ("written", "checked")

    def both(row: dict[str, Any], name: str) -> str:
        values = ((row[side] or {}).get(name) for side in sides)
        return " / ".join("n/a" if value is None else f"{value:.3f}" for value in values)

    return [
        [
            f"{row['contingency']}, {row['role']} {row['seed_id']}",
            *(both(row, name) for name in ("nadir_hz", "rocof_hz_s", "steady_state_hz")),
        ]
        for row in check["rows"]
    ]


def _binding(problem: Problem, dataset: Path) -> dict[str, list[tuple[str, float, str, str]]]:
    """For each kind of cause, its bars: a name, a length, a figure and a remark."""
    boundary = boundary_rows(read_rows(problem, dataset))
    return {
        title: [
            (
                group.name,
                group.share,
                percent(group.share),
                "; ".join(
                    [f"where {opening.listed(group.where, '')}"] * bool(group.where)
                    + [f"{percent(group.cliffs)} beside a cliff"] * (group.cliffs > 0)
                ),
            )
            for group in groups(problem, boundary, names)
        ]
        for title, names in causes(boundary).items()
    }


def _influence(table: pd.DataFrame) -> list[tuple[str, float, str, str]]:
    def direction(harms: float) -> str:
        if pd.isna(harms):
            return "no effect seen"
        if harms >= _ONE_WAY:
            return "more is less stable"
        return "more is more stable" if harms <= 1 - _ONE_WAY else "either way"

    longest = table["flips"].max()
    return [
        (name, flips / longest if flips > 0 else 0.0, percent(flips), direction(harms))
        for name, flips, harms in table[["parameter", "flips", "harms"]].itertuples(index=False)
    ]


def _columns(problem: Problem, names: list[str]) -> list[tuple[str, str, str]]:
    plain = {name: (unit, text.replace("`", "")) for name, (unit, text) in COLUMNS.items()}
    described = describe(problem) | plain
    rows = [
        (name, *described.get(name, ("", "Carried over from the seeds file."))) for name in names
    ]
    if len(problem.sampled) <= _MOST_PARAMETERS:
        return rows
    # With many parameters, a row stands for all of a criterion's gradients.
    slopes = {gradient_column(c, name) for c in problem.criterion_names for name in problem.sampled}
    folded = [
        (
            gradient_column(c, "…"),
            f"({COLUMNS[c][0]})/its unit",
            f"Change of {c} with each parameter.",
        )
        for c in problem.criterion_names
    ]
    return [row for row in rows if row[0] not in slopes] + folded * bool(slopes & set(names))


def _figure(path: Path) -> dict[str, str]:
    # The captions are those of `snakemake --report`.
    text = (bundle() / "workflow" / "report" / f"{path.stem}.rst").read_text("utf-8")
    return {"caption": text.strip(), "png": base64.b64encode(path.read_bytes()).decode()}


def _grid_figure(check: dict[str, Any]) -> dict[str, str]:
    from freqbound.figures.grid_check import plot_grid_check  # Only grids wait for matplotlib.

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "grid_check.png"
        plot_grid_check(check, path)
        return _figure(path)


def render(
    problem: Problem,
    config: dict[str, Any],
    seeds: Path,
    dataset: Path,
    summary: Path,
    quality: Path,
    classifier: Path,
    benchmark: Path,
    influence: Path,
    *outputs: Path,
) -> str:
    """One self-contained page. `config` is the part of the config that the run depends on.

    `outputs` are the figures, and then a grid's tables of units and of buses.
    """
    figures, tables = ([x for x in outputs if x.suffix == kind] for kind in (".png", ".parquet"))
    checks, made = json.loads(quality.read_bytes()), json.loads(summary.read_bytes())
    study, methods = pd.read_parquet(classifier), pd.read_parquet(benchmark)
    pictures, grid = {path.stem: _figure(path) for path in figures}, checks.get("grid")
    if grid:
        pictures["grid_check"] = _grid_figure(grid)
    limits = zip(problem.criterion_names, problem.limits, strict=True)
    with reading(dataset) as file:
        names = file.schema_arrow.names
    template = jinja2.Template(
        Path(__file__).with_suffix(".html").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return template.render(
        config=problem.config,
        version=__version__,
        title=opening.title(problem),
        simulated=opening.simulated(problem, made),
        checked=opening.checked(checks),
        cases=list(problem.cases) if problem.config.contingencies else [],
        limits=[f"{name} ≤ {limit:g}" for name, limit in limits if limit < float("inf")],
        summary=made,
        notes=read_metadata(seeds).get("notes", []),
        verdict=verdict({key: value for key, value in checks.items() if key != "grid"}),
        model_notes=problem.tables.notes if problem.tables else [],
        system=grid_sections(problem, *tables) if tables else None,
        grid=grid,
        by_andes=bool(grid) and opening.by_andes(grid),
        grid_rows=_grid_rows(grid) if grid else [],
        quality=_quality_rows(checks),
        findings=findings(study),
        method=method(study),
        study=overview(study),
        details=details(study),
        binding=_binding(problem, dataset),
        influence=_influence(pd.read_parquet(influence)),
        by_gradients=problem.tables is not None,
        most_parameters=_MOST_PARAMETERS,
        benchmark=readable(methods),
        benchmark_caption=caption(methods, problem.config.benchmark.points),
        figures=pictures,
        columns=_columns(problem, names),
        column_count=len(names),
        yaml=yaml.safe_dump(
            problem.config.plain(*config),
            sort_keys=False,
            default_flow_style=None,
            allow_unicode=True,
            width=72,
        ),
    )
