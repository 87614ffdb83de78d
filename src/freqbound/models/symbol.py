"""The stand-in for a number that a model's functions are called with when they are traced."""

import numbers
from typing import Any, NoReturn

from freqbound.errors import ModelError
from freqbound.symbolic.graph import ONE, Expr, apply, lift, where

_OPS = "sqrt, exp, log, tanh, sin, cos, arctan, minimum, maximum, clip, deadband and where"
# NumPy scalars, such as the entries of a constant matrix, reach a Symbol through these.
_ARITHMETIC = {
    "add": "__radd__",
    "subtract": "__rsub__",
    "multiply": "__rmul__",
    "divide": "__rtruediv__",
    "power": "__rpow__",
    "less": "__gt__",
    "less_equal": "__ge__",
    "greater": "__lt__",
    "greater_equal": "__le__",
}


def number(value: Any) -> Expr:
    """Return the expression behind `value`, which must be a number."""
    if isinstance(value, Symbol):
        if value.expr.is_condition:
            raise ModelError("a comparison is used as a number. Write where(condition, a, b).")
        return value.expr
    if isinstance(value, numbers.Real) or getattr(value, "shape", None) == ():
        return lift(float(value))
    raise ModelError(
        f"expected one number, but got {type(value).__name__}. "
        "Work on one value at a time, with lists and loops instead of arrays."
    )


def condition(value: Any) -> Expr:
    """Return the expression behind `value`, which must be a comparison."""
    if isinstance(value, Symbol) and value.expr.is_condition:
        return value.expr
    if isinstance(value, bool) or getattr(value, "dtype", None) == "bool":
        return lift(bool(value))
    raise ModelError("expected a comparison, such as p.H > 0. Join several with & or |.")


def _binary(op: str, swap: bool = False, read: Any = number) -> Any:
    def method(self: "Symbol", other: Any) -> "Symbol":
        a, b = read(self), read(other)
        return Symbol(apply(op, b, a) if swap else apply(op, a, b))

    return method


class Symbol:
    """Records arithmetic, and explains why anything else cannot be traced."""

    __slots__ = ("expr",)

    def __init__(self, expr: Expr) -> None:
        self.expr = expr

    __add__, __radd__ = _binary("add"), _binary("add", True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", True)
    __gt__, __lt__ = _binary("gt"), _binary("gt", True)
    __ge__, __le__ = _binary("ge"), _binary("ge", True)
    __and__ = __rand__ = _binary("and", read=condition)
    __or__ = __ror__ = _binary("or", read=condition)
    __rpow__ = _binary("pow", True)

    def __pow__(self, other: Any) -> "Symbol":
        base, power = number(self), number(other)
        if power.op == "const" and power.data == 0.5:
            return Symbol(apply("sqrt", base))
        if power.op == "const" and power.data.is_integer() and abs(power.data) <= 16:
            product = ONE
            for _ in range(abs(int(power.data))):
                product = product * base
            return Symbol(product if power.data >= 0 else 1 / product)
        return Symbol(apply("pow", base, power))

    def __neg__(self) -> "Symbol":
        return Symbol(-number(self))

    def __pos__(self) -> "Symbol":
        return self

    def __abs__(self) -> "Symbol":
        value = number(self)
        return Symbol(where(value > 0, value, -value))

    def __invert__(self) -> "Symbol":
        return Symbol(~condition(self))

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "Python's if, and, or, min and max need a value, but states and parameters have none "
            "while a model is compiled. Use freqbound's where(condition, a, b), minimum or "
            "maximum, and join comparisons with & or |."
        )

    def __eq__(self, other: object) -> NoReturn:
        raise ModelError("== and != cannot be traced. Compare with < or > inside where().")

    def __float__(self) -> NoReturn:
        raise ModelError(f"math functions and float() cannot be traced. Use freqbound's {_OPS}.")

    def _jump(self, *_: Any) -> NoReturn:
        raise ModelError(
            "rounding, // and % jump, so their gradient would be wrong. "
            "Use a ramp, such as clip((x - start) / width, 0, 1)."
        )

    __int__ = __round__ = __floor__ = __ceil__ = __trunc__ = _jump
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = _jump

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **_: Any) -> Any:
        if method == "__call__" and ufunc.__name__ in _ARITHMETIC and inputs[-1] is self:
            return getattr(self, _ARITHMETIC[ufunc.__name__])(inputs[0])
        self.__array_function__(ufunc)

    def __array_function__(self, function: Any, *_: Any) -> NoReturn:
        raise ModelError(f"NumPy's {function.__name__} cannot be traced. Use freqbound's {_OPS}.")

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise ModelError("NumPy arrays cannot be traced. Use a list, and sum() or a loop.")
