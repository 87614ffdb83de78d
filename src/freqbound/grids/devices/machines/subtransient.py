"""Machines with damper windings, whose subtransient reactance is the same on both axes.

In the names of values, 1 marks a transient quantity and 2 a subtransient one. The q axis's fluxes
have the sign of the d axis's voltage.
"""

from collections.abc import Callable
from typing import Any

from freqbound.grids.devices import (
    Phasor,
    Signals,
    State,
    Values,
    caution,
    demand,
    device,
    positive,
    start,
)
from freqbound.grids.devices.machines.rotor import Rotor, start_current
from freqbound.grids.devices.saturation import exponential, quadratic

_ROUND = "Td1 Td2 Tq1 Tq2 H D Xd Xq Xd1 Xq1 Xd2 Xl S10 S12"
_SALIENT = "Td1 Td2 Tq2 H D Xd Xq Xd1 Xd2 Xl S10 S12"


class _Axis:
    """A transient winding and a damper. `current` is positive where it weakens their flux."""

    def __init__(self, name: str, p: Values, X: Any, X1: Any, flux: Any, current: Any) -> None:
        demand(p.Xl < X1, f"X'{name} must be above Xl")
        self._step, self._leakage = X - X1, X1 - p.Xl
        self._share = (p.Xd2 - p.Xl) / self._leakage
        behind = flux + (X1 - p.Xd2) * current
        self.transient = State(f"transient_{name}", behind)
        self._damper = State(f"damper_{name}", behind - self._leakage * current)
        self.flux = self._share * self.transient.value + (1 - self._share) * self._damper.value

    def excitation(self, current: Any, T2: Any) -> Any:
        """Drive the damper, and return the transient winding's current before saturation."""
        unsettled = self.transient.value - self._damper.value - self._leakage * current
        self._damper.moves(unsettled / T2)
        in_damper = (1 - self._share) / self._leakage * unsettled
        return self.transient.value + self._step * (current + in_damper)


def _steady(u: Signals, p: Values, saturated: Callable[[Any], Any]) -> tuple[Rotor, Phasor, Phasor]:
    """The rotor, and its inner voltage and current at the start. `saturated` is the q axis's S."""
    positive(Td1=p.Td1, Td2=p.Td2, Tq2=p.Tq2, H=p.H, Xd2=p.Xd2)
    demand(p.Xd > p.Xl, "Xd must be above Xl")
    caution(
        abs(u.reactance - p.Xd2) > 0.01 * p.Xd2,
        "X''d differs from ZSORCE in the raw file, and is used in its place",
    )
    impedance, current = Phasor(u.resistance, p.Xd2), start_current(u)
    inner = start(u.terminal) + impedance * current
    axis = inner * (1 + saturated(abs(inner))) + Phasor(0.0, p.Xq - p.Xd2) * current
    rotor = Rotor(u, axis, impedance)
    return rotor, start(rotor.seen(inner)), start(rotor.seen(current))


def _q_share(p: Values) -> Any:
    """How much the q axis saturates, beside the d axis."""
    return (p.Xq - p.Xl) / (p.Xd - p.Xl)


def _excite(u: Signals, p: Values, axis: _Axis, field_current: Any) -> None:
    u.field_current = field_current
    u.needs(field=field_current)
    axis.transient.moves((u.field - field_current) / p.Td1)


def _round_rotor(u: Signals, p: Values, extra: Callable[[Any], Any]) -> None:
    positive(Tq1=p.Tq1)
    rotor, inner, current = _steady(u, p, lambda flux: _q_share(p) * extra(flux) / flux)
    d = _Axis("d", p, p.Xd, p.Xd1, inner.im, current.re)
    q = _Axis("q", p, p.Xq, p.Xq1, inner.re, -current.im)
    inner = Phasor(q.flux, d.flux)
    current, S = rotor.drive(inner, p.H, p.D), extra(abs(inner)) / abs(inner)
    _excite(u, p, d, d.excitation(current.re, p.Td2) + S * d.flux)
    q.transient.moves(-(q.excitation(-current.im, p.Tq2) + _q_share(p) * S * q.flux) / p.Tq1)


@device("machine", _ROUND)
def GENROU(u: Signals, p: Values) -> None:
    """A round rotor, with quadratic saturation."""
    _round_rotor(u, p, lambda flux: quadratic(flux, 1.0, p.S10, 1.2, p.S12))


@device("machine", _ROUND)
def GENROE(u: Signals, p: Values) -> None:
    """A round rotor, with exponential saturation."""
    _round_rotor(u, p, lambda flux: exponential(flux, p.S10, p.S12))


def _salient_poles(u: Signals, p: Values, S: Callable[[Any], Any]) -> tuple[_Axis, Any]:
    """The d axis and its field current, where S is the saturation by the air gap's flux."""
    rotor, inner, current = _steady(u, p, lambda flux: _q_share(p) * S(flux))
    d, q = _Axis("d", p, p.Xd, p.Xd1, inner.im, current.re), State("damper_q", inner.re)
    inner = Phasor(q.value, d.flux)
    current, saturated = rotor.drive(inner, p.H, p.D), S(abs(inner))
    q.moves(((p.Xq - p.Xd2) * current.im - q.value - _q_share(p) * saturated * q.value) / p.Tq2)
    return d, d.excitation(current.re, p.Td2) + saturated * d.flux


@device("machine", _SALIENT)
def GENSAL(u: Signals, p: Values) -> None:
    """Salient poles, with quadratic saturation of the field's flux alone."""
    d, field_current = _salient_poles(u, p, lambda flux: 0.0)
    _excite(u, p, d, field_current + quadratic(d.transient.value, 1.0, p.S10, 1.2, p.S12))


@device("machine", _SALIENT)
def GENSAE(u: Signals, p: Values) -> None:
    """Salient poles, with exponential saturation on both axes."""
    _excite(u, p, *_salient_poles(u, p, lambda flux: exponential(flux, p.S10, p.S12) / flux))
