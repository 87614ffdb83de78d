"""Run one device's traced equations with SciPy, under inputs that the test prescribes.

    bench = Bench("SEXS", "0.1 10 100 0.05 -4 5", field=2.0, voltage=1.0)
    field = bench.run(times, voltage=0.98)["field"]

It shares nothing with the simulator but the trace. It has no relays and no delays.
"""

import math

import numpy as np
from scipy.integrate import solve_ivp

from freqbound.grids.devices.definition import RATING, SIGNAL, START, port_of
from freqbound.grids.devices.library import library
from freqbound.grids.devices.signals import signal
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import NUMPY, var, walk

#: A state that meets its non-windup limit is drawn onto it with this time constant.
_LIMIT_S = 1e-5
_USUAL = {"mva": 100.0, "system_mva": 100.0, "resistance": 0.0, "reactance": 0.2}
_USUAL |= {"voltage": 1.0, "frequency": 0.0, "centre": 0.0, "frame": 0.0, "terminal_im": 0.0}
_STAND_INS = {"terminal_re": "voltage", "start_power": "power", "start_reactive": "reactive"}
_OPERATIONS = NUMPY | {
    "where": lambda test, then, otherwise: then if test else otherwise,
    "gt": lambda a, b: a > b,
    "ge": lambda a, b: a >= b,
    "nonwindup": lambda x, rate, low, high, _: min(
        max(rate, (low - x) / _LIMIT_S), (high - x) / _LIMIT_S
    ),
}


def _evaluate(order, values):
    """Add each node of `order` to `values`, which holds the variables."""
    with np.errstate(all="ignore"):
        for node in order:
            if node not in values:
                operands = [values[arg] for arg in node.args]
                values[node] = _OPERATIONS[node.op](*operands) if operands else node.data
    return values


def _stand_in(name):
    """The number or the other signal that serves where the test gives none."""
    usual = _USUAL | _STAND_INS
    return usual[name] if name in usual else signal(name).default


class Bench:
    """A model, or its name, with a record's values as text, a list or a dict.

    `start` gives the ratings and the signals' starting values, among them that of the output which
    the machine would ask for. A signal of another bus, unit or branch goes by its own name too.
    """

    def __init__(self, model, record, nominal_hz=60.0, **start):
        model = library()[model] if isinstance(model, str) else model
        if not isinstance(record, dict):
            record = record.split() if isinstance(record, str) else record
            record = dict(zip(model.fields, record, strict=True))
        switches = tuple(
            (name, int(float(record[name])) if kind == "switch" else int(float(record[name]) != 0))
            for name, kind in model.fields.items()
            if kind in ("switch", "bus")
        )
        self.traced = traced = model.traced(switches)
        self._given = start
        self._constants = {var(f"p.{name}"): np.float64(record[name]) for name in model.numbers}
        self._constants[var("p.nominal_hz")] = nominal_hz
        #: The starting values that it asks of its inputs.
        self.needs = {}
        for port, node in traced.needs.items():
            self.needs[port.name] = self._constant(node)
        self.initial = np.array([self._constant(first) for first, _ in traced.states.values()])
        self.cautions = [text for node, text in traced.cautions.items() if self._constant(node)]
        self.refusals = [
            text for node, text in traced.requirements.items() if not self._constant(node)
        ]

    def _start(self, name):
        value = (self._given | self.needs).get(name)
        value = _stand_in(name) if value is None else value
        assert value is not None, f"{self.traced.name} needs the starting value of {name}"
        return self._start(value) if isinstance(value, str) else value

    def _constant(self, root):
        order = walk([root])
        for node in order:
            if port := port_of(node, START) or port_of(node, RATING):
                self._constants[node] = np.float64(self._start(port.name))
        return _evaluate(order, self._constants)[root]

    def _input(self, name, inputs):
        if name in inputs:
            return inputs[name] if callable(inputs[name]) else lambda _: inputs[name]
        if name not in self._given | self.needs and isinstance(_stand_in(name), str):
            return self._input(_stand_in(name), inputs)
        held = self._start(name)
        return lambda _: held

    def equations(self, **inputs):
        """A function of the time and the states, which gives their rates and the outputs."""
        traced = self.traced
        rates = [rate for _, rate in traced.states.values()]
        moving, readers = [], {}
        known = {TIME, *traced.states}
        for node in walk([*rates, *traced.outputs.values()]):
            if port := port_of(node, SIGNAL):
                readers[node] = self._input(port.name, inputs)
                known.add(node)
            elif not known.isdisjoint(node.args):
                known.add(node)
                moving.append(node)
            elif node not in known:
                self._constant(node)

        def at(time, x):
            values = self._constants | dict(zip(traced.states, x, strict=True)) | {TIME: time}
            values |= {node: read(time) for node, read in readers.items()}
            _evaluate(moving, values)
            outputs = {port.name: values[node] for port, node in traced.outputs.items()}
            return [values[rate] for rate in rates], outputs

        return at

    def drift(self):
        """The fastest rate of any state at the start."""
        return np.abs(self.equations()(0.0, self.initial)[0]).max(initial=0.0)

    def run(self, times, *, tolerance=1e-7, max_step=math.inf, **inputs):
        """Each output at `times`. An input is a function of time, or a value from time zero on."""
        assert not self.refusals, self.refusals
        at, states = self.equations(**inputs), np.empty((len(times), 0))
        if len(self.initial):
            solved = solve_ivp(
                lambda time, x: at(time, x)[0],
                (0.0, times[-1]),
                self.initial,
                method="LSODA",
                t_eval=times,
                rtol=tolerance,
                atol=tolerance / 100,
                max_step=max_step,
            )
            assert solved.success, solved.message
            states = solved.y.T
        rows = [at(time, x)[1] for time, x in zip(times, states, strict=True)]
        return {name: np.array([row[name] for row in rows], float) for name in rows[0]}
