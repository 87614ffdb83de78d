"""How many seeds reach the boundary and at what cost, with labels checked by SciPy."""

import argparse
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import freqbound
from freqbound.sampling.search import search
from freqbound.sampling.seeds import draw
from freqbound.simulation.parallel import chunk_size
from freqbound.simulation.reference import reference_criteria
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "systems"))
import control_systems  # noqa: E402


def system(name: str, parameters: dict[str, Any] | None = None, **limits: float) -> dict[str, Any]:
    """One of the control systems with only these limits on."""
    names = "nadir_hz", "rocof_hz_s", "steady_state_hz", "under_hz", "over_hz", "time_outside_s"
    config: dict[str, Any] = control_systems.config(name, limits=dict.fromkeys(names) | limits)
    config["model"]["parameters"] |= parameters or {}
    return config


def whole(low: int, high: int) -> dict[str, Any]:
    return {"low": low, "high": high, "integer": True}


MEANS = {"energy": 2e5, "loss": 900, "embedded": 400, "setting": 0.1, "filter": 0.3}
NORMAL = {name: {"mean": mean, "std": mean / 8} for name, mean in MEANS.items()}
SELDOM = MEANS | {"setting": {"low": 0.098, "high": 0.2}, "embedded": {"low": 400, "high": 600}}
CASES: dict[str, Any] = {
    "Default config": {},
    "… `sampling.margin: 1e-6`": {"sampling": {"margin": 1e-6}},
    "… `sampling.method: paper`": {"sampling": {"method": "paper"}},
    "… whole gains from −30 to 30": {
        "model": {"parameters": dict.fromkeys(["K11", "K12", "K21", "K22"], whole(-30, 30))}
    },
    "`low_inertia` example": ROOT / "examples/low_inertia.yaml",
    "`rocof_trip`, nadir 0.6 Hz": system("rocof_trip", nadir_hz=0.6),
    "… normal parameters": system("rocof_trip", NORMAL, nadir_hz=0.6),
    "… only the relay's, 4% tripping": system("rocof_trip", SELDOM, nadir_hz=0.6),
    "… first ranges, `sampling.margin: 1e-6`": system("rocof_trip", nadir_hz=0.6)
    | {"sampling": {"margin": 1e-6}},
    "`ufls`, nadir 1 Hz": system("ufls", nadir_hz=1),
    "`ffr`, nadir 0.5 Hz": system("ffr", nadir_hz=0.5),
    "`battery`, nadir 0.6 Hz": system("battery", nadir_hz=0.6),
    "`step_deadband` at 0.15 Hz, nadir 0.16 Hz": system(
        "step_deadband", {"band": 0.15}, nadir_hz=0.16
    ),
    "`grid_code`, six limits": control_systems.config("grid_code"),
    "… only `time_outside_s: 1`": system("grid_code", time_outside_s=1),
}


def measure(source: Any, seeds: int, checked: int) -> list[str]:
    problem = resolve(source)
    table = freqbound.sample(freqbound.draw_points(seeds, source), source)
    rows = table[table["role"] == "boundary"]
    arrived = (rows["status"] == "ok").groupby(rows["seed_id"]).all()
    some = rows[(rows["status"] == "ok") & (rows["seed_id"] < checked)]
    true = np.array([reference_criteria(problem, p) for p in some[[*problem.sampled]].to_numpy()])
    # Whole numbers can put a value exactly at its limit, which is stable however SciPy rounds it.
    wrong = ((true / problem.limits).max(axis=1) > 1 + 1e-14) != some["label"]
    return [
        f"{arrived.mean():.2%}",
        f"{rows['cliff'].mean():.0%}",
        f"{table['solves'].sum() / seeds:.2f}",
        f"{wrong.sum()} of {len(some)}",
    ]


class TimedSolver(Solver):
    seconds = 0.0

    def solve(self, *arguments: Any, **options: Any) -> Any:
        began = time.thread_time()
        solution = super().solve(*arguments, **options)
        self.seconds += time.thread_time() - began
        return solution


def own_share() -> float:
    """The share of a default search's processor time that is spent outside the solver."""
    problem, shares = resolve({}), []
    for _ in range(9):
        solver, points = TimedSolver(problem), draw(problem, 0, chunk_size(problem))
        began = time.thread_time()
        search(solver, points)
        shares.append(1 - solver.seconds / (time.thread_time() - began))
    return float(np.median(shares))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10_000)
    parser.add_argument("--checked", type=int, default=50, help="seeds whose rows SciPy solves")
    given = parser.parse_args()
    warnings.simplefilter("ignore", freqbound.HorizonWarning)
    print("| Case | Seeds that arrive | At a cliff | Solves a seed | Wrong labels |")
    print("| --- | --- | --- | --- | --- |")
    for name, source in CASES.items():
        cells = [name, *measure(source, given.seeds, given.checked)]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\nOutside the solver: {own_share():.0%} of a default search.")


if __name__ == "__main__":
    main()
