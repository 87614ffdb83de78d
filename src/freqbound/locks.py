"""Locks that a forked child can still take.

A child has only the thread that forked, so a lock that another thread held would never be released
there, and the work under it would stay half done. A fork therefore waits for that work to end.
"""

import _imp
import concurrent.futures.thread
import contextlib
import functools
import logging
import os
import sys
import threading
import time
from _thread import RLock
from collections.abc import Iterator
from types import FrameType

#: These take locks of their own before a fork. Python runs the last hook first, so importing them
#: here lets the other threads use those locks for as long as a fork waits.
_EARLIER_HOOKS = logging, concurrent.futures.thread
_POLL_S = 0.002
#: Importing torch from a cold disk can take this long. A fork goes ahead after it.
_LONGEST_IMPORT_S = 60

_locks: list[RLock] = []
#: `held` has what the forking thread took before the fork, and releases after it.
_forking = threading.local()


def fork_safe_lock() -> RLock:
    """A re-entrant lock that no other thread holds at a fork. Make it once, at a module's top."""
    lock = RLock()
    _locks.append(lock)
    return lock


def _packages(frame: FrameType | None) -> Iterator[str]:
    """The package of each function on a thread's stack, innermost first."""
    while frame:
        yield str(frame.f_globals.get("__name__")).partition(".")[0]
        frame = frame.f_back


def _another_thread_imports() -> bool:
    """Whether freqbound is importing there, which holds Python's own lock on that module."""
    for thread, frame in sys._current_frames().items():
        stack = _packages(frame)
        importing = any(package in ("importlib", "_frozen_importlib") for package in stack)
        # What is left of `stack` are the callers of the import.
        if (
            importing
            and thread != threading.get_ident()
            and {"freqbound", "lazy_loader"} & {*stack}
        ):
            return True
    return False


def _before_fork() -> None:
    """Take every lock or none, since holding some while waiting for others could deadlock."""
    deadline = time.monotonic() + _LONGEST_IMPORT_S
    while True:
        with contextlib.ExitStack() as held:
            _imp.acquire_lock()  # No import can start while this is held.
            held.callback(_imp.release_lock)
            free = time.monotonic() > deadline or not _another_thread_imports()
            for lock in _locks:
                if free := free and lock.acquire(blocking=False):
                    held.callback(lock.release)
            if free:
                _forking.held = held.pop_all()
                return
        time.sleep(_POLL_S)


def _after_fork() -> None:
    vars(_forking).pop("held", contextlib.ExitStack()).close()


def _in_child() -> None:
    _after_fork()
    if sys.version_info < (3, 12):  # Until then, each cached_property has a lock of its own.
        modules = [m for name, m in list(sys.modules.items()) if name.startswith("freqbound.")]
        for kind in {v for m in modules for v in vars(m).values() if isinstance(v, type)}:
            for member in vars(kind).values():
                if isinstance(member, functools.cached_property):
                    vars(member)["lock"] = RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
