"""Exciters and stabilisers as transfer functions and ceilings, written apart from the devices.

Each function's defaults are a made-up record, in PSS/E's order. An exciter's returns its gain from
a small voltage error to the field voltage at START, and the field voltages that it settles on at
FORCED under a large error of each sign. A stabiliser's returns its gain from each of its inputs.
"""

import cmath
import inspect
import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal

START = {"voltage": 1.03, "power": 0.8, "reactive": 0.25, "field_current": 2.4}
FORCED = {"voltage": 0.85, "power": 0.6, "reactive": 0.7, "field_current": 2.9}
EFD = START["field_current"]
VT, IFD = FORCED["voltage"], FORCED["field_current"]
EXCITERS, STABILISERS = {}, {}


@dataclass(frozen=True)
class Gain:
    """A ratio of polynomials in s, with the highest power first."""

    top: tuple
    bottom: tuple = (1.0,)

    def __mul__(self, other):
        other = _gain(other)
        return Gain(np.polymul(self.top, other.top), np.polymul(self.bottom, other.bottom))

    def __add__(self, other):
        other = _gain(other)
        top = np.polyadd(np.polymul(self.top, other.bottom), np.polymul(other.top, self.bottom))
        return Gain(top, np.polymul(self.bottom, other.bottom))

    __rmul__, __radd__ = __mul__, __add__

    def around(self, feedback):
        """With `feedback` taken from its output and subtracted from its input."""
        loop = self * feedback + 1
        return Gain(np.polymul(self.top, _gain(feedback).bottom), loop.top)

    def step(self, times):
        top, bottom = (np.trim_zeros(np.array(x, float), "f") for x in (self.top, self.bottom))
        return signal.step((top, bottom), T=times)[1]


def _gain(value):
    return value if isinstance(value, Gain) else Gain((value,))


def lag(T):
    return Gain((1,), (T, 1))


def lead(T_lead, T_lag):
    return Gain((T_lead, 1), (T_lag, 1)) if T_lag else Gain((1,))


def rate(K, T):
    return Gain((K, 0), (T, 1))


def pid(KP, KI, KD=0, TD=1):
    return (Gain((KP, KI), (1, 0)) if KI else Gain((KP,))) + (rate(KD, TD) if KD else 0)


def saturation(E1, SE1, E2, SE2):
    """E·SE(E) = B·(E − A)², by the usual formulas for A and B."""
    if not SE1:
        return lambda E: 0.0
    ratio = math.sqrt(SE1 * E1 / (SE2 * E2))
    A = (E1 - ratio * E2) / (1 - ratio)
    return lambda E: SE2 * E2 * (max(E - A, 0) / (E2 - A)) ** 2


def fex(IN):
    """The rectifier's regulation, with the figures that IEEE 421.5 prints."""
    if IN <= 0.433:
        return 1 - 0.577 * max(IN, 0)
    return math.sqrt(0.75 - IN**2) if IN < 0.75 else max(1.732 * (1 - IN), 0)


def slope(curve, at):
    return (curve(at + 1e-6) - curve(at - 1e-6)) / 2e-6


def inverse(curve, value, low=1e-9):
    """Where a rising curve reaches `value`, and no lower than `low`."""
    return low if curve(low) > value else optimize.brentq(lambda x: curve(x) - value, low, 100)


def source(at, KP, KI, XL=0, THETAP=0):
    """VE, in a frame in which the voltage is not real."""
    voltage = cmath.rect(at["voltage"], 0.7)
    current = (complex(at["power"], at["reactive"]) / voltage).conjugate()
    KP = cmath.rect(KP, math.radians(THETAP))
    return abs(KP * voltage + 1j * (KI + KP * XL) * current)


def bridge(at, KC, *gains):
    VE = source(at, *gains)
    return VE * fex(KC * at["field_current"] / VE)


def record(model, **changed):
    """The values of a function here, as a dyr file would have them."""
    values = {k: entry.default for k, entry in inspect.signature(model).parameters.items()}
    assert changed.keys() <= values.keys()
    return list((values | changed).values())


