"""The last lines of a run: what was made and where, or what went wrong."""

import time
from pathlib import Path

from freqbound.pipeline.start import ERROR, RESULT

_MOST_ERRORS = 10


class Closing:
    """Collects what this run's jobs wrote in their logs."""

    def __init__(self, results: str) -> None:
        self._logs, self._began = Path(results) / "logs", time.time()

    def _lines(self, prefix: str, pattern: str) -> list[str]:
        logs = sorted((log.stat().st_mtime, log) for log in self._logs.glob(pattern))
        texts = (log.read_text("utf-8", "replace") for at, log in logs if at >= self._began)
        lines = (line for text in texts for line in text.splitlines())
        return list(dict.fromkeys(x.removeprefix(prefix) for x in lines if x.startswith(prefix)))

    def success(self) -> str:
        return "\n".join(["", *self._lines(RESULT, "*.log"), f"Logs: {self._logs}"])

    def failure(self) -> str:
        errors = self._lines(ERROR, "**/*.log")
        more = [f"... and {len(errors) - _MOST_ERRORS} more."] * (len(errors) > _MOST_ERRORS)
        heading = f"The run stopped. Finished files are kept, and the logs are in {self._logs}."
        return "\n".join(["", heading, *errors[:_MOST_ERRORS], *more])
