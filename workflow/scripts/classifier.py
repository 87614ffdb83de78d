"""Run the classifier study."""

from pathlib import Path

from freqbound.datasets.parquet import write_frame
from freqbound.pipeline.job import Job, run
from freqbound.study.findings import findings
from freqbound.study.run import run_study


def main(job: Job, output: Path) -> list[str]:
    table = run_study(job.config, job.threads, job.progress)
    write_frame(table, output, job.problem, job.settings["config"])
    return [f"Classifier study: {output}. {findings(table)[0]}"]


if __name__ == "__main__":
    run(main)
