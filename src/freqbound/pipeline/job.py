"""Run one stage's script: read its arguments, keep its log, and show errors without a traceback.

python script.py SETTINGS LOG THREADS PATH...
"""

import contextlib
import json
import sys
import time
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NoReturn

from freqbound.config import Config, combine
from freqbound.errors import FreqboundError
from freqbound.pipeline.start import ERROR, RESULT
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve

_PROGRESS_S = 5.0


class Job:
    """A script's view of its run. The config holds only the keys that its rule declares."""

    def __init__(self, settings: str, log: Path, threads: int) -> None:
        self.settings: dict[str, Any] = json.loads(settings)
        self.threads = threads
        self._log, self._shown = log, time.monotonic()

    @property
    def config(self) -> Config:
        return combine(self.settings["config"])

    @property
    def problem(self) -> Problem:
        return resolve(self.config)

    def log(self, text: str, prefix: str = "") -> None:
        # A full disk must not hide the message that says so.
        with contextlib.suppress(OSError), self._log.open("a", encoding="utf-8") as file:
            file.writelines(f"{prefix}{line}\n" for line in text.splitlines())

    def progress(self, text: str) -> None:
        """Show `text`, unless something was shown in the last few seconds."""
        if time.monotonic() - self._shown > _PROGRESS_S:
            self._shown = time.monotonic()
            self.log(text)
            print(f"{self._log.stem}: {text}", file=sys.stderr, flush=True)


def run(main: Callable[..., Iterable[str] | None]) -> NoReturn:
    """Call `main(job, *paths)`. The sentences that it returns are shown when the run ends."""
    settings, log, threads, *paths = sys.argv[1:]
    job, status = Job(settings, Path(log), int(threads)), 1
    job.log(f"Started on {threads} thread(s) with {settings}")
    try:
        for sentence in main(job, *map(Path, paths)) or ():
            job.log(sentence, RESULT)
        job.log(f"Finished in {time.process_time():.2f} s of processor time.")
        status = 0
    except FreqboundError as error:
        job.log(str(error), ERROR)
        print(f"{ERROR}{error}", file=sys.stderr)
    except Exception as error:
        job.log(traceback.format_exc())
        job.log(f"freqbound itself failed with {error!r}. The details are in {log}.", ERROR)
    sys.exit(status)
