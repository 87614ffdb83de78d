"""What DC lines, FACTS devices and induction machines inject, as far as their records say."""

import math
from dataclasses import dataclass

from freqbound.grids.case import Branch
from freqbound.grids.formats.draft import Draft, two_port
from freqbound.grids.formats.generators import mvar_per_mw
from freqbound.grids.formats.rows import Row

#: A six-pulse bridge's DC voltage at no load and no delay, for each volt between its AC lines.
BRIDGE = 3 * math.sqrt(2) / math.pi
#: The Mvar that a line-commutated converter or a motor draws for each MW, where neither its record
#: nor a stored solution says. Kundur (1994, chapter 10) gives 50 to 60% for a converter.
TYPICAL_MVAR_PER_MW = 0.5
#: Taps and voltages are stored to a few digits, which moves a converter's angle by about this.
ANGLE_ROUNDING_DEG = 0.5
#: The values of a FACTS device's MODE for which the record settles its series element.
HOLDS_FLOW, BYPASSED, HOLDS_IMPEDANCE = 1, 2, 3


@dataclass
class Terminal:
    """`power` is injected at the bus. A part that the record does not settle is an estimate."""

    bus: int
    power: complex
    mw_settled: bool = True
    mvar_settled: bool = True


@dataclass
class Device:
    name: str
    kind: str
    line: int
    terminals: list[Terminal]
    #: Whether its estimates are good enough to use if the file stores no solution.
    estimated: bool = True


def read_two_terminal(devices: list[Device], draft: Draft, head: Row, *ends: Row) -> None:
    name, mode = head.text("NAME"), head.code("MDC", 0, range(3))
    buses = [end.bus("IP", draft.types) for end in ends] if mode else []
    if not draft.connected(head.line, "DC lines", f"DC line {name}", mode, *buses):
        return
    ohms, order, scheduled = head.number("RDC"), head.number("SETVL"), head.positive("VSCHD")
    compounding = head.number("RCOMP", 0.0)
    if mode == 2:
        ka = abs(order) / 1000
    else:
        # The inverter holds VSCHD at RCOMP ohms up the line. A positive order is the rectifier's.
        ka = direct_current(head, abs(order), scheduled, ohms * (order > 0) - compounding)
    kv = scheduled - compounding * ka
    terminals = [
        converter(draft, ends[0], buses[0], kv + ohms * ka, ka, 1),
        converter(draft, ends[1], buses[1], kv, ka, -1),
    ]
    # A converter at a limit of its angle takes the whole line off its schedule.
    if not all(terminal.mw_settled for terminal in terminals):
        for terminal in terminals:
            terminal.mw_settled = terminal.mvar_settled = False
    devices.append(Device(name, head.kind, head.line, terminals))


def direct_current(head: Row, mw: float, kv: float, ohms: float) -> float:
    """Solve mw = (kv + ohms·I)·I for the current I in kA."""
    discriminant = kv**2 + 4 * ohms * mw
    if discriminant < 0:
        raise head.bad("The power order", "is more than the line can carry. Check it, and RDC")
    return 2 * mw / (kv + math.sqrt(discriminant))


def converter(draft: Draft, row: Row, bus: int, kv: float, ka: float, sign: int) -> Terminal:
    """Return a rectifier (sign 1) or an inverter (-1), by Kimbark (1971, chapter 3).

    The angle is the rectifier's delay or the inverter's extinction angle.
    """
    bridges, resistance, reactance = row.positive("NB"), row.number("RC"), row.number("XC")
    ac_kv = draft.buses[bus].voltage * row.positive("EBAS") * row.positive("TR", 1.0)
    no_load = BRIDGE * ac_kv / row.positive("TAP", 1.0)
    inner = kv / bridges + sign * 2 * resistance * ka
    drop = 3 / math.pi * reactance * ka
    mw = bridges * inner * ka
    before, after = (inner + drop) / no_load, (inner - drop) / no_load
    if not -1 < after <= before < 1:
        return Terminal(bus, complex(-sign * mw, -TYPICAL_MVAR_PER_MW * mw), False, False)
    angle, ended = math.acos(before), math.acos(after)
    tangent = math.tan(angle)
    if ended > angle:
        tangent = (2 * (ended - angle) + math.sin(2 * angle) - math.sin(2 * ended)) / (
            math.cos(2 * angle) - math.cos(2 * ended)
        )
    low, high = row.number("ANMN") - ANGLE_ROUNDING_DEG, row.number("ANMX") + ANGLE_ROUNDING_DEG
    # These equations hold neither with series capacitors, nor if the angle is measured elsewhere.
    plain = not row.number("XCAP", 0.0) and not row.integer("IC", 0)
    settled = plain and low <= math.degrees(angle) <= high
    return Terminal(bus, complex(-sign * mw, -mw * tangent), settled, settled)


