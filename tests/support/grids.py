"""Configs of the cases that come with ANDES, and of made-up ones."""

from support.made_grids import write_case

CASES = {
    "kundur": {"raw": "andes:kundur/kundur.raw", "dyr": "andes:kundur/kundur_full.dyr"},
    "ieee14": {"raw": "andes:ieee14/ieee14.raw", "dyr": "andes:ieee14/ieee14.dyr"},
}
#: The same two in ANDES's own format, which gets the reduced model.
OWN = {"kundur": "kundur/kundur_full.xlsx", "ieee14": "ieee14/ieee14.json"}
INERTIA = {"inertia_scale": {"low": 0.5, "high": 1.5}}


def grid_config(case, event, parameters=None, horizon_s=4.5, **grid):
    """A horizon just past the nadir keeps ANDES's runs short."""
    files = CASES.get(case) or {"case": f"andes:{case}"}
    return {
        "model": {"grid": files | grid, "parameters": parameters or {}},
        "contingencies": {"event": event},
        "limits": {"rocof_window_s": 0.5, "steady_state_hz": None},
        "solver": {"horizon_s": horizon_s},
    }


def reduced_config(case, *arguments, **grid):
    return grid_config(OWN.get(case, case), *arguments, **grid)


def made_config(folder, event, ranges, seed=0, horizon_s=4.0, **grid):
    """Nine buses with loads, and TGOV1, GAST, HYGOV and TGOV1 on the units at buses 10 to 13."""
    raw, dyr = write_case(folder, seed, buses=13, machines=4)
    parameters = {
        name: {"low": entry[0], "high": entry[1]} if isinstance(entry, tuple) else entry
        for name, entry in ranges.items()
    }
    return {
        "model": {"grid": {"raw": str(raw), "dyr": str(dyr)} | grid, "parameters": parameters},
        "contingencies": {"event": event},
        "limits": {"rocof_window_s": 0.5, "steady_state_hz": None},
        "solver": {"horizon_s": horizon_s},
    }


def step(bus, mw):
    return {"load_step": {"bus": bus, "mw": mw}}


def trip(bus):
    return {"trip": {"bus": bus}}
