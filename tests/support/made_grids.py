"""Made-up grids of any size, written as raw and dyr files that store a solved power flow.

Nothing here comes from freqbound, so a stored solution is independent truth for its own.
"""

from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

BASE_MVA = 100.0
SUBTRANSIENT = 0.22
#: A step-up transformer's impedance, on its unit's base.
STEP_UP = 0.002 + 0.12j
#: Typical values in PSS/E's order. The limits `high` and `low` are per unit of the machine's base.
RECORDS = {
    "GENROU": "7 0.035 0.7 0.05 {H:.2f} 0 1.8 1.7 0.3 0.5 0.22 0.15 0.08 0.3",
    "GENSAL": "6 0.04 0.08 {H:.2f} 0 1.05 0.65 0.3 0.22 0.15 0.1 0.35",
    "SEXS": "0.2 10 100 0.05 -4 5",
    "TGOV1": "0.05 0.4 {high:.3f} {low:.3f} 2.2 7.5 0",
    "IEEEG1": "0 0 20 0 0 0.2 0.1 -0.2 {high:.3f} {low:.3f} 0.3 0.3 0 8 0.3 0 0.5 0.4 0 0 0 0",
    "GAST": "0.045 0.4 0.1 3 1 2 {high:.3f} {low:.3f} 0",
    "HYGOV": "0.05 0.4 6 0.05 0.4 0.16 {gate:.3f} 0 1.2 1.1 0.3 0.08",
}


@dataclass
class Unit:
    bus: int
    mw: float
    mva: float
    mw_min: float
    mw_max: float
    voltage: float
    H: float
    models: tuple[str, ...]
    id: str = "1"
    mvar: float = 0.0

    @property
    def inverter(self):
        return not self.models[0].startswith("GEN")


@dataclass
class Grid:
    """The first unit's bus is the swing bus. Powers are in MW and Mvar, impedances per unit."""

    title: tuple[str, str]
    hz: float
    #: The name, kV and area of each bus.
    buses: dict[int, tuple[str, float, int]] = field(default_factory=dict)
    loads: dict[int, complex] = field(default_factory=dict)
    #: From, to, circuit, impedance and charging.
    lines: list[tuple[int, int, int, complex, float]] = field(default_factory=list)
    #: From, to, impedance and the ratio at `from`.
    transformers: list[tuple[int, int, complex, float]] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    areas: dict[int, str] = field(default_factory=dict)


