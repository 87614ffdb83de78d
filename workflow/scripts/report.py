"""Write report.html."""

from pathlib import Path

from freqbound.files import write_text
from freqbound.pipeline.job import Job, run
from freqbound.report.page import render


def main(job: Job, page: Path, *inputs: Path) -> list[str]:
    write_text(page, render(job.problem, job.settings["config"], *inputs))
    return [f"Report: {page}"]


if __name__ == "__main__":
    run(main)
