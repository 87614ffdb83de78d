"""A grid from raw and dyr files, as a model that is simulated in full."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.compiler.tables.machine import lanes
from freqbound.config import Config, Distribution
from freqbound.config.grid import overrides_of
from freqbound.grids.case import Finding
from freqbound.grids.circuit import GridCircuit
from freqbound.grids.description import Description
from freqbound.grids.dispatch import dispatched
from freqbound.grids.engine.step_size import USUAL_S, stable_step, stiff_parts, undisturbed
from freqbound.grids.engine.time_loop import padded
from freqbound.grids.formats.report import notes
from freqbound.grids.parameters import OF_THE_FLOW, is_multiplier, kind_of
from freqbound.grids.power_flow import Flow, PowerFlow
from freqbound.grids.steady_state import distance_from_file, flat_run, unfit_devices
from freqbound.grids.tabled import TableModel
from freqbound.grids.wiring import Choices, wire
from freqbound.locks import fork_safe_lock
from freqbound.symbolic.graph import TRUE, Expr, lift, substitute, var, walk

if TYPE_CHECKING:
    import pandas as pd

#: The time that a step takes for each slot of a frame and each point, on one core with AVX-512.
_SECONDS_A_SLOT = 2.5e-10
_lock = fork_safe_lock()


@dataclass(frozen=True)
class Flows:
    """Power flows: (unit, point) MW if wholly on and share that is on, and (point,) a `Cause`."""

    mw: Floats
    online: Floats
    cause: np.ndarray


class GridModel(TableModel):
    """It cannot be used if any of its `findings` is fatal."""

    def __init__(self, config: Config, grid: Description, sources: dict[Path, bytes]) -> None:
        self.grid, self.sources, self.findings = grid, sources, grid.findings
        self.parameters, self.nominal_hz = grid.parameters, grid.case.nominal_hz
        self.cases = {n: overrides_of(config.contingencies[e.key]) for n, e in grid.events.items()}
        self._circuits: dict[tuple[frozenset[int], bool], GridCircuit] = {}
        #: The most that a state moves in a flat run.
        self.drift = np.nan
        #: How far its power flow is from the stored one, in words.
        self.distance = ""
        self.flow = PowerFlow(grid)
        #: The power flow of the case as it is given.
        self.base = self.flow.settle()
        if self.base.cause[0]:
            fix = "Solve the case before saving it" + (
                ", or try `reactive_limits: false`" * grid.settings.reactive_limits
            )
            self.findings.append(
                Finding(grid.case.file, 0, f"The power flow has no solution. {fix}.", True)
            )
            return
        self.distance, same = distance_from_file(grid, self.base)
        self.findings += [] if same else [Finding(grid.case.file, 0, self.distance)]
        self.sampled = dispatched(grid, *self.flow.limits)
        self._prepare(self.sampled | config.model.parameters)
        if any(finding.fatal for finding in self.findings):
            return
        for event in grid.events.values():
            self.findings += self._circuit(event.branches).findings
        intact = self._circuit(frozenset())
        self.notes, self.domain = (
            notes(self.findings),
            [*self._ranges(), *self._requirements(intact)],
        )
        self.relays = [name for name, *_ in intact.relays]
        given = config.plain("model")
        text = json.dumps([given["model"]["grid"], given["contingencies"]], sort_keys=True)
        self.digest = hashlib.sha256(text.encode()).hexdigest()

    def _prepare(self, entries: dict[str, float | Distribution]) -> None:
        """Wire the intact grid, check its steady state, and choose the step."""
        overridden = [pair for overrides in self.cases.values() for pair in overrides.items()]
        varying = {n for n, entry in entries.items() if isinstance(entry, Distribution)}
        typical = {name: parameter.default for name, parameter in self.parameters.items()}
        typical |= {n: e.centre if isinstance(e, Distribution) else e for n, e in entries.items()}
        largest = typical | {n: typical[n] + 3 * getattr(entries[n], "spread") for n in varying}  # noqa: B009
        largest |= {name: max(value, largest[name]) for name, value in sorted(overridden)}
        self._choices = Choices(largest, varying | {name for name, _ in overridden}, {})
        inputs = self.base.inputs[:, :1].copy()
        for row, (name, value) in enumerate(typical.items()):
            inputs[row] = inputs[row] if kind_of(name) in OF_THE_FLOW else value
        circuit = self._circuit(frozenset())
        self.findings += circuit.findings
        if any(finding.fatal for finding in circuit.findings):
            return
        fixed = undisturbed(circuit, inputs, USUAL_S, 0).fixed[:, 0]
        self.findings += unfit_devices(self.grid, circuit, fixed)
        if any(finding.fatal for finding in self.findings):
            return
        if (step := stable_step(circuit, inputs)) < USUAL_S:
            stiff = {
                circuit.records.get(part): n for part, n in stiff_parts(circuit, fixed, USUAL_S)
            }
            if substeps := {fitted: count for fitted, count in stiff.items() if fitted}:
                self._choices, self._circuits = (
                    Choices(largest, self._choices.varying, substeps),
                    {},
                )
                step = stable_step(circuit := self._circuit(frozenset()), inputs)
        self.step_s = step
        self.drift, unsteady = flat_run(self.grid, circuit, inputs, step)
        self.findings += unsteady

    def _ranges(self) -> list[Expr]:
        (low, high), tests = self.flow.limits, []
        for name in self.parameters:
            if is_multiplier(name):
                tests.append(var(f"p.{name}") > 0)
            elif kind_of(name) in ("headroom_scale", "headroom_pu", "load_scale", "on"):
                tests.append(var(f"p.{name}") >= 0)
        for unit, least, most in zip(self.grid.units, low.tolist(), high.tolist(), strict=True):
            if f"mw_{unit.label}" in self.parameters:
                mw, on = var(f"p.mw_{unit.label}"), f"on_{unit.label}"
                off = (
                    var(f"p.{on}") <= 0
                    if on in self.parameters
                    else lift(not unit.generator.in_service)
                )
                tests.append(
                    ((mw >= least - self.flow.SLACK) & (mw <= most + self.flow.SLACK)) | off
                )
        return [test for test in tests if test is not TRUE]

    def _requirements(self, circuit: GridCircuit) -> list[Expr]:
        """What devices ask of their sampled numbers, where that needs no power flow to tell."""
        names, found = dict(zip(circuit.inputs.tolist(), self.parameters, strict=False)), []
        for table in circuit.assembly.tables:
            for part in (part for part in table.parts if part.varying):
                values = {var(f"p.{key}"): lift(value) for key, value in part.numbers.items()}
                sampled = {
                    var(f"p.{key}"): var(f"p.{names[at]}") for key, at in part.varying.items()
                }
                for test in part.traced.requirements:
                    leaves = {node for node in walk([test]) if node.op == "var"}
                    if leaves & sampled.keys() and leaves <= values.keys():
                        found += substitute([test], values | sampled)
        return found

    def _circuit(self, opened: frozenset[int], metered: bool = False) -> GridCircuit:
        with _lock:
            if (opened, metered) not in self._circuits:
                made = wire(self.grid, self.flow, self._choices, opened, metered)
                self._circuits[opened, metered] = made
            return self._circuits[opened, metered]

    def circuit(self, case: str | None, metered: bool = False) -> GridCircuit:
        """With no contingency it is the intact grid. `metered` measures every bus's frequency."""
        return self._circuit(self.grid.events[case].branches if case else frozenset(), metered)

    def seconds_a_solve(self, horizon_s: float) -> float:
        slots = self.circuit(None).assembly.frame.size
        return len(self.cases) * slots * horizon_s / self.step_s * _SECONDS_A_SLOT

    def start(self, values: Floats) -> Flow:
        return self.flow.solve(values)

    def flows(self, values: Floats) -> Flows:
        """The power flow of each point of (parameter, point), with no simulation."""
        count, shape = values.shape[1], (len(self.grid.units), values.shape[1])
        mw, online, cause = np.empty(shape), np.empty(shape), np.empty(count, np.int8)
        for first in range(0, count, lanes()):
            here, used = slice(first, first + lanes()), slice(count - first)
            flow = self.start(padded(values[:, here]))
            mw[:, here], cause[here] = self.flow.outputs(flow)[:, used], flow.cause[used]
            online[:, here] = self.flow.online(flow)[:, used]
        return Flows(mw, online, cause)

    def imbalance_gradients(self, values: Floats) -> Floats:
        """(island, parameter, point), for values of (parameter, point)."""
        firsts = range(0, values.shape[1], lanes())
        flows = (self.start(padded(values[:, first : first + lanes()])) for first in firsts)
        return np.dstack([flow.imbalance_gradients() for flow in flows])[..., : values.shape[1]]

    def points(self, network: Any) -> "pd.DataFrame":
        from freqbound.grids.snapshots import from_network  # It brings in pandas.

        return from_network(self.grid, network)

    def switches(self, cases: dict[str, Floats]) -> dict[str, tuple[Indices, Mask]]:
        grid, found = self.grid, dict[str, tuple[Indices, Mask]]()
        steps = grid.steps
        rows, shared = {name: row for row, name in enumerate(self.parameters)}, dict[int, Flows]()
        for case, values in cases.items():
            event, count = grid.events[case], values.shape[1]
            if event.rank is None:
                online = [
                    values[rows[on]] if (on := f"on_{grid.units[n].label}") in rows else 1
                    for n in event.units
                ]
                units = [np.where(on > 0, n, -1) for n, on in zip(event.units, online, strict=True)]
            else:
                flows = shared.get(id(values)) or shared.setdefault(id(values), self.flows(values))
                among = np.array(event.candidates)
                # Rounding must not decide between equal units.
                infeeds = np.where(flows.online > 0, (flows.mw * flows.online).round(6), -np.inf)[
                    among
                ]
                ranked = np.argsort(-infeeds, axis=0, kind="stable")[event.rank]
                units = [np.where(infeeds[ranked, np.arange(count)] > -np.inf, among[ranked], -1)]
            others = [len(grid.units) + link for link in event.links]
            others += (
                [len(grid.units) + len(grid.case.links) + steps.index(event.step)]
                if event.step
                else []
            )
            switches = np.full((len(units) + len(others), count), -1)
            for row, entry in zip(switches, [*units, *others], strict=True):
                row[:] = entry
            found[case] = switches, np.logical_and.reduce(switches < 0) & (not event.branches)
        return found
