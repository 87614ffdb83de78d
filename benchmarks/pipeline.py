"""Time the workflow from config to dataset.parquet, against its kernels' own processor time.

Ten million seeds need 9 GB of disk in the temporary folder.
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

import pandas as pd

HERE = Path(__file__).resolve().parents[1]
RUNS: dict[str, dict[str, Any]] = {
    "million": {"seeds": {"count": 10**6}},
    "no_gradients": {"seeds": {"count": 10**6}, "sampling": {"gradients": False}},
    "ten_million": {"seeds": {"count": 10**7}},
    "small_batches": {"seeds": {"count": 10**6}, "sampling": {"batch_size": 25_000}},
}
CALLS = """
import time, freqbound
config, points, times = freqbound.load_config(), freqbound.draw_points(4000), []
for frame in [points[start : start + 20] for start in range(0, 4000, 20)] * 5:
    began = time.perf_counter()
    freqbound.evaluate(frame, config)
    times.append(time.perf_counter() - began)
print(sorted(times)[len(times) // 2])
"""


def python(folder: Path, *arguments: str) -> str:
    environment = os.environ | {"PYTHONPATH": str(HERE / "src")}
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, cwd=folder, env=environment, check=True, capture_output=True, text=True
    ).stdout


def snakemake(folder: Path, *arguments: str) -> float:
    began = time.perf_counter()
    python(folder, "-m", "snakemake", "-s", str(HERE / "Snakefile"), *arguments)
    return time.perf_counter() - began


def peak_memory(folder: Path) -> dict[str, int]:
    """The most megabytes that Snakemake saw a job of each rule hold, its children included."""
    peaks: dict[str, int] = {}
    for file in sorted(folder.glob("results/default/timings/**/*.tsv")):
        rule = "sample" if file.parent.name == "sample" else file.stem
        seen = pd.read_csv(file, sep="\t")["max_rss"].fillna(0).max()
        peaks[rule] = max(peaks.get(rule, 0), round(seen))
    return peaks


def measure(name: str, cores: int, everything: bool) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        (folder / "config.yaml").write_text(json.dumps(RUNS[name]))
        wall = snakemake(folder, f"-c{cores}", "dataset")
        summary = json.loads((folder / "results/default/summary.json").read_text())
        if everything:
            snakemake(folder, f"-c{cores}", "all")
        peaks = peak_memory(folder)
        print(f"{name}: peak memory in MB {peaks}", flush=True)
        merge = pd.read_csv(folder / "results/default/timings/dataset.tsv", sep="\t")["s"][0]
    seconds = summary["processor_seconds"]
    return {
        "Run": name,
        "Wall (s)": wall,
        "Kernels (s)": seconds["kernel"],
        "Other work (s)": seconds["work"] - seconds["kernel"],
        "Start-up (s)": seconds["start_up"],
        "Merge (s)": merge,
        "Bytes a row": summary["bytes_per_row"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--all-rules", action="store_true", help="the memory of every rule")
    given = parser.parse_args()
    seconds = float(python(HERE, "-c", CALLS))  # This also fills the kernel cache.
    print(f"The median call with 20 points takes {1e6 * seconds:.0f} µs")
    table = pd.DataFrame(measure(name, given.cores, given.all_rules) for name in given.runs)
    print(table.to_markdown(index=False, floatfmt=".2f"))


if __name__ == "__main__":
    main()
