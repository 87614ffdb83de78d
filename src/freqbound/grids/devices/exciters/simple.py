"""The simplified excitation system."""

from freqbound.grids.devices import Signals, Values, device, lead_lag, limited_lag, positive, start


@device("exciter", "TA_TB TB K TE EMIN EMAX")
def SEXS(u: Signals, p: Values) -> None:
    """A gain, a transient gain reduction and a limited lag."""
    positive(K=p.K)
    reference = start(u.sensed_voltage) + start(u.field) / p.K
    shaped = lead_lag(reference - u.sensed_voltage + u.stabiliser, p.TA_TB * p.TB, p.TB)
    u.field = limited_lag(p.K * shaped, p.TE, p.EMIN, p.EMAX, "field")
