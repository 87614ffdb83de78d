"""Race freqbound against heyoka, Diffrax, a JAX scan and SciPy.

Needs Linux and the `bench` extra. Each tool runs alone in a fresh process on one core, on the same
points in float64, and gives every gradient. Errors are measured against an independent solution.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cases import CONTROLS, EXAMPLES, HERE, ROOT, prepare
from tabulate import tabulate
from work_precision import draw

Row = dict[str, Any]
GOAL = 1e-6
RACES = ("precision", "default", *EXAMPLES, *CONTROLS, "ten_machines", "small_calls")
#: The widest vectors, and each loop compiled as one kernel. JAX is slower without them.
XLA_FLAGS = (
    "--xla_cpu_prefer_vector_width=512 "
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"
)
TOLERANCES = (1e-3, 1e-4, 3e-5, 1e-5, 3e-6, 1.5e-6, 1e-6, 3e-7, 1e-7, 1e-8, 1e-9)
STEPS = (100, 200, 300, 400, 800, 1600)
CURVES: dict[str, tuple[str, Sequence[Any]]] = {
    "freqbound auto": ("freqbound", [{"tolerance": t, "verify": False} for t in TOLERANCES]),
    "freqbound rk4": ("freqbound", [{"dt": 20 / steps, "verify": False} for steps in STEPS]),
    "heyoka, no peaks": ("heyoka_bare", [5, 6, 7, 8, 9, 10, 11, 12, 13]),
    "heyoka with events": ("heyoka", [5, 6, 7, 8, 9, 10, 11, 12, 13]),
    "JAX scan, RK4": ("scan", STEPS),
    # Dense output costs by the room kept for steps, so loose tolerances get less of it.
    "Diffrax Tsit5": (
        "diffrax",
        [(10.0**-n, "Tsit5", 48 if n < 7 else 112) for n in (4, 5, 6, 7, 8)],
    ),
    "Diffrax Dopri8": ("diffrax", [(10.0**-n, "Dopri8", 40) for n in (4, 5, 6, 7, 8, 9)]),
}
ORDERS = range(6, 16)


@dataclass
class Line:
    """A line of the table. Without a rival it only reports freqbound."""

    case: str
    ours: Row
    rival: str = ""
    theirs: Row | None = None
    target: float | None = None
    key: str = "seconds"


class Referee:
    def __init__(self, folder: Path, rivals: bool, picture: Path) -> None:
        self._folder, self._rivals, self._picture = folder, rivals, picture
        self._cases: dict[str, Row] = {}
        self.headline = ""

    def ask(self, name: str, tool: str, settings: Sequence[Any], **more: Any) -> list[Row]:
        """Run a task of contenders.py."""
        if name not in self._cases:
            self._cases[name] = prepare(name, self._folder)
        print(f"{name}: {tool}", end="", file=sys.stderr, flush=True)
        environment = os.environ | {
            "PYTHONPATH": str(ROOT / "src"),
            "FREQBOUND_CACHE": tempfile.mkdtemp(dir=self._folder),
            "OMP_NUM_THREADS": "1",
            "XLA_FLAGS": XLA_FLAGS,
            "JAX_PLATFORMS": "cpu",
        }
        task = {"case": self._cases[name], "tool": tool, "settings": list(settings), **more}
        core, began = max(os.sched_getaffinity(0)), time.monotonic()
        output = subprocess.check_output(
            [sys.executable, HERE / "contenders.py", json.dumps(task)],
            env=environment,
            preexec_fn=lambda: os.sched_setaffinity(0, [core]),
        )
        print(f" ({time.monotonic() - began:.0f} s)", file=sys.stderr)
        return json.loads(output.splitlines()[-1])

    def precision(self) -> Iterator[Line]:
        curves = {
            name: self.ask("paper", tool, settings)
            for name, (tool, settings) in CURVES.items()
            if self._rivals or tool == "freqbound"
        }
        rows = [[name, *_cells(row)] for name, found in curves.items() for row in found]
        _show(["Tool", "Setting", "µs a point", "Error", "Of gradients"], rows)
        if self._rivals:
            draw(curves, GOAL, self._picture)
        for key, what in (("error", "criteria"), ("gradient_error", "gradients")):
            best = {name: cheapest(found, GOAL, key) for name, found in curves.items()}
            case, ours = f"Paper's system, {what} to {GOAL:g}", best.pop("freqbound auto")
            if self._rivals:
                # heyoka's order is a whole number, so its cheapest setting overshoots the goal.
                # Only the two curves at the same error compare fairly.
                pair = [
                    between(curves[name], key) for name in ("freqbound auto", "heyoka, no peaks")
                ]
                yield Line(
                    f"Paper's system, {what} at exactly {GOAL:g}",
                    pair[0],
                    "heyoka, no peaks",
                    pair[1],
                )
                if key == "error":
                    self.headline = (
                        f"At an equal error of {GOAL:g}, freqbound is "
                        f"{pair[1]['seconds'] / pair[0]['seconds']:.1f} times as fast as heyoka "
                        f"on one core of {processor_name()}."
                    )
            else:
                yield Line(case, ours)
            for name in best if key == "error" else ():
                if name != "heyoka, no peaks":
                    yield Line(case, ours, name, best[name])

    def others(self, race: str) -> Iterator[Line]:
        """freqbound as the config has it, labels checked, against each rival at no less error."""
        name = "paper" if race in ("default", "small_calls") else race
        more = {"points": 20} if race == "small_calls" else {}
        title = {"default": "Default config", "small_calls": "20 points a call"}.get(race, race)
        (ours,) = self.ask(name, "freqbound", [{}], **more)
        goal, lines = max(GOAL, min(ours["error"], 1e-4)), []
        if race == "ten_machines":
            lines.append(Line(f"{title}, compiling", ours, key="first_s"))
            lines.append(Line(title, ours))
        for rival, tool, settings, target in _rivals(race) if self._rivals else ():
            found = self.ask(name, tool, settings, goal=goal)
            lines.append(Line(title, ours, rival, cheapest(found, goal), target))
        yield from lines or [Line(title, ours)]


def _rivals(race: str) -> Iterator[tuple[str, str, Sequence[Any], float | None]]:
    tolerances = [10.0**-n for n in range(4, 11)]
    if race in EXAMPLES:
        yield "heyoka with events", "heyoka", ORDERS, 1
        # Python's callbacks are much of that time. This is what no way of reading peaks can beat.
        yield "heyoka, no peaks", "heyoka_bare", ORDERS, None
    elif race == "ten_machines":
        yield "heyoka, no peaks", "heyoka_bare", ORDERS, None
    elif race == "battery":
        yield "SciPy with differences", "scipy", tolerances[1:5], 300
    elif race in ("ufls", "tgov1"):
        yield "Diffrax with events", "diffrax", [[tolerance] for tolerance in tolerances], 10


def cheapest(rows: Sequence[Row], goal: float, key: str = "error") -> Row:
    """The fastest setting whose error meets the goal, or else the most accurate."""
    good = [row for row in rows if row[key] <= goal]
    return min(good, key=lambda r: r["seconds"]) if good else min(rows, key=lambda r: r[key])


def between(rows: Sequence[Row], by: str) -> Row:
    """The point of a curve at which the error `by` is exactly the goal."""
    rows = sorted((row for row in rows if np.isfinite(row[by])), key=lambda row: row[by])
    if not rows[0][by] <= GOAL <= rows[-1][by]:
        sys.exit(f"A curve's {by} does not pass through {GOAL:g}. Widen its settings in CURVES.")
    logs = {
        key: np.log([row[key] for row in rows]) for key in ("error", "seconds", "gradient_error")
    }
    found = {key: np.exp(np.interp(np.log(GOAL), logs[by], logs[key])) for key in logs}
    return found | {"setting": "", "not_ok": 0}


def processor_name() -> str:
    """With its widest vectors, on which the ratio to heyoka depends."""
    about = Path("/proc/cpuinfo").read_text("utf-8")
    name = re.search(r"^model name\s*: (.*)", about, re.MULTILINE)
    vectors = " (AVX-512)" if "avx512f" in about else " (AVX2)" if "avx2" in about else ""
    return (name[1] if name else platform.machine()) + vectors


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _cells(row: Row, key: str = "seconds") -> list[str]:
    setting = row["setting"]
    if isinstance(setting, dict):
        setting = ", ".join(f"{k} {v:.3g}" for k, v in setting.items() if k != "verify")
    if key == "first_s":
        return [setting, f"{_figure(row[key])} s", "", ""]
    errors = [f"{row[name]:.1e}" for name in ("error", "gradient_error")]
    return [setting, _figure(1e6 * row[key]), *errors]


def _row(line: Line) -> list[str]:
    setting, *ours = _cells(line.ours, line.key)
    notes = [setting, f"{line.ours['not_ok']:.1%} not ok" * (line.ours["not_ok"] >= 0.001)]
    case = ", ".join([line.case, *filter(None, notes if line.key == "seconds" else ())])
    verdict = ""
    if line.key == "first_s":
        verdict = f"10 s: {'met' if line.ours['first_s'] <= 10 else 'missed'}"
    if line.theirs is None:
        return [case, *ours, *[""] * 5, verdict]
    setting, *theirs = _cells(line.theirs, line.key)
    ratio = line.theirs[line.key] / line.ours[line.key]
    if line.target:
        verdict = f"{line.target:g}×: {'met' if ratio >= line.target else 'missed'}"
    rival = f"{line.rival} ({setting})" if setting else line.rival
    return [case, *ours, rival, *theirs, f"{_figure(ratio)}×", verdict]


def _show(header: list[str], rows: list[list[str]]) -> None:
    print(f"\n{tabulate(rows, header, 'github', disable_numparse=True)}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("races", nargs="*", metavar="RACE", help=f"some of {', '.join(RACES)}")
    parser.add_argument("--no-rivals", action="store_true", help="run no other library")
    parser.add_argument("--picture", type=Path, default=ROOT / "docs/images/work_precision.png")
    given = parser.parse_args()
    if unknown := set(given.races) - set(RACES):
        parser.error(f"no race {unknown.pop()!r}; choose from {', '.join(RACES)}")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        referee = Referee(Path(folder), not given.no_rivals, given.picture)
        for race in given.races or RACES:
            rows += map(_row, referee.precision() if race == "precision" else referee.others(race))
    figures = ["µs a point", "Error", "Of gradients"]
    _show(["Case", *figures, "Rival", *figures, "Speed-up", "Target"], rows)
    print(referee.headline or f"On one core of {processor_name()}.")


if __name__ == "__main__":
    main()
