"""Remember the configs of recent calls, since an optimiser makes thousands with the same one."""

import copy
from typing import Any, NamedTuple

from freqbound.config import Config, ConfigSource, combine
from freqbound.locks import fork_safe_lock
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve

_KEPT = 16
#: pydantic builds its validators on first use, under a lock that a fork must not find held.
_lock = fork_safe_lock()


class _Entry(NamedTuple):
    #: Holding the source keeps its `id` from going to another object.
    source: Any
    content: Any
    problem: Problem


_recent: dict[int, _Entry] = {}


def _content(source: ConfigSource | Problem) -> Any:
    """All that a caller can change in `source` and so change a simulation; None if unknown."""
    if isinstance(source, Config) and source.model.grid is None and source.model.fleet is None:
        return source.model.parameters, source.contingencies
    return repr(source) if source is None or type(source) is dict else None


def problem_of(source: ConfigSource | Problem) -> Problem:
    """What `resolve` gives, without checking and serialising an unchanged config again."""
    content, entry = _content(source), _recent.get(id(source))
    if entry and entry.content == content:
        problem = entry.problem
        if problem.loaded.is_current(problem.config.model.name):
            return problem
    with _lock:
        checked = source if isinstance(source, Problem) else combine(source)
    problem = resolve(checked)
    if content is not None:
        if len(_recent) >= _KEPT:
            _recent.clear()
        if not isinstance(content, str):  # A distribution cannot change, and so needs no copy.
            content = dict(content[0]), copy.deepcopy(content[1])
        _recent[id(source)] = _Entry(source, content, problem)
    return problem
