"""The records of generators: what each regulates, its limits, and its own step-up transformer."""

import math
from dataclasses import replace

from freqbound.grids.case import Branch, Generator, identifier
from freqbound.grids.formats.draft import LOAD_BUS, SWING_BUS, Draft, two_port
from freqbound.grids.formats.rows import Row

#: PSS/E's default for a limit, in MW or Mvar.
NO_LIMIT = 9999.0
#: The values of WMOD that do not take the reactive limits from QT and QB.
POWER_FACTOR_LIMITS, FIXED_POWER_FACTOR, FIXED_MVAR = 2, 3, 4


def read_generator(draft: Draft, row: Row) -> None:
    bus, unit_id = row.bus("I", draft.types), row.id("ID")
    name = f"Unit {identifier(f'{bus}_{unit_id}')}"
    draft.claim(name, row.line, unique=True)
    in_service = draft.connected(row.line, "units", name, row.code("STAT", 1), bus)
    if bus not in draft.buses:
        draft.disconnected_units.append((bus, unit_id))
        return
    mva = row.number("MBASE", draft.raw.mva)
    if mva <= 0:
        text = f"{name} has an MBASE of {mva:g}, and takes the system's {draft.raw.mva:g} MVA."
        draft.raw.note(row.line, "units with no MVA base of their own", text)
    mode = row.code("WMOD", 0, range(5))
    mvar, low, high = reactive_power(row, mode)
    regulates = None if mode >= FIXED_POWER_FACTOR else regulated_bus(draft, row, name, bus)
    unit = Generator(
        bus,
        unit_id,
        mw=row.number("PG", 0.0),
        mvar=mvar,
        mva=mva if mva > 0 else draft.raw.mva,
        mw_min=row.number("PB", -NO_LIMIT),
        mw_max=row.number("PT", NO_LIMIT),
        mvar_min=low,
        mvar_max=high,
        setpoint=row.positive("VS", 1.0) if in_service and regulates else row.number("VS", 1.0),
        regulates=regulates,
        impedance=complex(row.number("ZR", 0.0), row.number("ZX", 1.0)),
        in_service=in_service,
        share=row.number("RMPCT", 100.0),
        terminal=bus,
        line=row.line,
        renewable=mode > 0,
    )
    draft.generators.append(
        behind_step_up(draft, row, name, unit) if row.pair("RT", "XT") else unit
    )


def reactive_power(row: Row, mode: int) -> tuple[float, float, float]:
    """Return a unit's Mvar, and its lower and upper limit."""
    mvar = row.number("QG", 0.0)
    if mode == FIXED_MVAR:
        return mvar, mvar, mvar
    if mode not in (POWER_FACTOR_LIMITS, FIXED_POWER_FACTOR):
        return mvar, row.number("QB", -NO_LIMIT), row.number("QT", NO_LIMIT)
    at_factor = row.number("PG", 0.0) * mvar_per_mw(row, "WPF")
    if mode == FIXED_POWER_FACTOR:
        return at_factor, at_factor, at_factor
    return mvar, -abs(at_factor), abs(at_factor)


def mvar_per_mw(row: Row, name: str) -> float:
    """Return tan φ, with the sign of the power factor in a field."""
    factor = row.number(name, 1.0)
    if not 0 < abs(factor) <= 1:
        raise row.bad(name, f"is {factor:g}. A power factor must be from -1 to 1, and not 0")
    return math.sqrt(1 - factor**2) / factor


def regulated_bus(draft: Draft, row: Row, name: str, bus: int) -> int | None:
    if draft.types[bus] == LOAD_BUS:
        if row.code("STAT", 1):
            text = f"{name} is on a load bus (type 1), so it holds its MW and Mvar."
            draft.raw.note(row.line, "units on a load bus", text)
        return None
    remote = abs(row.integer("IREG", 0)) or bus
    # A swing bus holds its own voltage, and no other plant may hold it.
    if remote != bus and (
        remote not in draft.buses or SWING_BUS in (draft.types[bus], draft.types[remote])
    ):
        reason = "one of them is a swing bus" if remote in draft.buses else "that is not in service"
        text = f"{name} regulates its own bus and not bus {remote}, since {reason}."
        draft.raw.note(row.line, "units that cannot regulate their remote bus", text)
        return bus
    return remote


def behind_step_up(draft: Draft, row: Row, name: str, unit: Generator) -> Generator:
    """Move a unit to a bus of its own, behind the transformer in its record.

    The record gives the powers on the grid's side, so the unit makes the transformer's losses too.
    """
    impedance = row.pair("RT", "XT") * draft.raw.mva / unit.mva
    ratio = row.number("GTAP", 1.0) or 1.0
    inner = draft.voltage(unit.bus) / ratio
    current = (complex(unit.mw, unit.mvar) * unit.in_service / draft.raw.mva / inner).conjugate()
    loss = impedance * abs(current) ** 2 * draft.raw.mva
    ports = two_port(draft.admittance(row.line, name, impedance), (ratio, 1))
    terminal = draft.add_internal_bus(unit.bus, unit.label, inner + impedance * current)
    draft.branches.append(Branch(unit.bus, terminal, unit.id, *ports))
    text = (
        f"{name} is put behind the step-up transformer in its record. Its output and limits "
        f"include the {loss.real:.3g} MW and {loss.imag:.3g} Mvar that this takes."
    )
    draft.raw.note(row.line, "units put behind their own step-up transformer", text)
    return replace(
        unit,
        terminal=terminal,
        mw=unit.mw + loss.real,
        mw_max=unit.mw_max + loss.real,
        mvar=unit.mvar + loss.imag,
        mvar_min=unit.mvar_min + loss.imag,
        mvar_max=unit.mvar_max + loss.imag,
    )
