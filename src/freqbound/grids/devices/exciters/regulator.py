"""The parts of a voltage regulator that the families of exciters share.

Each model works back from the field voltage at the start to the error that holds it there. That
fixes the reference, which stays as it is. There are no limiters of over- or underexcitation.
"""

from typing import Any

from freqbound.grids.devices import (
    INSTANT_S,
    Signals,
    State,
    decays,
    demand,
    lag,
    reaching,
    start,
    washout,
)
from freqbound.models.ops import clip, maximum, minimum, where

#: A PI controller's integrator slows to a stop with this time constant as the output nears a limit.
#: Stopping it dead would chatter. It is about the shortest lag that the usual step follows.
_STOPPING_S = 0.02
#: Stands for a limit that a model does not have. Infinity would spoil the derivatives.
NO_LIMIT = 1e9


def voltage_error(u: Signals, TR: Any, steady: Any, *, stabilised: bool = True) -> Any:
    """The reference, less the measured voltage, plus the stabiliser. It starts at `steady`."""
    measured = lag(u.sensed_voltage, TR, "transducer")
    deviation = measured - u.stabiliser if stabilised else measured
    return start(steady + deviation) - deviation


def rate_feedback(value: Any, KF: Any, TF: Any) -> Any:
    """s KF / (1 + s TF)"""
    demand((TF > 0) | (abs(KF) <= 0), "the rate feedback has a gain and no time constant")
    return KF * washout(value, TF, "feedback")


def derivative(error: Any, KD: Any, TD: Any) -> Any:
    """s KD / (1 + s TD), the third term of a PID controller."""
    demand((TD > 0) | (abs(KD) <= 0), "the derivative term has a gain and no time constant")
    return KD * washout(error, TD, "derivative")


def quotient(top: Any, bottom: Any) -> Any:
    """Of two constants, or zero where `bottom` is."""
    return where(bottom > 0, top / where(bottom > 0, bottom, 1.0), 0.0)


def _words(name: str) -> str:
    return "the " + name.replace("_", " ")


class Amplifier:
    """K / (1 + sT). It keeps a state where T is zero, so that its `value` may be fed back to it."""

    def __init__(self, K: Any, T: Any, steady: Any, name: str = "regulator") -> None:
        demand(K > 0, f"the gain of {_words(name)} must be above zero")
        demand(T >= 0, f"the time constant of {_words(name)} must be zero or more")
        self._K, self._per_second, self._name = K, 1 / maximum(T, INSTANT_S), name
        self._state = State(name, start(steady))
        self.value, self.steady_input = self._state.value, start(steady) / K

    def drive(self, value: Any, limits: tuple[Any, Any] | None = None, feedback: Any = 0.0) -> Any:
        """Its output, with non-windup `limits`.

        `feedback` is how far `value` falls at once when the output rises by one, away from limits.
        """
        within = limits and reaching(self.value, *limits, _words(self._name))
        decays(self._state, (1 + self._K * maximum(start(feedback), 0.0)) * self._per_second)
        return self._state.moves((self._K * value - self.value) * self._per_second, within)


class Controller:
    """KP + KI / s, whose integrator stops while the output is at a limit (IEEE 421.5, annex E)."""

    def __init__(self, KP: Any, KI: Any, steady: Any, name: str) -> None:
        gains = (KP >= 0) & (KI >= 0) & (KP + KI > 0)
        demand(gains, f"{_words(name)} needs a gain above zero, and none below")
        self._KP, self._KI, self._steady, self._name = KP, KI, start(steady), name
        self.steady_input = where(KI > 0, 0.0, quotient(self._steady, KP))
        self._integral = State(name, self._steady - KP * self.steady_input)

    def drive(
        self, error: Any, low: Any, high: Any, *, added: Any = 0.0, feedback: Any = 0.0
    ) -> Any:
        """Its output, which includes `added`. Its input is `error` − `feedback` × that output."""
        low, high = reaching(self._steady, low, high, _words(self._name))
        free = (self._KP * error + self._integral.value + added) / (1 + self._KP * feedback)
        output = clip(free, low, high)
        down, up = minimum(low - free, 0.0), maximum(high - free, 0.0)
        rate = self._KI * (error - feedback * output)
        self._integral.moves(clip(rate, down * (1 / _STOPPING_S), up * (1 / _STOPPING_S)))
        return output