def exciter(function):
    EXCITERS[function.__name__] = function
    return function


def stabiliser(function):
    STABILISERS[function.__name__] = function
    return function


# fmt: off
@exciter
def SEXS(TA_TB=0.2, TB=5, K=50, TE=0.1, EMIN=-3, EMAX=5):
    return K * lead(TA_TB * TB, TB) * lag(TE), EMAX, EMIN


@exciter
def SCRX(TA_TB=0.2, TB=5, K=50, TE=0.1, EMIN=-3, EMAX=5, CSWITCH=0, RC_RFD=10):
    before, after = (1, 1) if CSWITCH else (START["voltage"], VT)
    return before * K * lead(TA_TB * TB, TB) * lag(TE), EMAX * after, EMIN * after


def _commutator(VRMAX, VRMIN, KE, TE, *points, supply=1, floor=-50):
    """The machine's gain from VR, and its highest and lowest voltage."""
    extra = saturation(*points)
    if not VRMAX:
        VRMAX = (points[3] + max(KE, 0)) * points[2]
        VRMIN = -VRMAX
    KE = KE or (0.1 * VRMAX - extra(EFD)) / EFD

    def needed(E):
        return KE * E + extra(E)

    ends = inverse(needed, VRMAX * supply, EFD / 2), inverse(needed, VRMIN * supply, floor)
    return Gain((1,), (TE, slope(needed, EFD))), *ends


def _type_dc(name, **options):
    def model(TR=0.03, KA=46, TA=0.06, TB=0.8, TC=0.3, VRMAX=6, VRMIN=-4, KE=0.9, TE=0.5, KF=0.07,
              TF1=1.1, SWITCH=0, E1=2.3, SE1=0.1, E2=3.1, SE2=0.33):
        machine, *ends = _commutator(VRMAX, VRMIN, KE, TE, E1, SE1, E2, SE2, **options)
        return lag(TR) * (lead(TC, TB) * KA * lag(TA) * machine).around(rate(KF, TF1)), *ends

    EXCITERS[name] = model


_type_dc("IEEEX1")
_type_dc("EXDC2", supply=VT)
_type_dc("ESDC1A", floor=0)
_type_dc("ESDC2A", supply=VT, floor=0)


@exciter
def IEEET1(TR=0.03, KA=46, TA=0.06, VRMAX=6, VRMIN=-4, KE=0.9, TE=0.5, KF=0.07, TF=1.1, SWITCH=0,
           E1=2.3, SE1=0.1, E2=3.1, SE2=0.33):
    machine, *ends = _commutator(VRMAX, VRMIN, KE, TE, E1, SE1, E2, SE2)
    return lag(TR) * (KA * lag(TA) * machine).around(rate(KF, TF)), *ends


@exciter
def IEEET2(TR=0.03, KA=90, TA=0.06, VRMAX=6, VRMIN=-4, KE=0.9, TE=0.5, KF=0.04, TF1=1.1, TF2=0.4,
           E1=2.3, SE1=0.1, E2=3.1, SE2=0.33):
    machine, *ends = _commutator(VRMAX, VRMIN, KE, TE, E1, SE1, E2, SE2)
    return lag(TR) * (KA * lag(TA)).around(rate(KF, TF1) * lag(TF2)) * machine, *ends


@exciter
def IEEEX2(TR=0.03, KA=90, TA=0.06, TB=0.8, TC=0.3, VRMAX=6, VRMIN=-4, KE=0.9, TE=0.5, KF=0.04,
           TF1=1.1, TF2=0.4, E1=2.3, SE1=0.1, E2=3.1, SE2=0.33):
    machine, *ends = _commutator(VRMAX, VRMIN, KE, TE, E1, SE1, E2, SE2)
    regulator = (lead(TC, TB) * KA * lag(TA)).around(rate(KF, TF1) * lag(TF2))
    return lag(TR) * regulator * machine, *ends


