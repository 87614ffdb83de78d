"""Call a model's functions on symbols, to get its equations as expression graphs."""

import linecache
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from freqbound.errors import ModelError
from freqbound.models.definition import Model, Values, listed, named_outputs
from freqbound.models.graph import ZERO, Expr, var, walk
from freqbound.models.symbol import Symbol, condition, number

TIME = var("t")
_FOLDER = Path(__file__).parent
_LIBRARIES = ("<frozen", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))
_choices: ContextVar[dict[Expr, str] | None] = ContextVar("choices", default=None)


@dataclass(frozen=True, eq=False)
class Equations:
    """A traced model. `parameters` ends with `nominal_hz`."""

    model: Model
    states: list[Expr]
    parameters: dict[str, Expr]
    rhs: list[Expr]
    initial: list[Expr]
    outputs: dict[str, Expr]
    feasible: list[Expr]
    valid: list[Expr]
    #: The comparisons written in a `where`, with the line of each.
    choices: dict[Expr, str]


def _is_users(file: str) -> bool:
    return Path(file).parent != _FOLDER and not file.startswith(_LIBRARIES)


def _place(file: str, line: int) -> str:
    linecache.checkcache(file)
    code = linecache.getline(file, line).strip()
    shown = Path(file).relative_to(Path.cwd()) if Path(file).is_relative_to(Path.cwd()) else file
    return f"{shown}, line {line}" + (f" (`{code}`)" if code else "")


def definition_of(function: Any) -> str:
    code = getattr(function, "__code__", None)
    return _place(code.co_filename, code.co_firstlineno) if code else repr(function)


def note_choice(test: Expr) -> None:
    """Remember which line wrote `test`, in case it turns out to cause a jump."""
    choices = _choices.get()
    if choices is not None:
        caller = sys._getframe(2)
        for node in walk([test], lambda node: not node.is_condition):
            if node.op in ("gt", "ge"):
                choices.setdefault(node, _place(caller.f_code.co_filename, caller.f_lineno))


@contextmanager
def blame(fallback: str) -> Iterator[None]:
    """Report any failure inside as a ModelError at the user's own line, or else at `fallback`."""
    try:
        yield
    except SyntaxError as error:
        place = _place(error.filename or fallback, error.lineno or 1)
        raise ModelError(f"{place}: {error.msg}. Correct the syntax.") from None
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if _is_users(f.filename)]
        place = _place(frames[-1].filename, frames[-1].lineno or 1) if frames else fallback
        if isinstance(error, ModelError):
            raise ModelError(f"{place}: {error}") from None
        hint = "Correct this line."
        if "Symbol" in str(error):
            hint = "Only arithmetic and freqbound's own functions work on states and parameters."
        raise ModelError(f"{place}: {type(error).__name__}: {error}. {hint}") from None


def trace(model: Model) -> Equations:
    states = {name: var(f"x.{name}") for name in model.states}
    parameters = {name: var(f"p.{name}") for name in (*model.parameters, "nominal_hz")}
    x = Values("state", {name: Symbol(node) for name, node in states.items()})
    p = Values("parameter", {name: Symbol(node) for name, node in parameters.items()})

    def per_state(function: Callable[..., Any], what: str, *args: Any) -> list[Expr]:
        with blame(definition_of(function)):
            return [number(value) for value in listed(function(*args), model.states, what)]

    def conditions(function: Callable[..., Any] | None, *args: Any) -> list[Expr]:
        if function is None:
            return []
        with blame(definition_of(function)):
            result = function(*args)
            tests = result if isinstance(result, list | tuple) else [result]
            return [condition(test) for test in tests]

    choices: dict[Expr, str] = {}
    token = _choices.set(choices)
    try:
        rhs = per_state(model.rhs, "derivative", Symbol(TIME), x, p)
    finally:
        _choices.reset(token)
    with blame(definition_of(model.frequency)):
        outputs = {k: number(v) for k, v in named_outputs(model.frequency(x, p)).items()}
    initial = per_state(model.initial, "value", p) if model.initial else [ZERO] * len(states)
    feasible, valid = conditions(model.feasible, p), conditions(model.valid, x, p)
    return Equations(
        model, list(states.values()), parameters, rhs, initial, outputs, feasible, valid, choices
    )
