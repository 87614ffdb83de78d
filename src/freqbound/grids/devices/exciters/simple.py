"""The simplified excitation systems."""

from typing import Any

from freqbound.grids.devices import Signals, Values, device, lead_lag, limited_lag, positive, start
from freqbound.grids.devices.exciters.regulator import voltage_error
from freqbound.models.ops import where


def _regulated(u: Signals, p: Values, steady: Any) -> Any:
    positive(K=p.K)
    shaped = lead_lag(voltage_error(u, 0.0, steady / p.K), p.TA_TB * p.TB, p.TB)
    return limited_lag(p.K * shaped, p.TE, p.EMIN, p.EMAX, "field")


@device("exciter", "TA_TB TB K TE EMIN EMAX")
def SEXS(u: Signals, p: Values) -> None:
    """A gain, a transient gain reduction and a limited lag."""
    u.field = _regulated(u, p, start(u.field))


@device("exciter", "TA_TB TB K TE EMIN EMAX CSWITCH RC_RFD")
def SCRX(u: Signals, p: Values) -> None:
    """A bridge fed from the terminals, or from a firm supply if CSWITCH is 1.

    With RC_RFD above zero, a negative field current flows through a crowbar's resistor.
    """
    supply = where(p.CSWITCH > 0, 1.0, u.voltage)
    bridge = supply * _regulated(u, p, start(u.field / supply))
    crowbar = -p.RC_RFD * u.field_current
    u.field = where(crowbar > 0, crowbar, bridge)