@exciter
def ESAC5A(TR=0.03, KA=90, TA=0.06, VRMAX=6, VRMIN=-4, KE=0.9, TE=0.5, KF=0.04, TF1=1.1, TF2=0.4,
           TF3=0.1, E1=2.3, SE1=0.1, E2=3.1, SE2=0.33):
    machine, *ends = _commutator(VRMAX, VRMIN, KE, TE, E1, SE1, E2, SE2, floor=0)
    return lag(TR) * (KA * lag(TA)).around(rate(KF, TF1) * lead(TF3, TF2)) * machine, *ends


@exciter
def ESAC8B(TR=0.03, KP=30, KI=10, KD=5, TD=0.05, KA=1.2, TA=0.02, VRMAX=6, VRMIN=-4, TE=0.5, KE=0.9,
           E1=2.3, SE1=0.1, E2=3.1, SE2=0.33):
    machine, *ends = _commutator(VRMAX, VRMIN, KE, TE, E1, SE1, E2, SE2, floor=0)
    return lag(TR) * pid(KP, KI, KD, TD) * KA * lag(TA) * machine, *ends


def _alternator(TE, KC, KD, KE, *points):
    """Its gain from VR to VFE, that from VFE to EFD, and EFD at FORCED for a given VFE or VE."""
    extra = saturation(*points)

    def output(VE, current=EFD):
        return VE * fex(KC * current / VE)

    def settled(VFE, lowest=1e-9):
        return output(inverse(lambda VE: KE * VE + extra(VE) + KD * IFD, VFE, lowest), IFD)

    VE = inverse(output, EFD)
    stiffness = KE + slope(extra, VE)
    return lag(TE / stiffness), slope(output, VE) / stiffness, settled


@exciter
def EXAC1(TR=0.02, TB=0.8, TC=0.5, KA=200, TA=0.05, VRMAX=8, VRMIN=-6, TE=0.8, KF=0.03, TF=1.1,
          KC=0.2, KD=0.4, KE=0.9, E1=2.6, SE1=0.05, E2=4.2, SE2=0.3):
    machine, out, settled = _alternator(TE, KC, KD, KE, E1, SE1, E2, SE2)
    loop = (lead(TC, TB) * KA * lag(TA) * machine).around(rate(KF, TF))
    return lag(TR) * loop * out, settled(VRMAX), settled(VRMIN)


@exciter
def EXAC1A(TR=0.02, TB=0.8, TC=0.5, KA=200, TA=0.05, VRMAX=8, VRMIN=-6, TE=0.8, KF=0.03, TF=1.1,
           KC=0.2, KD=0.4, KE=0.9, E1=2.6, SE1=0.05, E2=4.2, SE2=0.3):
    machine, out, settled = _alternator(TE, KC, KD, KE, E1, SE1, E2, SE2)
    loop = (lead(TC, TB) * KA * lag(TA) * machine * out).around(rate(KF, TF))
    return lag(TR) * loop, settled(VRMAX), settled(VRMIN)


@exciter
def ESAC1A(TR=0.02, TB=0.8, TC=0.5, KA=200, TA=0.05, VAMAX=14, VAMIN=-13, TE=0.8, KF=0.03, TF=1.1,
           KC=0.2, KD=0.4, KE=0.9, E1=2.6, SE1=0.05, E2=4.2, SE2=0.3, VRMAX=8, VRMIN=-6):
    high, low = min(VAMAX, VRMAX), max(VAMIN, VRMIN)
    return EXAC1(TR, TB, TC, KA, TA, high, low, TE, KF, TF, KC, KD, KE, E1, SE1, E2, SE2)


@exciter
def EXAC2(TR=0.02, TB=0.8, TC=0.5, KA=200, TA=0.03, VAMAX=12, VAMIN=-11, KB=8, VRMAX=40, VRMIN=-35,
          TE=0.8, KL=2, KH=0.7, KF=0.03, TF=1.1, KC=0.2, KD=0.4, KE=0.9, VLR=9, E1=2.6, SE1=0.05,
          E2=4.2, SE2=0.3):
    machine, out, settled = _alternator(TE, KC, KD, KE, E1, SE1, E2, SE2)
    loop = (lead(TC, TB) * KA * lag(TA) * (KB * machine).around(KH)).around(rate(KF, TF))
    VFE = min(VRMAX, KB * VAMAX / (1 + KB * KH), KB * KL * VLR / (1 + KB * KL))
    return lag(TR) * loop * out, settled(VFE), settled(max(VRMIN, KB * VAMIN / (1 + KB * KH)))


