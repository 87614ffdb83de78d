"""The part of the page that is for a grid alone: its units, and its buses."""

from pathlib import Path
from typing import Any

import pandas as pd

from freqbound.simulation.problem import Problem
from freqbound.study.grid_findings import full_response_hz

#: Slopes are shown for this many MW, since those for one are too small to read.
_BLOCK_MW = 10
#: A bus that does this share of the best one's good is as good, since each gradient may be 2% off.
_ALIKE = 0.96
UNIT_HEADER = [
    "Unit",
    "Online",
    "Mean output (MW)",
    f"Margin for {_BLOCK_MW} MW more",
    "Margin for being on",
    "Redispatched (MW)",
    "Started or stopped",
]
BUS_HEADER = [
    "Bus",
    f"Margin for {_BLOCK_MW} MW",
    "Against the best",
    "Nadir (mHz/MW)",
    "RoCoF (mHz/s per MW)",
    "Steady state (mHz/MW)",
]


def _shown(value: float, form: str) -> str:
    return "n/a" if pd.isna(value) else format(value, form).replace("-", "−")


def _points(slope: float) -> str:
    """A change in the margin, in per cent of the limit, to two or three digits."""
    return _shown(slope, "+.1%" if abs(slope) >= 0.01 else "+.2%" if abs(slope) >= 1e-3 else "+.3%")


def _bus(row: Any) -> str:
    return f"{row.bus} {row.name}".strip()


def _best_bus(buses: pd.DataFrame) -> str:
    if buses.empty:
        return "No row could be simulated with trial batteries, so no bus is ranked."
    ranked: list[Any] = list(buses.itertuples())
    best, worst = ranked[0], ranked[-1]
    if not best.margin < 0:
        return f"A battery helps at none of the {len(buses)} buses tried."
    effect = f"{_BLOCK_MW} MW moves the margin by {_points(_BLOCK_MW * best.margin)} of the limit"
    if worst.margin / best.margin > _ALIKE:
        return (
            f"The place hardly matters: all {len(buses)} buses tried are within {1 - _ALIKE:.0%} "
            f"of the best, bus {_bus(best)}, where {effect}."
        )
    return (
        f"Of {len(buses)} buses tried, fast response does most good at bus {_bus(best)}, where "
        f"{effect}. The least is at bus {_bus(worst)}, with "
        f"{_shown(worst.margin / best.margin, '.0%')} of that."
    )


def grid_sections(problem: Problem, unit_file: Path, bus_file: Path) -> dict[str, Any]:
    """What the template shows of the `figures` rule's two tables."""
    units, buses = pd.read_parquet(unit_file), pd.read_parquet(bus_file)
    best = buses["margin"].min()
    return {
        "unit_header": UNIT_HEADER,
        "units": [
            [
                unit.unit,
                _shown(unit.online, ".0%"),
                _shown(unit.mw, ",.0f"),
                _points(_BLOCK_MW * unit.by_mw),
                _points(unit.by_on),
                _shown(unit.moved_mw, ",.1f"),
                _shown(unit.switched, ".0%"),
            ]
            for unit in units.itertuples()
        ],
        "best_bus": _best_bus(buses),
        "bus_header": BUS_HEADER,
        "buses": [
            [
                _bus(bus),
                _points(_BLOCK_MW * bus.margin),
                _shown(bus.margin / best if best < 0 else float("nan"), ".1%"),
                *(
                    _shown(1e3 * x, "#.3g")
                    for x in (bus.nadir_hz, bus.rocof_hz_s, bus.steady_state_hz)
                ),
            ]
            for bus in buses.itertuples()
        ],
        "rows": int(buses["rows"].max()) if len(buses) else 0,
        "full_hz": f"{full_response_hz(problem):g}",
    }
