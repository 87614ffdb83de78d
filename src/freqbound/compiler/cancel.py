"""Let Ctrl-C stop long work. Python delivers it to the main thread alone, and never in native code.

The thread that waits for the work gets the interrupt and leaves at once. The threads that do the
work learn of it at their next `check`.
"""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from typing import Any, Self, TypeVar

T = TypeVar("T")
_POLL_S = 0.1
#: `cancelled` is the event of the `Workers` that a thread belongs to.
_thread = threading.local()


def check() -> None:
    """Raise CancelledError if nobody waits for this thread's work any more."""
    cancelled = getattr(_thread, "cancelled", None)
    if cancelled and cancelled.is_set():
        raise CancelledError


def result(future: Future[T]) -> T:
    """Wait in short spells, since on Windows a wait with no end cannot be interrupted."""
    while not (future.done() or wait([future], _POLL_S).done):
        check()
    return future.result()


class Workers:
    """Threads whose work is dropped when the `with` block ends.

    Unlike a ThreadPoolExecutor's, they hold up neither the end of the block nor Python's exit.
    """

    def __init__(self, count: int) -> None:
        self._count, self._cancelled = count, threading.Event()
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        for _ in range(self._count):
            threading.Thread(target=self._serve, name="freqbound", daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._cancelled.set()
        for _ in range(self._count):
            self._tasks.put(None)

    def submit(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        future: Future[T] = Future()
        self._tasks.put((future, work, arguments))
        return future

    def _serve(self) -> None:
        _thread.cancelled = self._cancelled
        for future, work, arguments in iter(self._tasks.get, None):
            try:
                check()
                future.set_result(work(*arguments))
            except BaseException as error:
                future.set_exception(error)
