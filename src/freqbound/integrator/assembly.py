"""Turn a traced model and its criteria into a `System`."""

from freqbound.errors import ModelError
from freqbound.integrator.controls import Controls, load_tables
from freqbound.integrator.events.switches import Switches, relevance
from freqbound.integrator.features import find_features, with_real_roots
from freqbound.integrator.memory import Relay
from freqbound.integrator.system import System
from freqbound.models.readings import SIGNS, Criterion, Final, Path, Reading, Total
from freqbound.models.tracing import TIME, Equations, definition_of
from freqbound.symbolic import rewrites
from freqbound.symbolic.graph import (
    FALSE,
    TRUE,
    ZERO,
    Expr,
    dependants,
    every,
    some,
    substitute,
    var,
    walk,
)


def check_outputs(equations: Equations) -> None:
    outputs = list(equations.outputs.values())
    live = dependants(outputs, equations.states)
    if any(node.op in ("gt", "ge", "piece") and node in live for node in walk(outputs)):
        raise ModelError(
            f"{definition_of(equations.model.frequency)}: a frequency output switches with the "
            "state, so its RoCoF would jump and that gradient would be wrong. "
            "Return each frequency as an output of its own: the worst one counts."
        )


def _is_pole(equations: Equations, test: Expr) -> bool:
    """Whether `test` says that a divisor is positive. No adaptive step can pass over its zero."""
    divisors = {node.args[1] for node in walk(equations.rhs) if node.op == "div"}
    return test.op == "gt" and test.args[0] in divisors and test.args[1] is ZERO


def _alarm(system: System, name: str, conditions: list[Expr]) -> Expr:
    """Whether any of `conditions` has failed, if only between the ends of a step."""
    if every(conditions) is TRUE:
        return FALSE
    system.relays.append(Relay.named(name, ~every(conditions)))
    return system.relays[-1].on


def _roots(system: System) -> list[tuple[Expr, Expr]]:
    """All that can hold a comparison, each with the condition under which it matters."""
    timers = [delay.due for delay in system.delays] + [clock.due for clock in system.clocks]
    roots = [(value, TRUE) for value in (*system.flows, *timers)]
    for relay in system.relays:
        roots += [(relay.test, ~relay.on), (relay.due, ~relay.on & relay.armed)]
        roots.append((relay.reset, relay.on))
    # A table matters where its entries do, and comes after any table that its value reads.
    for table in reversed(system.tables):
        needed = relevance(roots)
        read = some(needed.get(entry, FALSE) for entry in table.entries.values())
        roots += [(table.below, read), (table.above, read)]
    return roots


def build_system(
    equations: Equations, criteria: tuple[Criterion, ...], windowed: bool, adaptive: bool
) -> System:
    deviations, signs = list(equations.outputs.values()), SIGNS[equations.model.direction]
    system = System(
        list(equations.states),
        list(equations.rhs),
        list(equations.initial),
        deviations,
        [test for test in equations.valid if not adaptive or _is_pole(equations, test)],
    )
    # Only a `where` can jump; min, max, abs and a limiter only bend.
    jumps = [
        node for node in walk(equations.rhs) if node.op in ("gt", "ge") and node in equations.places
    ]

    def read(rates: list[Expr]) -> list[Reading]:
        paths = [Path(*pair, signs, windowed) for pair in zip(deviations, rates, strict=True)]
        return [criterion.read(path) for criterion in criteria for path in paths]

    # An integral is one more state.
    totals = {
        r.signal: var(f"x.total {n}")
        for n, r in enumerate(read(deviations))
        if isinstance(r, Total)
    }
    system.states += totals.values()
    system.rhs += totals
    jumps += [node for node in walk(totals) if node.op in ("gt", "ge")]
    system.initial += [ZERO] * len(totals)

    controls = Controls(system, equations)
    jumps, bounds = controls.expand([*system.rhs, *jumps]), controls.bounds
    system.triggers = list(system.relays)
    system.untrusted = _alarm(system, "untrusted", equations.trusted)
    system.invalid = _alarm(
        system, "invalid", [t for t in equations.valid if t not in system.valid]
    )
    moving = [TIME, *system.states, *(v for relay in system.relays for v in (relay.on, relay.time))]
    moving += [hold.value for hold in system.holds]
    live = dependants([*system.flows, *system.tests], moving)
    tests = load_tables(system, live, [*bounds, *jumps])
    bounds, jumps = tests[: len(bounds)], tests[len(bounds) :]
    moving += [entry for table in system.tables for entry in table.entries.values()]

    def safer(values: list[Expr]) -> list[Expr]:
        signed, more = rewrites.with_signs([*values, *bounds, *jumps])
        exact = rewrites.with_exact_zeros([*signed, *more])
        new = rewrites.with_reciprocals(rewrites.without_overflow(exact))
        tests = new[len(values) :]
        bounds[:], jumps[:] = tests[: len(bounds)], tests[len(bounds) :]
        return new[: len(values)]

    system.rewrite(safer)
    switches = Switches(moving, system.slopes)
    system.set_flows(switches.with_slides(system.flows, len(system.rhs), jumps))
    relays = [part for r in system.relays for part in (r.test & r.due, r.reset)]
    needed = switches.hold(_roots(system), jumps, relays, bounds)
    system.defined, safe = with_real_roots(needed, moving)
    system.features = find_features(switches.held(system.resolved), needed, moving, safe)
    system.rewrite(lambda values: substitute(switches.held(values), safe))
    system.switches, system.slides = switches.finish(safe)
    system.readings = [
        Final(totals[reading.signal]) if isinstance(reading, Total) else reading
        for reading in read(system.slopes(deviations))
    ]
    return system