def write_case(
    folder, seed=0, buses=12, machines=None, governors=("TGOV1", "GAST", "HYGOV"), hz=60.0
):
    """Write a random grid to `made.raw` and `made.dyr` in a folder, and return the two paths.

    Buses are numbered from 1. There are `machines` units, by default one for every six buses and
    at least two, which take the `governors` in turn; None among those is no governor. With three
    buses or more for each unit, the units stand on the last buses, behind step-up transformers.
    No line is the only path to a bus, and the other units have the capacity to replace any one.
    """
    grid = random_grid(seed, buses, machines or max(2, buses // 6), governors, hz)
    raw, dyr = Path(folder) / "made.raw", Path(folder) / "made.dyr"
    raw.parent.mkdir(parents=True, exist_ok=True)
    raw.write_text(raw_text(grid, solve(grid)), "utf-8")
    dyr.write_text(dyr_text(grid), "utf-8")
    return raw, dyr


def random_grid(seed, buses, machines, governors, hz):
    if buses < 3 or not 1 <= machines <= buses:
        raise ValueError("A made-up grid has at least 3 buses, and at most one machine for each.")
    rng = np.random.default_rng(seed)
    stepped = buses >= max(3 * machines, machines + 3)
    count = buses - machines * stepped
    # Each substation lies somewhere in its own cell of a square, so none are very close or far.
    side = int(np.ceil(np.sqrt(count)))
    places = np.column_stack(np.divmod(np.arange(count), side)) + rng.uniform(0.1, 0.9, (count, 2))
    edges, lengths = mesh(places)
    sites = spread_out(places, machines, rng)
    demand = rng.uniform(20, 80, count)

    grid = Grid((f"A made-up grid of {buses} buses", f"Seed {seed}"), hz, areas={1: "A", 2: "B"})
    areas = 1 + (places[:, 1] > np.median(places[:, 1]))
    for k in range(count):
        grid.buses[k + 1] = (f"BUS {k + 1}", 230.0, int(areas[k]))
        grid.loads[k + 1] = complex(
            round(demand[k], 1), round(demand[k] * rng.uniform(0.1, 0.3), 1)
        )
    # Where a unit feeds more buses, its lines carry more and are built stronger.
    per_length = 0.025 * min(1.0, 5 * machines / count)
    for (start, end), length in zip(edges.tolist(), lengths, strict=True):
        x = per_length * length * rng.uniform(0.8, 1.2)
        grid.lines.append(
            (start + 1, end + 1, 1, np.round(x * (0.1 + 1j), 7), round(0.03 * length, 4))
        )

    # Each unit roughly meets the load that is nearest, so that no power has to cross a large grid.
    graph = sparse.csr_array((lengths, edges.T.astype(np.int32)), shape=(count, count))
    *_, nearest = dijkstra(graph, False, sites, return_predecessors=True, min_only=True)
    output = np.bincount(nearest, demand, count)[sites] * rng.uniform(0.85, 1.15, machines)
    output *= demand.sum() / output.sum()
    loading = np.clip(0.7 * (1 - output.max() / output.sum()), 0.1, 0.6)
    for k, site in enumerate(sites):
        mva = float(np.ceil(output[k] / loading * rng.uniform(1.0, 1.15)))
        bus = count + k + 1 if stepped else site + 1
        if stepped:
            grid.buses[bus] = (f"UNIT {k + 1}", 20.0, int(areas[site]))
            impedance = np.round(STEP_UP * BASE_MVA / mva, 7)
            grid.transformers.append((site + 1, bus, impedance, rng.choice([1.0125, 1.025])))
        models = tuple(filter(None, ("GENROU", "SEXS", governors[k % len(governors)])))
        voltage = round(rng.uniform(1.02, 1.03) if stepped else rng.uniform(1.02, 1.023), 4)
        inertia = rng.uniform(3.5, 6.5)
        grid.units.append(Unit(bus, output[k], mva, 0.0, 0.9 * mva, voltage, inertia, models))
    return grid


def mesh(places):
    """Return planar edges and their lengths: a shortest tree, each edge closed in a triangle."""
    triangles = {}
    for corners in np.sort(Delaunay(places).simplices).tolist():
        sides = set(combinations(corners, 2))
        for edge in sides:
            triangles.setdefault(edge, []).append(sides)
    pairs = np.array(list(triangles), dtype=np.int32)
    length = dict(
        zip(triangles, np.hypot(*(places[pairs[:, 0]] - places[pairs[:, 1]]).T), strict=True)
    )
    graph = sparse.csr_array((list(length.values()), pairs.T), shape=(len(places),) * 2)
    tree = sorted(
        map(tuple, np.sort(np.transpose(minimum_spanning_tree(graph).nonzero())).tolist())
    )
    built, closed = set(tree), set()
    for edge in tree:
        if edge not in closed:
            sides = min(triangles[edge], key=lambda sides: sum(length[e] for e in sides - built))
            built |= sides
            closed |= sides
    return np.array(sorted(built)), np.array([length[edge] for edge in sorted(built)])


def spread_out(places, count, rng):
    """Choose places one by one, each as far as it can be from those before it."""
    chosen = [int(rng.integers(len(places)))]
    distance = np.full(len(places), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, np.hypot(*(places - places[chosen[-1]]).T))
        chosen.append(int(distance.argmax()))
    return chosen


def solve(grid):
    """Return each bus's voltage by Newton's method, and set the units' MW and Mvar.

    Units with a governor share the losses by their output. A bus has at most one unit.
    """
    place = {bus: k for k, bus in enumerate(grid.buses)}
    size = len(place)
    entries = []
    branches = [(i, j, z, b, 1.0) for i, j, _, z, b in grid.lines]
    for i, j, z, b, ratio in branches + [(i, j, z, 0.0, t) for i, j, z, t in grid.transformers]:
        entries += [(i, i, 1 / z / ratio**2 + 0.5j * b), (j, j, 1 / z + 0.5j * b)]
        entries += [(i, j, -1 / z / ratio), (j, i, -1 / z / ratio)]
    rows, columns, values = zip(*entries, strict=True)
    indices = [place[bus] for bus in rows], [place[bus] for bus in columns]
    admittance = sparse.csr_array((values, indices), shape=(size, size))

    drawn, made, share = np.zeros(size, complex), np.zeros(size), np.zeros(size)
    drawn[[place[bus] for bus in grid.loads]] = np.array(list(grid.loads.values())) / BASE_MVA
    held = [place[unit.bus] for unit in grid.units]
    made[held] = [unit.mw / BASE_MVA for unit in grid.units]
    share[held] = made[held] * [len(u.models) > 2 and not u.inverter for u in grid.units]
    share = share if share.any() else made
    magnitude, angle, losses = np.full(size, 1.02), np.zeros(size), 0.0
    magnitude[held] = [unit.voltage for unit in grid.units]
    turning, free = np.setdiff1d(range(size), held[:1]), np.setdiff1d(range(size), held)
    for _ in range(20):
        voltage = magnitude * np.exp(1j * angle)
        power = voltage * (admittance @ voltage).conj()
        error = power + drawn - made - losses * share
        residual = np.concatenate([error.real, error.imag[free]])
        if np.abs(residual).max() < 1e-9:
            break
        own = sparse.diags_array(power)
        mutual = sparse.diags_array(voltage) @ (admittance @ sparse.diags_array(voltage)).conj()
        by_angle, by_log_magnitude = (1j * (own - mutual))[:, turning], (own + mutual)[:, free]
        slopes = sparse.hstack(
            [by_angle, by_log_magnitude, sparse.csr_array(-share[:, None])], "csr"
        )
        step = spsolve(sparse.vstack([slopes.real, slopes[free].imag], "csc"), -residual)
        angle[turning] += step[: size - 1]
        magnitude[free] *= 1 + step[size - 1 : -1]
        losses += step[-1]
    else:
        raise RuntimeError("The made-up grid has no power flow.")
    for unit, output in zip(grid.units, (power + drawn)[held] * BASE_MVA, strict=True):
        unit.mw, unit.mvar = output.real, output.imag
    return dict(zip(grid.buses, voltage, strict=True))


def raw_text(grid, voltages):
    """Version 33, with the fields after the last that matters left to their defaults."""
    types = {unit.bus: 2 for unit in grid.units} | {grid.units[0].bus: 3}
    sections = {
        "BUS": [
            f"{bus:5},'{name:12}',{kv:6.1f},{types.get(bus, 1)},{area},1,1,"
            f"{abs(voltages[bus]):11.8f},{np.angle(voltages[bus], deg=True):12.7f}"
            for bus, (name, kv, area) in grid.buses.items()
        ],
        "LOAD": [
            f"{bus:5},'1',1,{grid.buses[bus][2]},1,{s.real:7.1f},{s.imag:6.1f},0,0,0,0,1,1"
            for bus, s in grid.loads.items()
        ],
        "FIXED SHUNT": [],
        "GENERATOR": [
            f"{u.bus:5},'{u.id}',{u.mw:9.4f},{u.mvar:9.4f},"
            f"{0.55 * u.mva:6.1f},{-0.35 * u.mva:6.1f},{u.voltage:7.4f},0,{u.mva:6.1f},"
            f"0,{99999 if u.inverter else SUBTRANSIENT:5},0,0,1,1,100,"
            f"{u.mw_max:6.1f},{u.mw_min:6.1f},1,1,0,1,0,1,0,1,{int(u.inverter)},1"
            for u in sorted(grid.units, key=lambda unit: unit.bus)
        ],
        "BRANCH": [
            f"{i:5},{j:5},'{circuit}',{z.real:10.7f},{z.imag:10.7f},{b:7.4f},0,0,0,0,0,0,0,1"
            for i, j, circuit, z, b in grid.lines
        ],
        "TRANSFORMER": [
            f"{i:5},{j:5},0,'1',1,1,1,0,0,2,'{grid.buses[j][0]:12}',1,1,1\n"
            f"{z.real:10.7f},{z.imag:10.7f},{BASE_MVA:g}\n"
            f"{ratio:7.4f},0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,17,0,0,0\n 1.0000,0"
            for i, j, z, ratio in grid.transformers
        ],
        "AREA": [f"{area:5},0,0,10,'{name}'" for area, name in grid.areas.items()],
    }
    empty = (
        "TWO-TERMINAL DC, VSC DC LINE, IMPEDANCE CORRECTION, MULTI-TERMINAL DC, "
        "MULTI-SECTION LINE, ZONE, INTER-AREA TRANSFER, OWNER, FACTS DEVICE, SWITCHED SHUNT, GNE, "
        "INDUCTION MACHINE"
    )
    names = [*sections, *empty.split(", ")]
    lines = [f"0, {BASE_MVA:.1f}, 33, 0, 1, {grid.hz:.1f}", *grid.title]
    for name, following in zip(names, [*names[1:], None], strict=True):
        begin = f", BEGIN {following} DATA" if following else ""
        lines += [*sections.get(name, []), f"0 / END OF {name} DATA{begin}"]
    return "\n".join([*lines, "Q", ""])


def dyr_text(grid, records=RECORDS):
    lines = []
    for unit in grid.units:
        high, low = unit.mw_max / unit.mva, unit.mw_min / unit.mva
        for model in unit.models:
            # HYGOV's gate gives At·(gate - qNL) of power.
            values = records[model].format(H=unit.H, high=high, low=low, gate=high / 1.1 + 0.08)
            lines.append(f"{unit.bus} '{model}' {unit.id} {values} /")
    return "\n".join([*lines, ""])