@exciter
def ESAC2A(TR=0.02, TB=0.8, TC=0.5, KA=200, TA=0.03, VAMAX=12, VAMIN=-11, KB=8, VRMAX=40, VRMIN=-35,
           TE=0.8, VFEMAX=9, KH=0.7, KF=0.03, TF=1.1, KC=0.2, KD=0.4, KE=0.9, E1=2.6, SE1=0.05,
           E2=4.2, SE2=0.3):
    machine, out, settled = _alternator(TE, KC, KD, KE, E1, SE1, E2, SE2)
    loop = (lead(TC, TB) * KA * lag(TA) * (KB * machine).around(KH)).around(rate(KF, TF))
    VFE = min(VRMAX, KB * VAMAX / (1 + KB * KH), VFEMAX or math.inf)
    return lag(TR) * loop * out, settled(VFE), settled(max(VRMIN, KB * VAMIN / (1 + KB * KH)))


@exciter
def ESAC6A(TR=0.02, KA=150, TA=3, TK=0.9, TB=0.15, TC=0.4, VAMAX=12, VAMIN=-11, VRMAX=14, VRMIN=-9,
           TE=0.8, VFELIM=2, KH=0.5, VHMAX=6, TH=0.3, TJ=0.1, KC=0.2, KD=0.4, KE=0.9, E1=2.6,
           SE1=0.05, E2=4.2, SE2=0.3):
    machine, out, settled = _alternator(TE, KC, KD, KE, E1, SE1, E2, SE2)
    gain = lag(TR) * KA * lead(TK, TA) * lead(TC, TB) * machine.around(KH * lead(TJ, TH)) * out
    VFE = min(VRMAX * VT, max((VAMAX + KH * VFELIM) / (1 + KH), VAMAX - VHMAX))
    return gain, settled(VFE), settled(max(VRMIN * VT, (VAMIN + KH * VFELIM) / (1 + KH)))


@exciter
def AC7B(TR=0.02, KPR=8, KIR=4, KDR=0.5, TDR=0.05, VRMAX=9, VRMIN=-8, KPA=3, KIA=2, VAMAX=1.5,
         VAMIN=-0.9, KP=7, KL=10, KF1=0.2, KF2=0.1, KF3=0.05, TF3=0.7, KC=0.2, KD=0.4, KE=0.9,
         TE=0.8, VFEMAX=10, VEMIN=1.5, E1=2.6, SE1=0.05, E2=4.2, SE2=0.3):
    machine, out, settled = _alternator(TE, KC, KD, KE, E1, SE1, E2, SE2)
    inner = pid(KPA, KIA) * (KP * START["voltage"]) * machine
    loop = inner.around(rate(KF3, TF3) + (KF1 * out + KF2))
    gain = lag(TR) * pid(KPR, KIR, KDR, TDR) * loop * out
    return gain, settled(min(VFEMAX, VAMAX * KP * VT)), settled(VAMIN * KP * VT, VEMIN)


@exciter
def AC8B(TR=0.02, KPR=30, KIR=10, KDR=5, TDR=0.05, VPIDMAX=20, VPIDMIN=-19, KA=1.2, TA=0.03,
         VRMAX=12, VRMIN=-9, KC=0.2, KD=0.4, KE=0.9, TE=0.8, VFEMAX=8, VEMIN=1.5, E1=2.6, SE1=0.05,
         E2=4.2, SE2=0.3):
    machine, out, settled = _alternator(TE, KC, KD, KE, E1, SE1, E2, SE2)
    gain = lag(TR) * pid(KPR, KIR, KDR, TDR) * KA * lag(TA) * machine * out
    high, low = min(VFEMAX or math.inf, VRMAX, KA * VPIDMAX), max(VRMIN, KA * VPIDMIN)
    return gain, settled(high), settled(low, VEMIN)


