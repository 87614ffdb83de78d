"""Race freqbound against a JAX scan, Diffrax and eager torch. Needs Linux and the `bench` extra.

Every tool gets the same points, method, step and float64, and the same cores.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peak import shares

import freqbound

TOOLS = {"freqbound": "freqbound", "scan": "JAX scan", "diffrax": "Diffrax", "torch": "Eager torch"}
BATCHES = (20, 1000, 30_000, 1_000_000)
INERTIA, DROOP = {"low": 3, "high": 7}, {"low": 0.04, "high": 0.08}
MODELS = {
    "adaptive_inertia": {},
    "two_area": {
        "model": {
            "name": "two_area",
            "parameters": {"H1": INERTIA, "H2": INERTIA, "R1": DROOP, "R2": DROOP},
        }
    },
}
#: JAX is tuned under each. The second uses the widest vectors, and compiles a loop as one kernel.
XLA_FLAGS = (
    "",
    "--xla_cpu_prefer_vector_width=512 "
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000",
)
AGREEMENT = 1e-9


def ask(task: dict[str, Any], /, **changes: Any) -> dict[str, Any]:
    """Run a task of contenders.py in a fresh process, held to its cores."""
    task = task | changes
    cores = sorted(os.sched_getaffinity(0))[: task["cores"]]
    environment = os.environ | {
        "OMP_NUM_THREADS": str(len(cores)),
        "XLA_FLAGS": task["flags"],
        "FREQBOUND_CACHE": task["cache"],
        "JAX_PLATFORMS": "cpu",
        "JAX_COMPILATION_CACHE_DIR": task["cache"],
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    began = time.time()
    output = subprocess.check_output(
        [sys.executable, Path(__file__).with_name("contenders.py"), json.dumps(task)],
        env=environment,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    return json.loads(output) | {"began": began}


def tuned(task: dict[str, Any]) -> dict[str, Any]:
    if task["tool"] not in ("scan", "diffrax"):
        return task
    trials = [ask(task, task="tune", flags=flags) | {"flags": flags} for flags in XLA_FLAGS]
    return task | min(trials, key=lambda trial: trial["seconds"])


def disagreement(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The largest relative difference of a point's values, or of its gradients, by norm."""
    norm, parts = np.linalg.norm, (np.s_[:, :3], np.s_[:, 3:])
    return max((norm((theirs - ours)[p], axis=1) / norm(ours[p], axis=1)).max() for p in parts)


def compare(model: str, method: str, folder: Path, patience: float) -> list[dict[str, Any]]:
    """A row for each tool and number of cores."""
    config = MODELS[model] | {"solver": {"method": method, "verify": False}}
    points = freqbound.draw_points(BATCHES[-1], config)
    np.save(folder / "points.npy", np.ascontiguousarray(points))
    common = {"model": model, "method": method, "config": config, "names": list(points)}
    common |= {"points": str(folder / "points.npy"), "cache": str(folder), "cores": 1, "flags": ""}
    rows, ours = [], None
    for tool, name in TOOLS.items():
        print(f"{model}, {method}: {name}", file=sys.stderr, flush=True)
        task = tuned(common | {"tool": tool})
        empty = tempfile.mkdtemp(dir=folder)
        cold, warm = (ask(task, task="answer", cache=empty) for _ in range(2))
        ours = np.array(cold["numbers"]) if ours is None else ours
        difference = disagreement(ours, np.array(cold["numbers"]))
        if not difference < AGREEMENT:
            sys.exit(f"{name} and freqbound differ by {difference:.1e} on {model} with {method}.")
        about = {
            "Cold start (s)": cold["answered_at"] - cold["began"],
            "Warm start (s)": warm["answered_at"] - warm["began"],
            "Difference": difference,
            "Chunk": task.get("chunk"),
            "Unroll": task.get("unroll"),
            "XLA flags": bool(task["flags"]) if "chunk" in task else None,
        }
        for cores in (1, 2)[: len(os.sched_getaffinity(0))]:
            pace = ask(task, task="race", cores=cores, batches=BATCHES, patience=patience)
            times = {f"{n:,}": 1e6 * pace.get(str(n), np.nan) for n in BATCHES}
            row = {"Model": model, "Method": method, "Tool": name, "Cores": cores}
            rows.append(row | times | about)
    return rows


def show(title: str, table: pd.DataFrame) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float) and not pd.isna(value):
            return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return "–" if pd.isna(value) else str(value)

    print(f"\n{title}\n\n{table.map(cell).to_markdown(index=False, disable_numparse=True)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument(
        "--patience", type=float, default=30, help="skip a batch that would take longer, in s"
    )
    arguments = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for model in arguments.models:
            for method in ("euler", "rk4"):
                rows += compare(model, method, Path(folder), arguments.patience)
    table, batches = pd.DataFrame(rows), [f"{n:,}" for n in BATCHES]
    keys = ["Model", "Method", "Tool", "Cores"]
    best = table[batches].min(axis=1)
    ours = best.groupby([table[key] for key in ("Model", "Method", "Cores")]).transform("first")
    one_core = best.groupby([table[key] for key in keys[:3]]).transform("first")
    ratios = {"Against freqbound": best / ours, "Gain from cores": one_core / best}
    show(
        "Microseconds a point, by batch. Ratios compare each tool's best batch.",
        table[keys + batches].assign(**ratios),
    )
    show(
        "From launching Python to the answer for 20 points, with an empty and a filled cache.",
        table[table["Cores"] == 1].drop(columns=["Cores", *batches]),
    )
    show(
        "The kernel's arithmetic, against a loop of fused multiply-adds on the same core.",
        pd.DataFrame(shares({model: MODELS[model] for model in arguments.models})),
    )


if __name__ == "__main__":
    main()
