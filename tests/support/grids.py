"""Configs of the cases that come with ANDES."""

CASES = {
    "kundur": {"raw": "andes:kundur/kundur.raw", "dyr": "andes:kundur/kundur_full.dyr"},
    "ieee14": {"raw": "andes:ieee14/ieee14.raw", "dyr": "andes:ieee14/ieee14.dyr"},
}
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


def step(bus, mw):
    return {"load_step": {"bus": bus, "mw": mw}}


def trip(bus):
    return {"trip": {"bus": bus}}
