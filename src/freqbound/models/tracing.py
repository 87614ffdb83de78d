"""Call a model's functions on symbols, to get its equations as expression graphs."""

import linecache
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from freqbound.errors import ModelError
from freqbound.models.declarations import Declarations
from freqbound.models.definition import Model, listed, named_outputs
from freqbound.models.symbol import Symbol, condition, number
from freqbound.symbolic.graph import FALSE, ZERO, Expr, var, walk

TIME = var("t")
_OURS = (Path(__file__).parent, Path(__file__).parents[1] / "blocks")
_LIBRARIES = ("<frozen", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))


@dataclass
class _Notes:
    """What the functions that a model calls have to say about it."""

    declared: Declarations
    in_rhs: bool = False
    places: dict[Expr, str] = field(default_factory=dict)


_notes: ContextVar[_Notes | None] = ContextVar("notes", default=None)


@dataclass(frozen=True, eq=False)
class Equations:
    """A traced model. `parameters` ends with `nominal_hz`."""

    #: It also names the states and parameters that blocks added, so it is not for tracing again.
    model: Model
    states: list[Expr]
    parameters: dict[str, Expr]
    rhs: list[Expr]
    initial: list[Expr]
    outputs: dict[str, Expr]
    feasible: list[Expr]
    valid: list[Expr]
    trusted: list[Expr]
    #: The line that wrote each control, comparison in a `where`, and long table with steps.
    places: dict[Expr, str]


def _is_users(frame: traceback.FrameSummary) -> bool:
    file = frame.filename
    if (file, frame.name) == ("<string>", "__init__"):  # Python writes it for a dataclass.
        return False
    return Path(file).parent not in _OURS and not file.startswith(_LIBRARIES)


def _place(file: str, line: int) -> str:
    linecache.checkcache(file)
    code = linecache.getline(file, line).strip()
    shown = Path(file).relative_to(Path.cwd()) if Path(file).is_relative_to(Path.cwd()) else file
    return f"{shown}, line {line}" + (f" (`{code}`)" if code else "")


def definition_of(function: Any) -> str:
    code = getattr(function, "__code__", None)
    return _place(code.co_filename, code.co_firstlineno) if code else repr(function)


def is_tracing() -> bool:
    return _notes.get() is not None


def is_constant(value: Expr) -> bool:
    """Whether it is made from numbers and parameters alone."""
    return all(node.op != "var" or node.data.startswith("p.") for node in walk([value]))


def _caller() -> str:
    frame = sys._getframe(1)
    while frame.f_back and Path(frame.f_code.co_filename).parent in _OURS:
        frame = frame.f_back
    return _place(frame.f_code.co_filename, frame.f_lineno)


def note_place(node: Expr) -> None:
    """Remember which line wrote `node`, for messages about it."""
    if notes := _notes.get():
        notes.places.setdefault(node, _caller())


def note_choice(test: Expr) -> None:
    """Remember which line wrote each comparison in `test`."""
    for node in walk([test], lambda node: not node.is_condition):
        if node.op in ("gt", "ge"):
            note_place(node)


def _notes_of_rhs(name: str) -> _Notes:
    notes = _notes.get()
    if not (notes and notes.in_rhs):
        raise ModelError(
            f"{name} remembers the past, so it works only inside a model's rhs, "
            "when freqbound simulates it."
        )
    return notes


def note_control(node: Expr, name: str) -> Expr:
    """Remember which line wrote the control `node`, and return it."""
    _notes_of_rhs(name).places.setdefault(node, _caller())
    return node


def declarations(name: str) -> Declarations:
    """Where the block `name` adds its states and parameters."""
    return _notes_of_rhs(name).declared


def require(test: Expr, message: str) -> None:
    """Make the parameters that fail `test` infeasible, or raise `message` if all of them do."""
    if (notes := _notes.get()) and is_constant(test):
        notes.declared.require(test, message)
    elif test is FALSE:
        raise ModelError(message)


@contextmanager
def blame(fallback: str) -> Iterator[None]:
    """Report any failure inside as a ModelError at the user's own line, or else at `fallback`."""
    try:
        yield
    except SyntaxError as error:
        place = _place(error.filename or fallback, error.lineno or 1)
        raise ModelError(f"{place}: {error.msg}. Correct the syntax.") from None
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if _is_users(f)]
        place = _place(frames[-1].filename, frames[-1].lineno or 1) if frames else fallback
        if isinstance(error, ModelError):
            raise ModelError(f"{place}: {error}") from None
        hint = "Correct this line."
        if "Symbol" in str(error):
            hint = "Only arithmetic and freqbound's own functions work on states and parameters."
        raise ModelError(f"{place}: {type(error).__name__}: {error}. {hint}") from None


def trace(model: Model) -> Equations:
    notes = _Notes(Declarations(model))
    token = _notes.set(notes)
    try:
        return _trace(model, notes)
    finally:
        _notes.reset(token)


def _trace(model: Model, notes: _Notes) -> Equations:
    declared = notes.declared
    x, p = declared.x, declared.p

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

    notes.in_rhs = True
    rhs = per_state(model.rhs, "derivative", Symbol(TIME), x, p)
    notes.in_rhs = False
    with blame(definition_of(model.rhs)):
        rhs, whole = rhs + declared.added_rates(), declared.whole_model()
    with blame(definition_of(model.frequency)):
        outputs = {k: number(v) for k, v in named_outputs(model.frequency(x, p)).items()}
    initial = per_state(model.initial, "value", p) if model.initial else [ZERO] * len(model.states)
    feasible, valid = conditions(model.feasible, p), conditions(model.valid, x, p)
    trusted = conditions(model.trusted, x, p)
    return Equations(
        model=whole,
        states=[x[name].expr for name in whole.states],
        parameters={name: p[name].expr for name in (*whole.parameters, "nominal_hz")},
        rhs=rhs,
        initial=[*initial, *declared.initial.values()],
        outputs=outputs,
        feasible=list(dict.fromkeys([*feasible, *declared.requirements])),
        valid=valid,
        trusted=trusted,
        places=notes.places,
    )
