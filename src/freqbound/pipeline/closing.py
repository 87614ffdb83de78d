"""The last lines of a run: what was made and where, or what went wrong."""

import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from freqbound.pipeline import storage
from freqbound.pipeline.host import Host, is_ours
from freqbound.pipeline.start import ERROR, RESULT

_MOST_ERRORS = 10


class Closing:
    """Collects what this run's jobs wrote in their logs."""

    def __init__(self, host: Host, results: str, notes: Sequence[str] = ()) -> None:
        self._host, self._logs, self._began = host, f"{results}/logs", time.time()
        #: What the model leaves out is said on every run, whichever jobs it has.
        self._notes = ["Left out of the model, held or changed:"] * bool(notes)
        self._notes += [f"  {note}" for note in notes]

    def _lines(self, prefix: str, jobs: Iterable[Any]) -> list[str]:
        lines = []
        for job in sorted(jobs, key=lambda job: storage.modified(job.log[0])):
            text = storage.read(job.log[0], reuse=True) or ""
            lines += [x.removeprefix(prefix) for x in text.splitlines() if x.startswith(prefix)]
        return [self._host.as_stored(line) for line in dict.fromkeys(lines)]

    def success(self) -> str:
        # Batches have nothing to say, and may be many.
        jobs = (job for job in self._host.jobs(finished=True) if not job.wildcards_dict)
        return "\n".join(["", *self._notes, *self._lines(RESULT, jobs), f"Logs: {self._folder()}"])

    def failure(self) -> str:
        unfinished = self._host.jobs(finished=False)
        tried = [job for job in unfinished if storage.modified(job.log[0]) >= int(self._began)]
        for record in (Path(log) for job in tried for log in job.log[1:2] if is_ours(job.rule)):
            record.unlink(missing_ok=True)  # Snakemake leaves an empty one for a job that failed.
        errors = self._lines(ERROR, tried)
        more = [f"... and {len(errors) - _MOST_ERRORS} more."] * (len(errors) > _MOST_ERRORS)
        heading = f"The run stopped. Finished files are kept, and the logs are in {self._folder()}."
        return "\n".join(["", *self._notes, heading, *errors[:_MOST_ERRORS], *more])

    def _folder(self) -> str:
        return self._host.stored_path(self._logs)
