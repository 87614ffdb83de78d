"""The records of buses, loads, shunts, lines and breakers."""

from freqbound.grids.case import Branch, Bus, Load, Shunt
from freqbound.grids.formats.draft import ISOLATED_BUS, LOAD_BUS, SWING_BUS, Draft, two_port
from freqbound.grids.formats.rows import Row


def read_bus(draft: Draft, row: Row) -> None:
    number = abs(row.integer("I"))
    draft.claim(f"Bus {number}", row.line, unique=True)
    # The bus is known even if its record is bad, or every device at it would be an error too.
    draft.types[number] = LOAD_BUS
    kind = draft.types[number] = abs(row.code("IDE", LOAD_BUS, range(-2, 5))) or LOAD_BUS
    if kind == ISOLATED_BUS:
        draft.raw.note(row.line, "isolated buses", f"Bus {number} is isolated, and is left out.")
        return
    voltage = row.number("VM", 1.0)
    if voltage <= 0:
        text = f"Bus {number} has a stored voltage of {voltage:g}, which is taken as 1 p.u."
        draft.raw.note(row.line, "buses with no stored voltage", text)
    draft.buses[number] = Bus(
        number,
        voltage if voltage > 0 else 1.0,
        row.number("VA", 0.0),
        swing=kind == SWING_BUS,
        area=row.integer("AREA", 1),
        zone=row.integer("ZONE", 1),
        owner=row.integer("OWNER", 1),
        name=row.text("NAME"),
        kv=row.number("BASKV", 0.0),
    )
    if shunt := row.pair("GL", "BL"):  # Version 30 keeps a fixed shunt in its bus's record.
        draft.shunts.append(Shunt(number, shunt / draft.raw.mva))


def read_load(draft: Draft, row: Row) -> None:
    number = row.bus("I", draft.types)
    name = f"Load {row.id('ID')} at bus {number}"
    if not draft.connected(row.line, "loads", name, row.code("STATUS", 1), number):
        return
    draft.claim(name, row.line, unique=False)
    generation = row.pair("DGENP", "DGENQ")
    if generation and not row.integer("DGENF", 0):
        text = f"{name} has {generation.real:g} MW of generation that is off, as DGENF is not 1."
        draft.raw.note(row.line, "loads whose own generation is off", text)
        generation = 0j
    bus = draft.buses[number]
    load = Load(
        number,
        row.id("ID"),
        power=row.pair("PL", "QL"),
        current=row.pair("IP", "IQ"),
        # YQ is a susceptance, so unlike QL and IQ it is negative for an inductive load.
        impedance=row.pair("YP", "YQ").conjugate(),
        generation=generation,
        area=row.integer("AREA", bus.area),
        zone=row.integer("ZONE", bus.zone),
        owner=row.integer("OWNER", bus.owner),
    )
    draft.loads.append(load)


def read_fixed_shunt(draft: Draft, row: Row) -> None:
    bus = row.bus("I", draft.types)
    name = f"Shunt {row.id('ID')} at bus {bus}"
    if draft.connected(row.line, "shunts", name, row.code("STATUS", 1), bus):
        draft.claim(name, row.line, unique=False)
        draft.shunts.append(Shunt(bus, row.pair("GL", "BL") / draft.raw.mva))


def read_switched_shunt(draft: Draft, row: Row) -> None:
    bus = row.bus("I", draft.types)
    name = f"The switched shunt at bus {bus}"
    if draft.connected(row.line, "shunts", name, row.code("STAT", 1), bus):
        mvar = row.number("BINIT", 0.0)
        draft.shunts.append(Shunt(bus, 1j * mvar / draft.raw.mva))
        if row.integer("MODSW", 1):
            text = f"{name} is held at {mvar:g} Mvar."
            draft.raw.note(row.line, "switched shunts held at their stored setting", text)


def read_branch(draft: Draft, row: Row) -> None:
    """Read a line, or a breaker, which is a line that has only a reactance."""
    start, end = row.bus("I", draft.types), row.bus("J", draft.types)
    if start == end:
        raise row.bad("J", f"is bus {end}, and so is I. Correct one of them")
    name = branch_name(row.id("CKT"), start, end)
    is_line = row.kind == "branch"
    # A breaker's status of 2 means that it is stuck closed.
    status = row.code("STAT", 1, range(2 if is_line else 3))
    if not draft.connected(row.line, "branches", name, status, start, end):
        return
    draft.claim(name, row.line, unique=False)
    impedance = complex(row.number("R", 0.0), row.number("X", None if is_line else 0.0))
    charging = 0.5j * row.number("B", 0.0)
    shunts = charging + row.pair("GI", "BI"), charging + row.pair("GJ", "BJ")
    ports = two_port(draft.admittance(row.line, name, impedance), shunts=shunts)
    draft.branches.append(Branch(start, end, row.id("CKT"), *ports))


def branch_name(circuit: str, *buses: int) -> str:
    return f"Circuit {circuit} of branch {'-'.join(map(str, sorted(buses)))}"
