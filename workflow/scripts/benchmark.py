"""Compare the ways to get gradients."""

from pathlib import Path

from freqbound.baselines.comparison_table import markdown
from freqbound.baselines.measure import compare_methods
from freqbound.datasets.parquet import write_frame
from freqbound.files import write_text
from freqbound.pipeline.job import Job, run


def main(job: Job, table: Path, text: Path) -> list[str]:
    results = compare_methods(job.config, job.progress)
    write_frame(results, table, job.problem, job.settings["config"])
    write_text(text, markdown(results, job.config.benchmark.points))
    return [f"Benchmark: {text}"]


if __name__ == "__main__":
    run(main)
