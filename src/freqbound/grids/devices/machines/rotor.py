"""What every synchronous machine has: a voltage behind an impedance, on a rotor that swings."""

import math
from typing import Any

from freqbound.grids.devices import Phasor, Signals, State, not_negative, start
from freqbound.models.ops import where


def start_current(u: Signals) -> Phasor:
    """The current at the terminals in the power flow, in the network's frame."""
    return (Phasor(u.start_power, u.start_reactive) / start(u.terminal)).conjugate()


class Rotor:
    """Phasors in its frame are d + jq. At the start its q axis lies along the phasor `axis`."""

    def __init__(self, u: Signals, axis: Phasor, impedance: Phasor) -> None:
        self._u, self._admittance = u, Phasor(1.0) / impedance
        self._angle, self._speed = State("angle", axis.angle), State("speed")
        turn = Phasor.at(self._angle.value)
        self._d_axis = Phasor(turn.im, -turn.re)

    def seen(self, phasor: Phasor) -> Phasor:
        """A phasor of the network's, in the rotor's frame."""
        return phasor * self._d_axis.conjugate()

    def drive(self, inner: Phasor, H: Any, D: Any) -> Phasor:
        """Put the voltage `inner` behind the impedance, and return the stator's current.

        As in PSS/E, the speed divides the mechanical power and does not multiply that voltage.
        With no inertia the machine is an infinite bus.
        """
        not_negative(H=H)
        u, speed, terminal = self._u, self._speed.value, self.seen(self._u.terminal)
        current = (inner - terminal) * self._admittance
        torque, delivered = (inner * current.conjugate()).re, terminal * current.conjugate()
        u.needs(mechanical=torque)
        u.inertia = H * u.inertia_scale
        per_torque = where(H > 0, 0.5 / where(H > 0, u.inertia, 1.0), 0.0)
        u.acceleration = ((u.mechanical - D * speed) / (1 + speed) - torque) * per_torque
        u.speed = self._speed.moves(u.acceleration)
        u.angle = self._angle.moves(2 * math.pi * u.nominal_hz * (speed - u.frame))
        u.admittance, u.current = self._admittance, inner * self._d_axis * self._admittance
        u.power, u.reactive, u.voltage = delivered.re, delivered.im, abs(u.terminal)
        return current
