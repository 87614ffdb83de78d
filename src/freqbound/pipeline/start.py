"""Start a stage's script, so that Ctrl-C ends it quietly even while it imports its libraries.

python -m freqbound.pipeline.start SCRIPT SETTINGS LOG THREADS PATH...
"""

import contextlib
import os
import runpy
import signal
import sys
from typing import NoReturn

#: How the lines of a log begin that are shown again when the run ends.
RESULT, ERROR = "Result: ", "Error: "
INTERRUPTED = "Interrupted. The same command carries on from the files that were finished."


def _interrupt(*_: object) -> NoReturn:
    sys.stderr = sys.__stderr__  # The log, for threads that fail as their workers go.
    raise KeyboardInterrupt


def main() -> None:
    del sys.argv[0]
    script, _, log = sys.argv[:3]
    # What worker processes and native code print goes to the log, their own interrupts included.
    with contextlib.suppress(OSError):
        descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        terminal = os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")
        os.dup2(descriptor, 2)
        sys.stderr = terminal
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        runpy.run_path(script, run_name="__main__")
    except KeyboardInterrupt:
        print(f"{ERROR}{INTERRUPTED}", file=sys.stderr, flush=True)
        os._exit(130)


if __name__ == "__main__":
    main()
