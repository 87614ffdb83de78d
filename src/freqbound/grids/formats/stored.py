"""Take from the stored solution what the records of DC lines and FACTS devices leave open."""

from collections import Counter, defaultdict

from freqbound.grids.case import Link
from freqbound.grids.formats.draft import JUMPER, Draft
from freqbound.grids.formats.islands import groups
from freqbound.grids.formats.links import Device

#: A bus is in balance within this many MVA, which is ten times PSS/E's default tolerance, plus what
#: an error of `VOLTAGE_ROUNDING` per unit drives through its branches.
BALANCE_MVA = 1.0
VOLTAGE_ROUNDING = 1e-4
#: A file stores a solution if this share of its buses are in balance. It allows for a few edits.
BALANCED_SHARE = 0.95


def held_links(draft: Draft, devices: list[Device]) -> list[Link]:
    unsettled = [
        d for d in devices if not all(t.mw_settled and t.mvar_settled for t in d.terminals)
    ]
    solved = bool(unsettled) and settle(draft, devices)
    links = []
    for device in devices:
        injections = tuple((t.bus, t.power) for t in device.terminals if t.bus in draft.buses)
        links.append(Link(device.name, device.kind, injections))
        held = "; ".join(f"{s.real:.1f} MW and {s.imag:.1f} Mvar at bus {b}" for b, s in injections)
        name = f"The {device.kind} {device.name}"
        text = f"{name} is held at an injection of {held}."
        topic, fatal = f"{device.kind}s held at a fixed injection", False
        if device in unsettled and solved:
            text += " What its record leaves open is taken from the stored solution's mismatch."
        elif device in unsettled:
            reason = "its record leaves the injection open, and the file stores no solution"
            topic, fatal = f"{device.kind}s with no known injection", not device.estimated
            text = f"{name} cannot be held:" if fatal else f"{text} That is an estimate:"
            text += f" {reason}. Solve the case and save it again."
        draft.raw.note(device.line, topic, text, fatal=fatal)
    return [link for link in links if link.injections]


def settle(draft: Draft, devices: list[Device]) -> bool:
    """Share each bus's mismatch among its open terminals. Return whether there is a solution."""
    # PSS/E gives both ends of a jumper one voltage, so only the sum of their mismatches is known.
    jumpers = [b for b in draft.branches if abs(b.from_to) * JUMPER > 0.999]
    node = groups(draft.buses, [(b.start, b.end) for b in jumpers])
    voltage = {bus: draft.voltage(bus) for bus in draft.buses}
    missing: dict[int, complex] = defaultdict(complex)
    tolerance = dict.fromkeys(node.values(), BALANCE_MVA)
    mva = draft.raw.mva
    for b in draft.branches:
        for bus, far, own, mutual in (
            (b.start, b.end, b.from_from, b.from_to),
            (b.end, b.start, b.to_to, b.to_from),
        ):
            current = own * voltage[bus] + mutual * voltage[far]
            missing[node[bus]] += voltage[bus] * current.conjugate() * mva
            tolerance[node[bus]] += VOLTAGE_ROUNDING * abs(mutual) * mva * (node[bus] != node[far])
    for shunt in draft.shunts:
        size = abs(voltage[shunt.bus])
        missing[node[shunt.bus]] += shunt.admittance.conjugate() * size**2 * mva
    for load in draft.loads:
        size = abs(voltage[load.bus])
        drawn = load.power + load.current * size + load.impedance * size**2
        missing[node[load.bus]] += drawn - load.generation
    for unit in draft.generators:
        missing[node[unit.terminal or unit.bus]] -= complex(unit.mw, unit.mvar) * unit.in_service
    terminals = [(node[t.bus], t) for d in devices for t in d.terminals if t.bus in node]
    for bus, terminal in terminals:
        missing[bus] -= terminal.power

    open_mw = Counter(bus for bus, terminal in terminals if not terminal.mw_settled)
    open_mvar = Counter(bus for bus, terminal in terminals if not terminal.mvar_settled)
    balanced = [
        abs(missing[bus].real if bus in open_mvar else missing[bus]) <= limit
        for bus, limit in tolerance.items()
        if bus not in open_mw
    ]
    if not balanced or sum(balanced) < BALANCED_SHARE * len(balanced):
        return False
    for bus, terminal in terminals:
        if not terminal.mw_settled:
            terminal.power += missing[bus].real / open_mw[bus]
        if not terminal.mvar_settled:
            terminal.power += 1j * missing[bus].imag / open_mvar[bus]
    return True
