"""Fill the page with what a run's files say."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml

from freqbound import __version__
from freqbound.baselines.comparison_table import caption, readable
from freqbound.datasets.columns import COLUMNS, describe
from freqbound.datasets.parquet import reading
from freqbound.datasets.quality import verdict
from freqbound.pipeline.bundle import bundle
from freqbound.simulation.problem import Problem
from freqbound.study.findings import findings, overview


def _percent(share: float | None) -> str:
    return "none to measure" if share is None else f"{100 * share:.3g}%"


def _quality_rows(quality: dict[str, Any]) -> list[tuple[str, str]]:
    distance, coverage = quality["distance_to_limit"], quality["coverage"]
    agreement, missing = quality["label_agreement"], "no boundary rows to measure"
    statuses = (f"{count:,} {name}" for name, count in quality["status_counts"].items() if count)
    binding = (f"{name} {_percent(share)}" for name, share in quality["binding_share"].items())
    return [
        ("Rows by status", ", ".join(statuses)),
        ("Labels checked", f"{agreement['checked']:,}, against {agreement['reference']}"),
        ("Wrong labels among them", f"{agreement['wrong']:,}"),
        ("Largest error in their margins", f"{agreement['largest_margin_error']:.1e}"),
        ("Unstable seeds", _percent(quality["balance"]["seed_unstable_share"])),
        ("Unstable boundary rows", _percent(quality["balance"]["boundary_unstable_share"])),
        (
            "Distance to the limit",
            f"median {_percent(distance['median'])}, largest {_percent(distance['max'])}"
            if distance
            else missing,
        ),
        ("Binding criterion", ", ".join(binding) or missing),
        (
            "Coverage",
            f"{_percent(coverage['share_within_radius'])} of {coverage['probes']:,} fresh points "
            f"near a limit have a boundary row within {coverage['radius']} standard deviations"
            if coverage
            else "no boundary rows, or no fresh point near a limit, to measure",
        ),
        ("Duplicate rows", f"{quality['duplicates']:,}"),
    ]


def _columns(problem: Problem, dataset: Path) -> list[tuple[str, ...]]:
    plain = {name: (unit, text.replace("`", "")) for name, (unit, text) in COLUMNS.items()}
    described = describe(problem) | plain
    with reading(dataset) as file:
        names = file.schema_arrow.names
    return [
        (name, *described.get(name, ("", "Carried over from the seeds file."))) for name in names
    ]


def _figure(path: Path) -> dict[str, str]:
    # The captions are those of `snakemake --report`.
    text = (bundle() / "workflow" / "report" / f"{path.stem}.rst").read_text("utf-8")
    return {"caption": text.strip(), "png": base64.b64encode(path.read_bytes()).decode()}


def render(
    problem: Problem,
    config: dict[str, Any],
    dataset: Path,
    summary: Path,
    quality: Path,
    classifier: Path,
    benchmark: Path,
    *figures: Path,
) -> str:
    """One self-contained page. `config` is the part of the config that the run depends on."""
    checks = json.loads(quality.read_bytes())
    study, methods = pd.read_parquet(classifier), pd.read_parquet(benchmark)
    limits = zip(problem.criterion_names, problem.limits, strict=True)
    template = jinja2.Template(
        Path(__file__).with_suffix(".html").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return template.render(
        config=problem.config,
        version=__version__,
        sampled=list(problem.sampled),
        limits=[f"{name} ≤ {limit:g}" for name, limit in limits if limit < float("inf")],
        summary=json.loads(summary.read_bytes()),
        verdict=verdict(checks),
        quality=_quality_rows(checks),
        findings=findings(study),
        study=overview(study),
        benchmark=readable(methods),
        benchmark_caption=caption(methods, problem.config.benchmark.points),
        figures=[_figure(path) for path in figures],
        columns=_columns(problem, dataset),
        yaml=yaml.safe_dump(
            problem.config.plain(*config),
            sort_keys=False,
            default_flow_style=None,
            allow_unicode=True,
            width=72,
        ),
    )