@exciter
def EXAC4(TR=0.02, VIMAX=0.3, VIMIN=-0.2, TC=1, TB=4, KA=80, TA=0.04, VRMAX=6, VRMIN=-4, KC=0.1):
    high, low = min(KA * VIMAX, VRMAX - KC * IFD), max(KA * VIMIN, VRMIN - KC * IFD)
    return lag(TR) * lead(TC, TB) * KA * lag(TA), high, low


@exciter
def ESAC4A(TR=0.02, VIMAX=0.3, VIMIN=-0.2, TC=1, TB=4, KA=80, TA=0.04, VRMAX=6, VRMIN=-4, KC=0.1):
    high, low = min(KA * VIMAX, VRMAX - KC * IFD), max(KA * VIMIN, VRMIN)
    return lag(TR) * lead(TC, TB) * KA * lag(TA), high, low


@exciter
def EXST1(TR=0.02, VIMAX=0.3, VIMIN=-0.2, TC=1, TB=4, KA=80, TA=0.04, VRMAX=6, VRMIN=-4, KC=0.1,
          KF=0.02, TF=0.9):
    high, low = min(KA * VIMAX, VT * VRMAX - KC * IFD), max(KA * VIMIN, VT * VRMIN - KC * IFD)
    return lag(TR) * (lead(TC, TB) * KA * lag(TA)).around(rate(KF, TF)), high, low


@exciter
def ESST1A(UEL=1, VOS=1, TR=0.02, VIMAX=0.3, VIMIN=-0.2, TC=1, TB=4, TC1=0.3, TB1=0.2, KA=80,
           TA=0.04, VAMAX=7, VAMIN=-6.5, VRMAX=6, VRMIN=-4, KC=0.1, KF=0.02, TF=0.9, KLR=4,
           ILR=2.7):
    limiter = KLR * max(IFD - ILR, 0)
    high = min(KA * VIMAX - limiter, VAMAX - limiter, VT * VRMAX - KC * IFD)
    low = max(KA * VIMIN - limiter, VAMIN - limiter, VT * VRMIN)
    return lag(TR) * (lead(TC, TB) * lead(TC1, TB1) * KA * lag(TA)).around(rate(KF, TF)), high, low


def _inner_loop(high, low, gain, KG, VGMAX, ceiling, floor):
    """Where EFD = gain·(order − min(KG·EFD, VGMAX)) settles for the highest and lowest orders."""
    ends = [max(gain * order / (1 + gain * KG), gain * (order - VGMAX)) for order in (high, low)]
    return np.clip(ends, floor, ceiling)


@exciter
def ESST3A(TR=0.02, VIMAX=0.3, VIMIN=-0.2, KM=7, TC=1, TB=4, KA=60, TA=0.03, VRMAX=10, VRMIN=-9,
           KG=0.9, KP=4, KI=0.5, VBMAX=6, KC=0.2, XL=0.08, VGMAX=5, THETAP=10, TM=0.4, VMMAX=1.1,
           VMMIN=-0.3):
    before, after = (min(bridge(at, KC, KP, KI, XL, THETAP), VBMAX) for at in (START, FORCED))
    gain = lag(TR) * lead(TC, TB) * KA * lag(TA) * (KM * before * lag(TM)).around(KG)
    high, low = min(KA * VIMAX, VRMAX), max(KA * VIMIN, VRMIN)
    return gain, *_inner_loop(high, low, KM * after, KG, VGMAX, VMMAX * after, VMMIN * after)


