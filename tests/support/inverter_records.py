"""Made-up records of the inverter models, marked as `star_grid.Unit` says."""

REGCA1 = "1 0.02 10_ 0.9 0.4 1.22_ 1.2 0.8 0.4 -1.3_ 0.02 0.7_ 100_ -100_ 0.7"
VDL = "0.2 0.6_ 0.8 1.2_ 0 0 0 0 0.2 0.1_ 0.5 0.4_ 0.9 1.2_ 0 0"
WTDTA1 = "5_ 0.3_ 0.85 1.6 1.2_"
TURBINE = {
    "WTDTA1": WTDTA1,
    "WTARA1": "0.007_ 4",
    "WTPTA1": "25 150 30^ 3^ 0.2^ 0.3 27 0 10 -10",
}
_LOOPS = "0.05 0.45_ -0.45_ 1.1 0.9 0.1^ 0.5^ 1.5_ 15_"
_POWER = "0.04 0.5_ -0.5_ {most}_ {least}_ {Imax}_ 0.05"


def reecb1(flags, most=1, least=0, Imax=1.2):
    support = "0.85 1.15 0.03 -0.005 0.01 2_ 1.1_ -1.1_ 0"
    return f"0 {flags} {support} {_LOOPS} {_POWER.format(most=most, least=least, Imax=Imax)}"


def reeca1(flags, Thld=0, Thld2=0):
    support = f"0.85 1.15 0.03 -0.005 0.01 2_ 1.1_ -1.1_ 0 0.15_ {Thld} {Thld2}"
    return f"0 {flags} {support} {_LOOPS} 0.7 {_POWER.format(most=1, least=0, Imax=1.2)} {VDL}"


def reecc1(flags, T=900, charge=0.5):
    return f"{reecb1(flags, least=-1)} {VDL} {T}_ {charge} 0.8 0.2"


def repca1(places, flags, most=1, least=0, on_voltage=False):
    """`on_voltage` is for a plant whose order is a voltage, which has no base."""
    gains, limits = ("0.3 0.5", "1.2 0") if on_voltage else ("4_ 2_", "0.44_ -0.44_")
    errors = "0.1 -0.1 -0.002 0.002"
    if flags.split()[1] == "0":
        gains, errors = "0.3 0.5", "0.1_ -0.1_ -0.002_ 0.002_"
    return (
        f"{places} {flags} 0.04 {gains} 0.02 0.1 0.7 0.01^ 0.05^ 0.04^ {errors} {limits} "
        f"0.5 0.4 0.1 -0.0006 0.0003 0.08_ -0.08_ {most}_ {least}_ 0.15 15_ 25_"
    )


def wttqa1(flag):
    return f"{flag} 2 0.6 0.05 20 1.2 0.05 0.2 0.58 0.4 0.72 0.6 0.86 0.8 1 110"


def regfma1(flags, Imax=2, Pmax=1, Qmax=1):
    return (
        f"{flags} 0.02 0.03 0.04 {Imax}_ 1.2 0 {Pmax}_ 0 {Qmax}_ -1_ 0.03^ 0.05^ 0.01^ 0.1^ "
        "0.1^ 2^ 0.2 6"
    )


def plain(record):
    return record.replace("^", "").replace("_", "")
