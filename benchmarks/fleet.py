"""Time the simulation of a made-up fleet of 73 units under the trip of each. Needs `pypsa`."""

import logging
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pypsa

import freqbound

UNITS, HOURS = 73, 24
#: R, T1, T2 and T3
GOVERNORS = {"steam": (0.05, 0.3, 2.4, 8), "cc": (0.05, 0.5, 6, 10), "ct": (0.04, 0.4, 0, 1)}


def network() -> Any:
    rng, n = np.random.default_rng(0), pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus", p_set=[3000.0, 6000.0])
    n.add(
        "Generator",
        [f"unit_{number}" for number in range(UNITS)],
        bus="bus",
        carrier=rng.choice(list(GOVERNORS), UNITS),
        p_nom=rng.choice([20.0, 55, 76, 155, 355], UNITS),
        p_min_pu=0.3,
        marginal_cost=rng.uniform(20, 100, UNITS),
        committable=True,
    )
    return n


def config(file: Path) -> dict[str, Any]:
    common = {"H": 4, "block": "TGOV1", "deadband_hz": 0.036}
    carriers = {
        name: common | dict(zip(("R", "T1", "T2", "T3"), row, strict=True))
        for name, row in GOVERNORS.items()
    }
    fleet = {"network": file, "load_damping": 1, "carriers": carriers}
    return {
        "model": {"nominal_hz": 60, "fleet": fleet},
        "contingencies": {"n_1": {"trip": "all"}},
        "solver": {"horizon_s": 30},
    }


def main() -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        network().export_to_netcdf(file := Path(folder) / "fleet.nc")
        settings = config(file)
        freqbound.evaluate(freqbound.draw_points(2, settings), settings)
        points = freqbound.draw_points(HOURS, settings)
        print(f"{HOURS} dispatches, {points.filter(like='on_').to_numpy().sum():,.0f} trips")
        for gradients, what in ((False, "verified values"), (True, "with gradients")):
            began = time.process_time()
            freqbound.evaluate(points, settings, gradients, threads=1)
            print(f"{what}: {time.process_time() - began:.2g} s")


if __name__ == "__main__":
    main()