@exciter
def EXST3(TR=0.02, VIMAX=0.3, VIMIN=-0.2, KJ=60, TC=1, TB=4, KA=7, TA=0.4, VRMAX=1.1, VRMIN=-0.3,
          KG=0.9, KP=4, KI=0.5, EFDMAX=3.5, KC=0.2, XL=0.08, VGMAX=5, THETAP=10):
    before, after = (bridge(at, KC, KP, KI, XL, THETAP) for at in (START, FORCED))
    gain = lag(TR) * lead(TC, TB) * KJ * (KA * before * lag(TA)).around(KG)
    ends = min(VRMAX * after, EFDMAX), VRMIN * after
    return gain, *_inner_loop(KJ * VIMAX, KJ * VIMIN, KA * after, KG, VGMAX, *ends)


@exciter
def ESST4B(TR=0.02, KPR=5, KIR=3, VRMAX=2, VRMIN=-1.5, TA=0.03, KPM=0.8, KIM=1.5, VMMAX=1,
           VMMIN=-0.87, KG=0.2, KP=6, KI=0.5, VBMAX=8, KC=0.2, XL=0.08, THETAP=10):
    before, after = (min(bridge(at, KC, KP, KI, XL, THETAP), VBMAX) for at in (START, FORCED))
    gain = lag(TR) * pid(KPR, KIR) * lag(TA) * (pid(KPM, KIM) * before).around(KG)
    inner = 1e6 if KIM else KPM / (1 + KPM * KG * after)
    return gain, min(VMMAX, inner * VRMAX) * after, max(VMMIN, inner * VRMIN) * after


@exciter
def EXPIC1(TR=0.02, KA=4, TA1=1.2, VR1=1.2, VR2=-1, TA2=0.2, TA3=0.4, TA4=0.05, VRMAX=1,
           VRMIN=-0.87, KF=0.03, TF1=0.9, TF2=0.1, EFDMAX=7, EFDMIN=0.5, KE=0.9, TE=0.3, E1=2.3,
           SE1=0.1, E2=3.1, SE2=0.33, KP=6, KI=0.5, KC=0.2):
    before, after = (bridge(at, KC, KP, KI) if KP or KI else 1 for at in (START, FORCED))
    forward = pid(KA * TA1, KA) * lead(TA3, TA2) * lag(TA4)
    gain = lag(TR) * forward.around(rate(KF, TF1) * lag(TF2)) * before
    ends = min(min(VR1, VRMAX) * after, EFDMAX), max(max(VR2, VRMIN) * after, EFDMIN)
    machine, *ends = _commutator(*ends, KE, TE, E1, SE1, E2, SE2) if TE else (1, *ends)
    return gain * machine, *ends


@exciter
def IEEET3(TR=0.02, KA=60, TA=0.1, VRMAX=1.2, VRMIN=-1.1, TE=0.5, KF=0.03, TF=0.6, KP=1.2, KI=2.4,
           VBMAX=4.5, KE=0.9):
    supply = math.sqrt(max(source(FORCED, KP, KI) ** 2 - (0.78 * IFD) ** 2, 0))
    gain = lag(TR) * (KA * lag(TA) * Gain((1,), (TE, KE))).around(rate(KF, TF))
    return gain, min(supply + VRMAX, VBMAX) / KE, max(supply + VRMIN, 0) / KE


@exciter
def EXST2(TR=0.02, KA=60, TA=0.1, VRMAX=1.2, VRMIN=-1.1, KE=0.9, TE=0.5, KF=0.03, TF=0.6, KP=1.2,
          KI=2.4, KC=0.6, EFDMAX=4.5):
    supply = bridge(FORCED, KC, KP, KI)
    gain = lag(TR) * (KA * lag(TA) * Gain((1,), (TE, KE))).around(rate(KF, TF))
    return gain, min((supply + VRMAX) / KE, EFDMAX), max(supply + VRMIN, 0) / KE


@exciter
def ESST2A(TR=0.02, KA=30, TA=0.1, VRMAX=1.2, VRMIN=0.1, KE=0.9, TE=0.5, KF=0.03, TF=0.6, KP=4,
           KI=2.4, KC=1.1, EFDMAX=6):
    before, after = (bridge(at, KC, KP, KI) for at in (START, FORCED))
    gain = lag(TR) * (KA * before * lag(TA) * Gain((1,), (TE, KE))).around(rate(KF, TF))
    return gain, min(after * VRMAX / KE, EFDMAX), max(after * VRMIN, 0) / KE


