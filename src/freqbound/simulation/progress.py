"""Show how far a long call has come, at a terminal only."""

import os
import sys
import time

#: A call that ends sooner shows nothing.
_QUIET_S = 2.0
_REFRESH_S = 0.2


def at_terminal() -> bool:
    """FREQBOUND_PROGRESS=0 turns the line off."""
    try:
        return bool(sys.stderr.isatty()) and os.environ.get("FREQBOUND_PROGRESS") != "0"
    except (AttributeError, ValueError):  # There is no stream, or it is closed.
        return False


class ProgressLine:
    """One line on standard error that is written over, and wiped by `close`."""

    def __init__(self, name: str, total: int) -> None:
        self._name, self._total, self._began = name, total, time.monotonic()
        self._due, self._width = self._began + _QUIET_S, 0

    def show(self, done: int) -> None:
        now = time.monotonic()
        if now >= self._due and done < self._total:
            left = (now - self._began) * (self._total - done) / done
            text = f"{self._name}: {done:,} of {self._total:,} points, about {left:,.0f} s left"
            self._write(text.ljust(self._width))
            self._due, self._width = now + _REFRESH_S, max(self._width, len(text))

    def close(self) -> None:
        if self._width:
            self._write(" " * self._width + "\r")

    def _write(self, text: str) -> None:
        print(f"\r{text}", end="", file=sys.stderr, flush=True)
