"""Start a stage's script, so that Ctrl-C ends it quietly even while it imports its libraries.

python -m freqbound.pipeline.start RECORD SCRIPT SETTINGS LOG THREADS PATH...
"""

import contextlib
import ctypes
import gc
import os
import runpy
import signal
import sys
from pathlib import Path
from typing import NoReturn

#: How the lines of a log begin that are shown again when the run ends.
RESULT, ERROR = "Result: ", "Error: "
INTERRUPTED = "Interrupted. The same command carries on from the files that were finished."
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def _interrupt(*_: object) -> NoReturn:
    sys.stderr = sys.__stderr__  # The log, for threads that fail as their workers go.
    raise KeyboardInterrupt


def _keep_memory() -> None:
    """Spare a job the work of collecting what its imports make, and of mapping arrays afresh."""
    gc.set_threshold(100_000)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with contextlib.suppress(AttributeError, OSError, TypeError):  # Only glibc has these.
        ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 2**27)
        ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 2**25)


def main() -> None:
    record, script, settings, log = sys.argv[1:5]
    del sys.argv[:2]
    # What worker processes and native code print goes to the log, their own interrupts included.
    with contextlib.suppress(OSError):
        descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        terminal = os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")
        os.dup2(descriptor, 2)
        sys.stderr = terminal
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    _keep_memory()
    try:
        runpy.run_path(script, run_name="__main__")
    except KeyboardInterrupt:
        print(f"{ERROR}{INTERRUPTED}", file=sys.stderr, flush=True)
        os._exit(130)
    except SystemExit as end:
        if not isinstance(end.code, int):
            raise
        if end.code == 0:
            with contextlib.suppress(OSError):  # Without its record, a job only runs again.
                Path(record).write_text(settings + "\n", "utf-8")
        sys.stdout.flush()
        sys.stderr.flush()
        # Every file is closed by now, and tearing the interpreter down is a tenth of a short job.
        os._exit(end.code)


if __name__ == "__main__":
    main()
