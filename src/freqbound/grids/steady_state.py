"""Judge a case's start: its power flow against the file's, and its states by a flat run."""

from collections.abc import Iterator

import numpy as np

from freqbound.arrays import Floats
from freqbound.errors import ConfigError
from freqbound.grids.case import Finding
from freqbound.grids.circuit import GridCircuit
from freqbound.grids.description import Description
from freqbound.grids.engine.step_size import FOLLOWED_S, growth, undisturbed
from freqbound.grids.power_flow import Flow

#: A state that moves more than the first in a flat run of so many seconds is reported. One that
#: moves more than the second would spoil the 0.1% that `ok` promises, and the case is refused.
_STEADY, _UNUSABLE, _FLAT_RUN_S = 1e-6, 1e-4, 1.0
#: A file stores voltages to five decimals, from a solution to a tolerance of its own.
_SAME_PU, _SAME_DEG = 1e-4, 1e-2
#: High gains magnify a nudge some hundred times in a stable case. Beyond this it grows by itself.
_UNSTABLE = 1e4


def distance_from_file(grid: Description, flow: Flow) -> tuple[str, bool]:
    """How far our solution is from the stored one, and whether rounding explains that.

    A misread record shows here first.
    """
    solver, buses = flow.solver, grid.case.buses
    ours = flow.inputs[solver.buses, 0] + 1j * flow.inputs[solver.buses + 1, 0]
    stored = np.array([bus.voltage * np.exp(1j * np.radians(bus.angle_deg)) for bus in buses])
    real = np.array([not bus.internal for bus in buses])
    sizes, angles = (
        abs(abs(ours) - abs(stored)) * real,
        abs(np.angle(ours * stored.conj(), deg=True)) * real,
    )
    generators = [unit.generator for unit in grid.units]
    extra = (solver.outputs(flow)[:, 0] - [g.mw for g in generators]) @ [
        g.in_service for g in generators
    ]
    text = (
        "Solved again, the power flow differs from the stored one by at most "
        f"{sizes.max():.2g} p.u. (bus "
        f"{buses[sizes.argmax()].number}) and {angles.max():.2g}° (bus "
        f"{buses[angles.argmax()].number}), "
        f"and the swing bus gives {abs(extra):.1f} MW {'more' if extra >= 0 else 'less'}."
    )
    return text, bool(sizes.max() < _SAME_PU and angles.max() < _SAME_DEG)


def unfit_devices(grid: Description, circuit: GridCircuit, fixed: Floats) -> Iterator[Finding]:
    """What devices say of their own values and starting points. `fixed` is one lane."""
    for part, text, fatal in circuit.assembly.failing(fixed):
        if (fitted := circuit.records.get(part)) is None:
            raise ConfigError(f"model.grid.resources: {text}")
        said = f"{fitted.model} of {fitted.label}: {text.rpartition(': ')[2].rstrip('.')}."
        topic = (
            "records with impossible values" if fatal else f"{fitted.model} records where {text}"
        )
        yield Finding(str(grid.settings.dyr), fitted.record.line, said, fatal, topic)


def flat_run(
    grid: Description, circuit: GridCircuit, inputs: Floats, step_s: float
) -> tuple[float, list[Finding]]:
    """The most that any state moves with no event, and the records whose states move too far."""
    loop = undisturbed(circuit, inputs, step_s, _FLAT_RUN_S)
    first = loop.frame.copy()
    loop.run()
    moved, found, largest = abs(loop.frame - first)[:, 0], [], 0.0
    broken = not np.isfinite(first[circuit.assembly.states(), 0]).all()
    for table in (table for table in circuit.assembly.tables if table.stages.traced.states):
        slots = table.columns["own"][:, None] + [
            table.stages.own[x] for x in table.stages.traced.states
        ]
        # One state that is not a number spreads to all others, so then only the first are blamed.
        sizes = (0 * first[:, 0] if broken else moved)[slots].max(axis=1)
        largest = max(largest, np.nan_to_num(sizes, nan=np.inf).max())
        for row in np.flatnonzero(~(sizes <= _STEADY)):
            if fitted := circuit.records.get(table.parts[row]):
                how = f"moves by {sizes[row]:.2g} in {_FLAT_RUN_S:g} s with no event"
                text = (
                    f"{fitted.model} of {fitted.label} "
                    f"{how if np.isfinite(sizes[row]) else 'has no steady state'}."
                )
                line, topic = fitted.record.line, "records that do not start steady"
                fatal = not sizes[row] <= _UNUSABLE
                found.append(
                    (sizes[row], Finding(str(grid.settings.dyr), line, text, fatal, topic))
                )
    if not broken and largest > _STEADY and growth(circuit, inputs, step_s) > _UNSTABLE:
        text = (
            "The steady state is unstable: with no event, a nudge grows over "
            f"{_UNSTABLE:,.0f} times "
            f"in {FOLLOWED_S:g} s. Try `loads: current` or `impedance`, and check the records "
            "below."
        )
        found.append((largest, Finding(grid.case.file, 0, text, largest > _UNUSABLE)))
    # A device that drifts drags the others along, though by less.
    return largest, [finding for size, finding in found if not size < largest / 10]
