"""The order of a raw file's sections, and of the fields in each, for every version.

Fields have the names of PSS/E's manual. A layout stops at the last field that is used.
"""

from functools import cache

VERSIONS = range(30, 36)

#: Each section in its order, and the words by which the comments between sections name it.
SECTIONS = {
    "bus": "BUS(?! SHUNT)",
    "load": "LOAD",
    "fixed shunt": "FIXED|BUS SHUNT",
    "generator": "GENERATOR",
    "branch": "(NON.?TRANSFORMER )?BRANCH",
    "switching device": "(SYSTEM )?SWITCHING DEVICE",
    "transformer": "TRANSFORMER (BRANCH )?DATA",
    "area": "AREA",
    "two-terminal DC line": "(TWO|2).?TERM",
    "VSC DC line": "VSC|VOLTAGE SOURCE",
    "impedance correction": "(TRANSFORMER )?IMPEDANCE",
    "multi-terminal DC line": "MULTI.?TERM",
    "multi-section line": "MULTI.?SECTION",
    "zone": "ZONE",
    "inter-area transfer": "INTER.?AREA",
    "owner": "OWNER",
    "FACTS device": "FACTS",
    "switched shunt": "SWITCHED SHUNT",
    "GNE device": "GNE",
    "induction machine": "INDUCTION",
    "substation": "SUBSTATION",
}

THREE_RATINGS = "RATE " * 3
TWELVE_RATINGS = "RATE " * 12
OWNERS = "O F " * 4
MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"

#: For each kind of line, its fields from each version on.
FIELDS = {
    "header": {30: "IC SBASE REV XFRRAT NXFRAT BASFRQ"},
    "bus": {
        30: "I NAME BASKV IDE GL BL AREA ZONE VM VA OWNER",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA",
    },
    "load": {
        30: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER",
        34: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF",
    },
    "fixed shunt": {30: "I ID STATUS GL BL"},
    "generator": {
        30: f"I ID PG QG QT QB VS IREG {MACHINE} {OWNERS} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG NREG {MACHINE} BASLOD {OWNERS} WMOD WPF",
    },
    "branch": {
        30: f"I J CKT R X B {THREE_RATINGS} GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {TWELVE_RATINGS} GI BI GJ BJ STAT",
    },
    "switching device": {30: f"I J CKT X {TWELVE_RATINGS} STAT"},
    "transformer": {30: f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {OWNERS} VECGRP ZCOD"},
    "impedances": {30: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1"},
    "winding": {
        30: f"WINDV NOMV ANG {THREE_RATINGS} COD CONT RMA RMI VMA VMI NTP TAB",
        34: f"WINDV NOMV ANG {TWELVE_RATINGS} COD CONT RMA RMI VMA VMI NTP TAB",
        35: f"WINDV NOMV ANG {TWELVE_RATINGS} COD CONT NOD RMA RMI VMA VMI NTP TAB",
    },
    "two-terminal DC line": {30: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP"},
    "converter": {
        30: "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP IC IF IT ID XCAP",
        35: "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP IC ND IF IT ID XCAP",
    },
    "VSC DC line": {30: "NAME MDC RDC"},
    "VSC converter": {30: "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS"},
    "impedance correction": {30: "I"},
    "multi-terminal DC line": {30: "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN"},
    "multi-terminal converter": {30: "IB N ANGMX ANGMN RC XC EBAS TR TAP TPMX TPMN TSTP SETVL"},
    "FACTS device": {
        30: "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX RMPCT OWNER SET1 SET2"
    },
    "switched shunt": {
        30: "I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        32: "I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        35: "I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT",
    },
    "GNE device": {30: "NAME MODEL NTERM"},
    "GNE status": {30: "STATUS"},
    "induction machine": {
        30: "I ID STAT SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET"
    },
}


def sections(version: int) -> list[str]:
    order = list(SECTIONS)
    if version < 34:
        order.remove("switching device")
    if version == 30:
        order.remove("fixed shunt")
        order.remove("switched shunt")
        order.insert(order.index("impedance correction"), "switched shunt")
    return order


@cache
def layout(kind: str, version: int) -> dict[str, int]:
    """Return the place of each field in a line of this kind."""
    forms = FIELDS.get(kind, {30: ""})
    names = forms[max(since for since in forms if since <= version)]
    return {name: place for place, name in enumerate(names.split())}
