"""How a function comes to have states, parameters and relays of its own."""

import functools
import inspect
from collections.abc import Callable
from types import NoneType
from typing import Any

import numpy as np

from freqbound.errors import ModelError, suggest
from freqbound.models.controls import Trigger, nonwindup, trigger
from freqbound.models.declarations import unused
from freqbound.models.definition import Parameter
from freqbound.models.symbol import Symbol, condition, number
from freqbound.models.tracing import TIME, declarations, is_constant, require
from freqbound.symbolic.graph import walk

#: The time since the disturbance.
NOW = Symbol(TIME)


class State:
    """A new state of the model. Read its `value`, and say once how it `moves`.

    Args:
        name: Its name, which follows that of the block that makes it.
        initial: Its value at t = 0: a number, or an expression of parameters.
    """

    def __init__(self, name: str, initial: Any = 0.0) -> None:
        self._declared = declarations("a block's state")
        start = number(initial)
        if not is_constant(start):
            raise ModelError(
                f"the initial value of {self._declared.prefix}{name} changes over time. "
                "Give a number, or one made from parameters."
            )
        self._name = self._declared.add_state(_checked(name), start)
        self.value: Any = self._declared.x[self._name]

    def moves(self, rate: Any, within: tuple[Any, Any] | None = None) -> Any:
        """Set the state's derivative, and return its `value`.

        Args:
            rate: The derivative.
            within: Non-windup limits, as (low, high).
        """
        if self._name in self._declared.rates:
            raise ModelError(f"the state {self._name} has a derivative already. Give it only one.")
        limited = rate if within is None else nonwindup(self.value, rate, *within)
        self._declared.rates[self._name] = number(limited)
        return self.value


class Block:
    """A function with a name of its own at each call, which starts the names of all it adds.

    An argument that is a `Parameter`, given or by default, becomes a parameter of the model.
    """

    __name__: str

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._signature = function, inspect.signature(function)
        #: The default of each argument that has one.
        self.defaults: dict[str, Any] = {
            key: entry.default
            for key, entry in self._signature.parameters.items()
            if entry.default is not entry.empty
        }

    def __call__(self, *signals: Any, name: str | None = None, **given: Any) -> Any:
        declared, arguments = declarations(self.__name__), self._bind(signals, given)
        outer = declared.prefix
        full = outer + _checked(self.__name__.lower() if name is None else name)
        if name is not None and full in declared.blocks:
            raise ModelError(f"two blocks are named {name!r}. Rename one of them.")
        full = unused(full, declared.blocks)
        declared.blocks.add(full)
        declared.prefix, known = f"{full}_", set(declared.initial)
        try:
            added = {
                key: declared.add_parameter(key, value)
                for key, value in arguments.arguments.items()
                if isinstance(value, Parameter)
            }
            arguments.arguments.update(added)
            result = self._function(*arguments.args, **arguments.kwargs)
        finally:
            declared.prefix = outer
        if added and isinstance(result, Symbol):
            # A parameter that the other arguments made idle must not look as if it could be set.
            tables = declared.initial, declared.rates
            own = [node for table in tables for key, node in table.items() if key not in known]
            used = set(walk([result.expr, *own]))
            for symbol in added.values():
                if symbol.expr not in used:
                    declared.drop_parameter(symbol.expr)
        return result

    def _bind(self, signals: tuple[Any, ...], given: dict[str, Any]) -> inspect.BoundArguments:
        for key, value in given.items():
            if key not in self._signature.parameters:
                hint = suggest(key, self._signature.parameters)
                raise ModelError(f"{self.__name__} has no argument {key!r}. {hint}")
            if isinstance(self.defaults.get(key), Parameter) and isinstance(value, str | NoneType):
                raise ModelError(f"{self.__name__}: {key} is {value!r}. Give a number.")
        # A comparison of NumPy's numbers could not be joined with one of parameters.
        given = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
        try:
            arguments = self._signature.bind(*signals, **given)
        except TypeError as error:
            raise ModelError(
                f"{self.__name__}: {error}. Give its input first, and the rest by name."
            ) from None
        arguments.apply_defaults()
        return arguments


def block(function: Callable[..., Any]) -> Block:
    """Make a function into a block, as a decorator.

    Each call then takes a `name`, which starts the names of the states and parameters that it adds.

    Args:
        function: It takes its input signals first. Each argument whose default is a `Parameter`
            becomes a parameter of the model, unless the call gives it.
    """
    return Block(function)


def _checked(name: Any) -> str:
    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
        raise ModelError(f"name is {name!r}. Give a Python name, such as 'steam'.")
    return name


def nominal_hz() -> Any:
    return declarations("a block").p.nominal_hz


def relay(test: Any, after: Any = 0.0, name: str = "") -> Trigger:
    """A trigger that the `fired` column knows by the block's name, and then by `name`."""
    return trigger(test, after, name=(declarations("a relay").prefix + name).removesuffix("_"))


def demand(test: Any, rule: str) -> None:
    """Refuse numbers that break `rule`, and make parameters that do so infeasible."""
    owner = declarations("a block").prefix.removesuffix("_")
    require(condition(test), f"{owner}{': ' if owner else ''}{rule}.")


def positive(**values: Any) -> None:
    for key, value in values.items():
        demand(value > 0, f"{key} must be above zero")


def not_negative(**values: Any) -> None:
    for key, value in values.items():
        demand(value >= 0, f"{key} must be zero or more")


def is_zero(value: Any) -> bool:
    """Whether it is the plain number 0, so that what it scales can be left out."""
    node = number(value)
    return node.op == "const" and node.data == 0