def read_vsc(devices: list[Device], draft: Draft, head: Row, *ends: Row) -> None:
    name, types = head.text("NAME"), [end.code("TYPE", 1, range(3)) for end in ends]
    status = head.code("MDC", 1) and all(types)
    buses = [end.bus("IBUS", draft.types) for end in ends] if status else []
    if not draft.connected(head.line, "DC lines", f"DC line {name}", status, *buses):
        return
    if sorted(types) != [1, 2]:
        raise ends[1].bad("TYPE", "must be 1 at one end and 2 at the other")
    holder, orderer = ends if types[0] == 1 else ends[::-1]
    kv, ohms, order = holder.positive("DCSET"), head.number("RDC"), orderer.number("DCSET")

    def loss(end: Row, ka: float) -> float:
        kw = end.number("ALOSS", 0.0) + end.number("BLOSS", 0.0) * abs(ka) * 1000
        return max(kw, end.number("MINLOSS", 0.0)) / 1000

    # The current flows towards the end with the order. Losses are a few per cent of the power, so
    # each pass gains more than a digit.
    ka = 0.0
    for _ in range(8):
        ka = direct_current(head, order + loss(orderer, ka), kv, -ohms)
    terminals = []
    for end, bus in zip(ends, buses, strict=True):
        mw = order if end is orderer else -kv * ka - loss(holder, ka)
        holds_factor = end.code("MODE", 1, range(1, 3)) == 2
        mvar = mw * mvar_per_mw(end, "ACSET") if holds_factor else 0.0
        # Even at a set power factor, the converter's limits may have cut its Mvar.
        terminals.append(Terminal(bus, complex(mw, mvar), mvar_settled=False))
    devices.append(Device(name, head.kind, head.line, terminals))


def read_multi_terminal(devices: list[Device], draft: Draft, head: Row, *ends: Row) -> None:
    """The estimate is that each converter meets its order, and that the line has no losses."""
    name, mode = head.text("NAME"), head.code("MDC", 0, range(3))
    buses = [end.bus("IB", draft.types) for end in ends] if mode else []
    if not draft.connected(head.line, "DC lines", f"DC line {name}", mode, *buses):
        return
    # The converter that holds a pole's voltage has that voltage for its SETVL.
    orders = [end.number("SETVL") for end in ends]
    holders = [k for k, bus in enumerate(buses) if bus == head.integer("VCONV")]
    if not holders:
        raise head.bad("VCONV", "must be the bus of one of its converters")
    holders += [k for k, bus in enumerate(buses) if bus == head.integer("VCONVN", 0)]
    mw_per_order = 1.0 if mode == 1 else abs(orders[holders[0]]) / 1000
    drawn = [0.0 if k in holders else order * mw_per_order for k, order in enumerate(orders)]
    balance = -sum(drawn) / len(holders)
    drawn = [balance if k in holders else mw for k, mw in enumerate(drawn)]
    terminals = [
        Terminal(bus, complex(-mw, -TYPICAL_MVAR_PER_MW * abs(mw)), False, False)
        for bus, mw in zip(buses, drawn, strict=True)
    ]
    devices.append(Device(name, head.kind, head.line, terminals))


def read_facts(devices: list[Device], draft: Draft, row: Row) -> None:
    name, mode = row.text("NAME"), row.code("MODE", 1, range(9))
    buses = [row.bus(end, draft.types) for end in ("IJ" if row.integer("J", 0) else "I")]
    if not draft.connected(row.line, "FACTS devices", f"FACTS device {name}", mode, *buses):
        return
    # The shunt element, at the first bus, gives whatever Mvar holds its voltage.
    terminals = [Terminal(buses[0], 0j, mvar_settled=False)]
    estimated = len(buses) == 1 or mode <= HOLDS_IMPEDANCE
    if not estimated:
        terminals = [Terminal(bus, 0j, False, False) for bus in buses]
    elif len(buses) == 2 and mode == HOLDS_FLOW:
        flow = row.pair("PDES", "QDES")
        terminals[0].power = complex(-flow.real)
        terminals.append(Terminal(buses[1], flow))
    elif len(buses) == 2:
        impedance = 0j if mode == BYPASSED else row.pair("SET1", "SET2")
        series = draft.admittance(row.line, f"FACTS device {name}", impedance)
        draft.branches.append(Branch(buses[0], buses[1], name.upper(), *two_port(series)))
    devices.append(Device(name, row.kind, row.line, terminals, estimated))


def read_induction_machine(devices: list[Device], draft: Draft, row: Row) -> None:
    bus = row.bus("I", draft.types)
    name, status = f"{bus}_{row.id('ID')}", row.code("STAT", 1)
    if draft.connected(row.line, "induction machines", f"Induction machine {name}", status, bus):
        # PSET is positive for a motor, and is the power at the shaft unless PCODE is 2.
        mw, electrical = row.number("PSET"), row.code("PCODE", 1, range(1, 3)) == 2
        terminal = Terminal(bus, complex(-mw, -TYPICAL_MVAR_PER_MW * abs(mw)), electrical, False)
        devices.append(Device(name, row.kind, row.line, [terminal]))


def read_gne(devices: list[Device], draft: Draft, head: Row, state: Row) -> None:
    """A generic network element's equations are in a file of their own."""
    name, status = head.text("NAME"), state.code("STATUS", 1)
    buses = [head.bus(3 + k, draft.types) for k in range(head.integer("NTERM", 1))]
    if draft.connected(head.line, "GNE devices", f"GNE device {name}", status, *buses):
        terminals = [Terminal(bus, 0j, False, False) for bus in buses]
        devices.append(Device(name, head.kind, head.line, terminals, estimated=False))
