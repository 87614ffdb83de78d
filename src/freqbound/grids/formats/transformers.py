"""Transformers, in PSS/E's model: each winding is an ideal ratio between its bus and the impedance.

Impedances are per unit of the windings' own voltages, so only their MVA base needs converting.
"""

import cmath
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from freqbound.grids.case import Branch
from freqbound.grids.formats.draft import Draft, two_port
from freqbound.grids.formats.equipment import branch_name
from freqbound.grids.formats.rows import Row

#: The winding, counted from 0, that each STAT of a three-winding transformer takes out.
WINDING_OUT = {2: 1, 3: 2, 4: 0}
#: The values of COD with which a winding controls its phase shift.
PHASE_CONTROLS = (3, 5)
WATTS_PER_MW = 1e6


@dataclass(frozen=True)
class Correction:
    """Factors on an impedance, at each of some ratios or phase shifts."""

    points: list[float]
    factors: list[complex]

    def at(self, ratio: float, angle_deg: float, control: int) -> complex:
        # No tap changer goes beyond half its nominal ratio, so a table that does is of angles.
        by_angle = control in PHASE_CONTROLS or self.points[0] < 0.5 or self.points[-1] > 1.5
        return complex(np.interp(angle_deg if by_angle else ratio, self.points, self.factors))


def read_correction(tables: dict[int, Correction], draft: Draft, *rows: Row) -> None:
    numbers = [row.number(place, 0.0) for row in rows for place in range(len(row.fields))][1:]
    if draft.raw.version >= 34:
        points, factors = numbers[::3], list(map(complex, numbers[1::3], numbers[2::3]))
    else:
        points, factors = numbers[::2], list(map(complex, numbers[1::2]))
    count = [*factors, 0j].index(0j)  # Zeros fill the rest of a table.
    if not count or any(a > b for a, b in pairwise(points[:count])):
        raise rows[0].bad("The table", "must have points, in rising order")
    tables[rows[0].integer("I")] = Correction(points[:count], factors[:count])


def read_transformer(
    tables: dict[int, Correction], draft: Draft, head: Row, impedances: Row, *windings: Row
) -> None:
    buses = [head.bus(end, draft.types) for end in "IJK"[: len(windings)]]
    if len(set(buses)) < len(buses):
        raise head.bad("The buses", "must differ")
    circuit, has_star = head.id("CKT"), len(windings) == 3
    name = branch_name(circuit, *buses)
    status = head.code("STAT", 1, range(5 if has_star else 2))
    live = [k for k, bus in enumerate(buses) if bus in draft.buses and k != WINDING_OUT.get(status)]
    # Two windings still carry power when the third is out.
    needed = [buses[k] for k in live] if len(live) > 1 else buses
    if not draft.connected(head.line, "branches", name, status, *needed):
        return
    draft.claim(name, head.line, unique=False)
    if len(live) < len(buses):
        (out,) = set(range(3)) - set(live)
        text = f"{name} has its winding at bus {buses[out]} out of service."
        draft.raw.note(head.line, "transformers with a winding out of service", text)
    # A two-winding transformer's last line has only WINDV and NOMV.
    tapped = live if has_star else [0]
    if any(windings[k].integer("COD", 0) > 0 for k in tapped):
        text = f"{name} has an automatic tap or phase shift, which is held as stored."
        draft.raw.note(head.line, "transformers held at their stored tap", text)

    kv = {k: draft.buses[buses[k]].kv for k in live}
    ratios: dict[int, complex] = {k: turns_ratio(head, windings[k], kv[k]) for k in live}
    factors = [1 + 0j] * 3
    for k in tapped:
        factors[k] = correction(tables, draft, windings[k], abs(ratios[k]))
        ratios[k] *= cmath.rect(1, math.radians(windings[k].number("ANG", 0.0)))
    shunt = magnetising(draft, head, impedances, windings[0], kv[0]) if 0 in live else 0j
    if not has_star:
        impedance = between(draft, head, impedances, "1-2") * factors[0]
        series = draft.admittance(head.line, name, impedance)
        ports = two_port(series, (ratios[0], ratios[1]), (shunt, 0))
        draft.branches.append(Branch(buses[0], buses[1], circuit, *ports))
        return

    star = star_impedances(draft, head, impedances, factors)
    arms = {
        buses[k]: two_port(
            draft.admittance(head.line, f"{name}, in its winding {k + 1},", star[k]),
            (ratios[k], 1),
            (shunt if k == 0 else 0, 0),
        )
        for k in live
    }
    # Many writers leave VMSTAR and ANSTAR at their defaults. The buses' voltages settle them,
    # since no current enters at the star point.
    inflow = sum(to_from * draft.voltage(bus) for bus, (_, _, to_from, _) in arms.items())
    voltage = -inflow / sum(to_to for *_, to_to in arms.values())
    centre = draft.add_internal_bus(buses[live[0]], head.text("NAME"), voltage)
    for bus, ports in arms.items():
        draft.branches.append(Branch(bus, centre, circuit, *ports, windings=tuple(buses)))


