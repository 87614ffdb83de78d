"""Small raw files written by section, and the sums that check what was read from them."""

import cmath
import math
from dataclasses import replace

import numpy as np

from freqbound.grids.formats.raw import read_raw

ORDER = (
    "bus load shunt unit line breaker transformer area dc vsc table multi group zone transfer "
    "owner facts switched gne motor"
)
BUSES = "1,'A',400,3\n2,'B',100,2\n3,'C',20,1"
LINES = "1,2,'1',0,0.1\n2,3,'1',0,0.1"


def text(version=33, mva=100, **sections):
    """A raw file with no comments. By default it has three buses in a row, and no flow."""
    sections = {"bus": BUSES, "unit": "1,'1'", "line": LINES} | sections
    names = [name for name in ORDER.split() if name != "breaker" or version >= 34]
    if version == 30:
        names = [name for name in names if name not in ("shunt", "switched")]
        names.insert(names.index("table"), "switched")
    lines = [f"0,{mva},{version},0,1,50", "A title", ""]
    if version >= 34:
        lines += ["GENERAL, THRSHZ=0.0001", 'RATING, 1, "A", "B"', "0"]
    for name in names:
        lines += [*sections.get(name, "").splitlines(), "0"]
    return "\n".join([*lines, "Q", ""])


def read(*arguments, **sections):
    case = read_raw(text(*arguments, **sections).encode(), "a.raw")
    assert not fatal(case)
    return case


def fatal(case):
    return [finding for finding in case.findings if finding.fatal]


def topics(case):
    return [finding.topic for finding in case.findings]


def ports(branch):
    return np.array([[branch.from_from, branch.from_to], [branch.to_from, branch.to_to]])


def admittances(case):
    place = {bus.number: k for k, bus in enumerate(case.buses)}
    matrix = np.zeros((len(place),) * 2, complex)
    for branch in case.branches:
        ends = [place[branch.start], place[branch.end]]
        matrix[np.ix_(ends, ends)] += ports(branch)
    for shunt in case.shunts:
        matrix[place[shunt.bus], place[shunt.bus]] += shunt.admittance
    return matrix, place


def mismatch(case):
    """The MVA that each bus lacks in the stored solution."""
    matrix, place = admittances(case)
    v = np.array([cmath.rect(bus.voltage, math.radians(bus.angle_deg)) for bus in case.buses])
    lacking = v * (matrix @ v).conj() * case.mva
    for load in case.loads:
        lacking[place[load.bus]] += load.power
    for unit in case.generators:
        lacking[place[unit.terminal]] -= complex(unit.mw, unit.mvar)
    return lacking


def grid(case):
    units = [replace(unit, line=0) for unit in case.generators]
    return case.mva, case.nominal_hz, case.buses, case.loads, case.shunts, case.branches, units
