"""The classical machine."""

from freqbound.grids.devices import Phasor, Signals, Values, demand, device, start
from freqbound.grids.devices.machines.rotor import Rotor, start_current


@device("machine", "H D")
def GENCLS(u: Signals, p: Values) -> None:
    """A constant voltage behind the raw file's source impedance. H = 0 is an infinite bus."""
    impedance = Phasor(u.resistance, u.reactance)
    demand(impedance.square > 0, "its generator's ZSORCE in the raw file must not be zero")
    inner = start(u.terminal) + impedance * start_current(u)
    Rotor(u, inner, impedance).drive(Phasor(0.0, abs(inner)), p.H, p.D)
