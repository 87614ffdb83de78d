"""Time the workflow from config to dataset.parquet, against its kernels' own processor time.

Ten million seeds need 9 GB of disk in the temporary folder.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

import freqbound

#: Seeds, seeds in a batch, and whether gradients are stored.
RUNS = {
    "million": (10**6, 25_000, True),
    "large_batches": (10**6, 250_000, True),
    "no_gradients": (10**6, 25_000, False),
    "ten_million": (10**7, 25_000, True),
    "small_batches": (100_000, 50, True),
}


def snakemake(folder: Path, cores: int, target: str) -> float:
    command = [sys.executable, "-m", "snakemake", "-s", freqbound.snakefile(), f"-c{cores}", target]
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def peak_memory(folder: Path) -> dict[str, int]:
    """The most megabytes that Snakemake saw a job of each rule hold, its children included."""
    peaks: dict[str, int] = {}
    for file in sorted(folder.glob("results/default/timings/**/*.tsv")):
        rule = "sample" if file.parent.name == "sample" else file.stem
        seen = pd.read_csv(file, sep="\t")["max_rss"].fillna(0).max()
        peaks[rule] = max(peaks.get(rule, 0), round(seen))
    return peaks


def measure(name: str, cores: int) -> dict[str, Any]:
    seeds, batch, gradients = RUNS[name]
    config = {"seeds": {"count": seeds}, "sampling": {"batch_size": batch, "gradients": gradients}}
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        (folder / "config.yaml").write_text(json.dumps(config))
        wall = snakemake(folder, cores, "dataset")
        summary = json.loads((folder / "results/default/summary.json").read_text())
        if name == "ten_million":
            snakemake(folder, cores, "all")
            print(f"Peak memory in MB at ten million seeds: {peak_memory(folder)}", flush=True)
        merge = pd.read_csv(folder / "results/default/timings/dataset.tsv", sep="\t")["s"][0]
    seconds = summary["processor_seconds"]
    return {
        "Run": name,
        "Wall (s)": wall,
        "Kernels (s)": seconds["kernel"],
        "Other work (s)": seconds["work"] - seconds["kernel"],
        "Start-up (s)": seconds["start_up"],
        "Merge (s)": merge,
        "Wall / (kernels / cores)": wall * cores / seconds["kernel"],
        "Bytes a row": summary["bytes_per_row"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--cores", type=int, default=2)
    arguments = parser.parse_args()
    table = pd.DataFrame([measure(name, arguments.cores) for name in arguments.runs])
    print(table.to_markdown(index=False, floatfmt=".2f"))


if __name__ == "__main__":
    main()