@stabiliser
def IEEEST(ICS=1, IB=0, A1=0.06, A2=0.002, A3=0.03, A4=0.0005, A5=0.02, A6=0.001, T1=0.2, T2=0.05,
           T3=0.3, T4=0.1, T5=2, T6=3, KS=5, LSMAX=0.1, LSMIN=-0.08, VCU=0, VCL=0):
    notch = Gain((A6, A5, 1), np.polymul((A2, A1, 1), (A4, A3, 1)))
    return {ICS: notch * lead(T1, T2) * lead(T3, T4) * KS * (rate(T5, T6) if T5 else lag(T6))}


@stabiliser
def STAB1(K_T=5, T=3, T1_T3=4, T3=0.05, T2_T4=0.6, T4=0.4, HLIM=0.1):
    return {1: rate(K_T * T, T) * lead(T1_T3 * T3, T3) * lead(T2_T4 * T4, T4)}


@stabiliser
def STAB2A(K2=0.9, T2=4, K3=0.8, T3=2, K4=0.1, K5=1.1, T5=0.03, HLIM=0.04):
    washout, output = rate(K2 * T2, T2), K5 * lag(T5)
    return {3: -1 * washout * washout * washout * (K3 * lag(T3) + K4) * output * output}


def _summing(name):
    def model(ICS1=1, IB1=0, ICS2=3, IB2=0, K1=5, K2=-0.1, T1=0.03, T2=0.5, T3=2, T4=3, T5=0.2,
              T6=0.05, T7=0.3, T8=0.1, T9=0.4, T10=0.6, LSMAX=0.1, LSMIN=-0.08, VCU=0, VCL=0):
        common = (rate(T3, T4) if T3 else lag(T4)) * lead(T5, T6) * lead(T7, T8) * lead(T9, T10)
        return {ICS1: K1 * lag(T1) * common, ICS2: K2 * lag(T2) * common}

    STABILISERS[name] = model


_summing("IEE2ST")
_summing("ST2CUT")


@stabiliser
def PSS2A(ICS1=1, IB1=0, ICS2=3, IB2=0, M=3, N=2, TW1=2, TW2=3, T6=0.03, TW3=2.5, TW4=4, T7=2.2,
          KS2=0.25, KS3=0.9, T8=0.4, T9=0.12, KS1=8, T1=0.2, T2=0.05, T3=0.3, T4=0.1, VSTMAX=0.1,
          VSTMIN=-0.08):
    first, second, third, fourth = (rate(T, T) if T else Gain((1,)) for T in (TW1, TW2, TW3, TW4))
    tracking = math.prod([Gain((T8, 1))] * N + [lag(T9)] * (M * N)) if M * N else 1
    common = KS1 * lead(T1, T2) * lead(T3, T4)
    return {
        ICS1: first * second * lag(T6) * tracking * common,
        ICS2: third * fourth * KS2 * lag(T7) * (KS3 * tracking + -1) * common,
    }


@stabiliser
def PSS2B(ICS1=1, IB1=0, ICS2=3, IB2=0, M=5, N=1, TW1=2, TW2=3, T6=0.03, TW3=2.5, TW4=0, T7=2.2,
          KS2=0.25, KS3=0.9, T8=0.5, T9=0.1, KS1=8, T1=0.2, T2=0.05, T3=0.3, T4=0.1, T10=0.4,
          T11=0.6, VS1MAX=0.08, VS1MIN=-0.07, VS2MAX=1.25, VS2MIN=-1.2, VSTMAX=0.1, VSTMIN=-0.08):
    shared = TW1, TW2, T6, TW3, TW4, T7, KS2, KS3, T8, T9, KS1, T1, T2, T3, T4
    gains = PSS2A(ICS1, IB1, ICS2, IB2, M, N, *shared)
    return {code: gain * lead(T10, T11) for code, gain in gains.items()}
# fmt: on
