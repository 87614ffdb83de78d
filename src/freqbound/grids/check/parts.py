"""The scenario of a model with no network, such as a fleet, from its list of parts."""

import numpy as np

from freqbound.arrays import Floats
from freqbound.grids.check.flow import NoAnswerError
from freqbound.grids.check.scenario import Frequency, Member, Scenario
from freqbound.grids.engine.time_loop import padded
from freqbound.grids.tabled import TableModel


def parts_scenario(model: TableModel, values: Floats, case: str, chosen_at: Floats) -> Scenario:
    """`values` has every parameter's, in order. What trips is decided by the values `chosen_at`."""
    circuit, start = model.circuit(case), model.start(padded(values[:, None]))
    if start.cause[0]:
        raise NoAnswerError("it has no steady state")
    assembly, [(switches, _)] = (
        circuit.assembly,
        model.switches({case: chosen_at[:, None]}).values(),
    )
    constants = np.array(assembly.fixed.values())
    constants[circuit.inputs] = start.inputs[:, 0]
    constants[circuit.switches[switches[switches >= 0]]] = 1
    scenario = Scenario(assembly.nominal_hz, aliases=dict(assembly.aliases))
    scenario.members = [
        Member(
            part.traced,
            {**part.numbers, **{name: constants[slot] for name, slot in part.varying.items()}},
            part.places,
        )
        for table in assembly.tables
        for part in table.parts
    ]
    made = {
        assembly.meant(key)
        for member in scenario.members
        for port in (*member.traced.outputs, *member.traced.needs)
        if (key := member.key(port))
    }
    scenario.given = {k: constants[slot] for k, slot in assembly.starts.items() if k not in made}
    signals = {slot: key for key, slot in assembly.values.items()}
    counts = {slot: key for key, slot in assembly.starts.items()}
    scenario.frequencies = [
        Frequency(o.name, signals[o.deviation], signals[o.rate], o.nominal_hz, counts.get(o.counts))
        for o in circuit.outputs
        if o.counts in counts or constants[o.counts] > 0
    ]
    return scenario
