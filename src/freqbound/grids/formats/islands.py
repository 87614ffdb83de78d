"""Find the parts of a grid that no branch joins, and leave out those that nothing feeds."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from freqbound.grids.formats.draft import Draft


def groups(buses: Iterable[int], joins: Iterable[tuple[int, int]]) -> dict[int, int]:
    """Return for each bus the first bus of the group that it is joined to."""
    neighbours = defaultdict(list)
    for start, end in joins:
        neighbours[start].append(end)
        neighbours[end].append(start)
    first: dict[int, int] = {}
    for root in buses:
        waiting = [root]
        while waiting:
            bus = waiting.pop()
            if bus not in first:
                first[bus] = root
                waiting += neighbours[bus]
    return first


def drop_dead_islands(draft: Draft) -> None:
    """An island with no unit in service has no voltage, so nothing in it takes part."""
    island = groups(draft.buses, [(b.start, b.end) for b in draft.branches])
    fed = {island[unit.bus] for unit in draft.generators if unit.in_service}
    if not fed:
        draft.raw.note(0, "cases with no unit", "No generator is in service.", fatal=True)
        return
    dead = {bus for bus in draft.buses if island[bus] not in fed}
    lost: dict[int, float] = defaultdict(float)
    for load in draft.loads:
        lost[load.bus] += (load.power + load.current + load.impedance).real
    for bus in sorted(dead):
        if not draft.buses.pop(bus).internal:
            text = (
                f"Bus {bus} has no path to a unit in service. It is left out, with all that is "
                f"connected to it and {lost[bus]:g} MW of load."
            )
            draft.raw.note(draft.lines[f"Bus {bus}"], "buses that no unit feeds", text)
    draft.disconnected_units += [(u.bus, u.id) for u in draft.generators if u.bus in dead]
    draft.generators = [unit for unit in draft.generators if unit.bus not in dead]
    draft.loads = [load for load in draft.loads if load.bus not in dead]
    draft.shunts = [shunt for shunt in draft.shunts if shunt.bus not in dead]
    draft.branches = [branch for branch in draft.branches if branch.start not in dead]
    for k, unit in enumerate(draft.generators):
        if unit.regulates is not None and island[unit.regulates] != island[unit.bus]:
            text = (
                f"Unit {unit.label} regulates its own bus and not bus {unit.regulates}, since no "
                "branch leads there."
            )
            draft.raw.note(unit.line, "units that cannot regulate their remote bus", text)
            draft.generators[k] = replace(unit, regulates=unit.bus)
