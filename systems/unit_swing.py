"""A PyPSA network's schedule, simulated trip by trip in SciPy, with nothing of freqbound.

It knows TGOV1, a battery with a straight droop, and links with neither inertia nor response.
Each bus that `areas` names is a synchronous area of its own.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

#: How long a store must be able to keep up its output, in hours.
SUSTAIN_H = 0.25
_DEFAULTS = {"H": 0.0, "block": "", "trips": True, "deadband_hz": 0.0, "R": np.inf, "T1": 1.0}
_DEFAULTS |= {"T2": 1.0, "T3": 1.0, "T": 0.1, "full_hz": 0.5}


def _units(n: Any, snapshot: Any, carriers: dict[str, Any]) -> pd.DataFrame:
    """Each unit's bus, MW online, output, room up and down, and its carrier's numbers."""
    parts = []
    for kind, tables in (("Generator", n.generators_t), ("StorageUnit", n.storage_units_t)):
        units = n.components[kind].static.copy()
        if units.empty:
            continue
        least, most = (
            n.get_switchable_as_dense(kind, f"p_{end}_pu").loc[snapshot] for end in ("min", "max")
        )
        units["online"], units["mw"] = units["p_nom_opt"], tables.p.loc[snapshot]
        if kind == "Generator":
            status = tables.status.loc[snapshot].reindex(units.index)
            units["online"] *= status.where(units["committable"], 1)
        units["up"] = units["online"] * most - units["mw"]
        units["down"] = units["mw"] - units["online"] * least
        if kind == "StorageUnit":
            stored = tables.state_of_charge.loc[snapshot]
            free = units["online"] * units["max_hours"] - stored
            up = stored * units["efficiency_dispatch"] / SUSTAIN_H - units["mw"]
            down = free / units["efficiency_store"] / SUSTAIN_H + units["mw"]
            units["up"], units["down"] = (
                np.minimum(units["up"], up),
                np.minimum(units["down"], down),
            )
        parts.append(units)
    units = pd.concat(parts)
    given = pd.DataFrame([carriers[name] for name in units["carrier"]], units.index)
    units = units.combine_first(given).combine_first(pd.DataFrame(_DEFAULTS, units.index))
    return units[units["online"] > 1e-6]


def _after(units: pd.DataFrame, loss: float, damping: float, hz: float, end: float) -> list[float]:
    """The largest deviation, the largest RoCoF and the last deviation. `damping` is in MW/Hz."""
    names = ["online", "deadband_hz", "up", "down", "R", "T1", "T2", "T3", "T", "full_hz", "H"]
    size, band, up, down, R, T1, T2, T3, T, full, H = units[names].to_numpy(float).T
    battery, count, energy = (units["block"] == "battery").to_numpy(), len(units), size @ H
    up, down, prompt = up.clip(0), down.clip(0), np.where(battery, 1, T2 / T3)

    def rates(t: float, state: Any) -> Any:
        fall, valve, slow = state[0], state[1 : 1 + count].clip(-down, up), state[1 + count :]
        beyond = np.sign(fall) * np.maximum(abs(fall) - band, 0)
        converter = (size * (beyond / (full - band)).clip(-1, 1)).clip(-down, up)
        opening = np.where(
            battery, (converter - valve) / T, (size * beyond / (hz * R) - valve) / T1
        )
        opening[((valve >= up) & (opening > 0)) | ((valve <= -down) & (opening < 0))] = 0
        answer = damping * fall + prompt @ valve + (1 - prompt) @ slow
        return np.concatenate([[hz * (loss - answer) / (2 * energy)], opening, (valve - slow) / T3])

    path = solve_ivp(
        rates, (0, end), np.zeros(1 + 2 * count), rtol=1e-7, atol=1e-7, dense_output=True
    )
    falls = path.sol(np.linspace(0, end, int(100 * end)))[0]
    return [abs(falls).max(), abs(hz * loss / (2 * energy)), abs(falls[-1])]


def criteria(
    n: Any,
    config: dict[str, Any],
    areas: list[str],
    most: int | None = None,
    end: float = 30,
    snapshots: Any = None,
) -> pd.DataFrame:
    """For each snapshot, the worst of each criterion; over its `most` largest losses, if given."""
    fleet, rows = config["model"]["fleet"], {}
    hz, carriers = config["model"].get("nominal_hz", 50), fleet["carriers"]
    loads = n.get_switchable_as_dense("Load", "p_set").T.groupby(n.loads["bus"]).sum().T
    for snapshot in n.snapshots if snapshots is None else snapshots:
        units = _units(n, snapshot, carriers)
        trips = [(unit.bus, unit.mw, name) for name, unit in units.iterrows() if unit.trips]
        for name, link in n.links.iterrows():
            if carriers[link.carrier].get("trips", True):
                flow = n.links_t.p0.loc[snapshot, name]
                trips += [(link.bus0, -flow, None), (link.bus1, flow * link.efficiency, None)]
        trips = sorted((t for t in trips if t[0] in areas), key=lambda trip: -abs(trip[1]))[:most]
        found = [[0.0] * 3]
        for bus, loss, name in trips:
            left = units[(units["bus"] == bus) & (units.index != name)]
            damping = fleet.get("load_damping", 0) * loads.loc[snapshot].get(bus, 0) / hz
            found.append(_after(left, loss, damping, hz, end) if abs(loss) > 1e-6 else [0.0] * 3)
        rows[snapshot] = np.max(found, axis=0)
    return pd.DataFrame(rows, ["nadir_hz", "rocof_hz_s", "steady_state_hz"]).T