def turns_ratio(head: Row, winding: Row, kv: float) -> float:
    """Return a winding's ratio per unit of its bus's base voltage.

    By CW, the record has it so (1), in kV (2), or per unit of the winding's nominal voltage (3).
    """
    code = head.code("CW", 1, range(1, 4))
    if code == 2:
        return winding.positive("WINDV", base_kv(winding, kv)) / kv
    return winding.positive("WINDV", 1.0) * (nominal_ratio(winding, kv) if code == 3 else 1.0)


def nominal_ratio(winding: Row, kv: float) -> float:
    nominal = winding.number("NOMV", 0.0)
    return nominal / base_kv(winding, kv) if nominal > 0 else 1.0


def base_kv(winding: Row, kv: float) -> float:
    if kv <= 0:
        raise winding.bad("A winding", "is given in kV, but its bus has no BASKV. Add that")
    return kv


def between(draft: Draft, head: Row, row: Row, pair: str) -> complex:
    """Return the impedance between two windings, on the system's base.

    By CZ, the record has it so (1), on the pair's own base (2), or as the load loss in watts and
    the magnitude on that base (3).
    """
    code = head.code("CZ", 1, range(1, 4))
    resistance, reactance = row.number(f"R{pair}", 0.0), row.number(f"X{pair}")
    if code == 1:
        return complex(resistance, reactance)
    mva = row.positive(f"SBASE{pair}", draft.raw.mva)
    if code == 3:
        resistance /= WATTS_PER_MW * mva
        if abs(reactance) < resistance:
            raise row.bad(f"X{pair}", "is less than the resistance of its load loss. Check CZ")
        reactance = math.copysign(math.sqrt(abs(reactance**2 - resistance**2)), reactance)
    return complex(resistance, reactance) * draft.raw.mva / mva


def star_impedances(draft: Draft, head: Row, row: Row, factors: list[complex]) -> list[complex]:
    """By ZCOD, corrections apply to each winding's impedance (0) or to those between buses (1)."""
    sides = [between(draft, head, row, pair) for pair in ("1-2", "2-3", "3-1")]
    if head.code("ZCOD", 0):
        sides, factors = [z * f for z, f in zip(sides, factors, strict=True)], [1, 1, 1]
    return [(sum(sides) / 2 - sides[(k + 1) % 3]) * factors[k] for k in range(3)]


def magnetising(draft: Draft, head: Row, impedances: Row, winding: Row, kv: float) -> complex:
    """Return the admittance to ground at the first bus, on the system's base.

    By CM, the record has it so (1), or as the no-load loss in watts and the exciting current on
    the first winding's own base (2).
    """
    given = head.pair("MAG1", "MAG2")
    if head.code("CM", 1, range(1, 3)) == 1 or not given:
        return given
    mw = given.real / WATTS_PER_MW
    mva = abs(given.imag) * impedances.positive("SBASE1-2", draft.raw.mva)
    if mva < mw:
        text = "The exciting current is too small for the no-load loss, so only the loss is kept."
        draft.raw.note(head.line, "transformers with too small an exciting current", text)
    mvar = math.sqrt(max(mva**2 - mw**2, 0.0))
    return complex(mw, -mvar) / draft.raw.mva / nominal_ratio(winding, kv) ** 2


def correction(tables: dict[int, Correction], draft: Draft, winding: Row, ratio: float) -> complex:
    number = winding.integer("TAB", 0)
    if number in tables:
        control = abs(winding.integer("COD", 0))
        return tables[number].at(ratio, winding.number("ANG", 0.0), control)
    if number:
        text = f"There is no impedance correction table {number}, so the impedance stays as given."
        draft.raw.note(winding.line, "transformers whose correction table is missing", text)
    return 1
