"""Join a stepper, a step controller, events and the criteria into one program."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

from freqbound.compiler.statements import CAPACITY, Program
from freqbound.integrator.assembly import build_system
from freqbound.integrator.context import DT, HORIZON, INSTANT, STEPS, TOLERANCE, Context
from freqbound.integrator.controllers import PATIENCE, Adaptive, Fixed
from freqbound.integrator.dense import DenseOutput, Seen
from freqbound.integrator.events.locating import Crossing, Events
from freqbound.integrator.growth import GrowingModes, left_growing
from freqbound.integrator.history import DelayLine
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.peaks import Peaks, Summits, Windows
from freqbound.integrator.recorder import Recorder
from freqbound.integrator.results import results
from freqbound.integrator.steppers.explicit import RungeKutta, Stepper
from freqbound.integrator.steppers.rosenbrock import Rodas
from freqbound.integrator.steppers.tableaux import EULER, RK4, TSITOURAS
from freqbound.integrator.steppers.taylor import Taylor, suits
from freqbound.integrator.system import System
from freqbound.models.analysis import digest_of, domain_of
from freqbound.models.readings import BAND, WINDOW, Criterion
from freqbound.models.tracing import TIME, Equations
from freqbound.symbolic.graph import FALSE, ONE, TRUE, ZERO, Expr, detach, every, total, var

TABLEAUX = {"euler": EULER, "rk4": RK4, "tsitouras": TSITOURAS}
#: The uniform inputs, between the fixed parameters and the limits. The spreads come last.
SETTINGS = [HORIZON, DT, STEPS, TOLERANCE, PATIENCE, CAPACITY, WINDOW, BAND]
#: A signal beyond this has run away, and its square would soon overflow.
_HUGE = 1e100


@dataclass(frozen=True)
class Recipe:
    """All that a program depends on. `method` is one of TABLEAUX, `auto` or `rodas`."""

    equations: Equations
    sampled: tuple[str, ...]
    criteria: tuple[Criterion, ...]
    windowed: bool
    method: str
    #: Whether it also writes the table `trajectory`.
    records: bool = False

    @property
    def adaptive(self) -> bool:
        return self.method not in ("euler", "rk4")

    @property
    def system(self) -> System:
        return _system(self.equations, self.criteria, self.windowed, self.adaptive)

    def identity(self) -> str:
        """Tells programs apart without building them."""
        options = self.sampled, [c.name for c in self.criteria], self.windowed, self.records
        return repr((digest_of(self.equations), self.method, *options))


_system = functools.lru_cache(maxsize=128)(build_system)


def stepper_for(recipe: Recipe) -> Callable[[Context], Stepper]:
    if recipe.method == "rodas":
        return Rodas
    if recipe.method == "auto" and suits(recipe.system):
        return Taylor
    return functools.partial(RungeKutta, tableau=TABLEAUX.get(recipe.method, TSITOURAS))


class _Integrator:
    def __init__(self, recipe: Recipe) -> None:
        system, eq = recipe.system, recipe.equations
        self.context = context = Context(
            system, every(domain_of(eq, recipe.sampled)), recipe.adaptive
        )
        b, self.stepper = context.b, stepper_for(recipe)(context)
        self.adaptive = recipe.adaptive
        self.controller = Adaptive(context, self.stepper) if self.adaptive else Fixed(context)
        self.growth = GrowingModes(context) if isinstance(self.stepper, Rodas) else None
        self.lines = [DelayLine(context, delay) for delay in system.delays]
        self.events = Events(context, self.lines, self.stepper.degree) if system.switches else None
        several = len(context.signals) > 2 or recipe.windowed or bool(self.events)
        summits = Summits(context, self.stepper.degree, apart=several)
        self.peaks = Peaks(context, summits)
        self.windows = Windows(context, summits) if recipe.windowed else None
        self.recorder = Recorder(context, self.windows) if recipe.records else None
        #: The tracked values and their slopes at the start of the step.
        values, slopes = (
            dict(zip(context.tracked, b.lets([ZERO] * len(context.tracked)), strict=True))
            for _ in range(2)
        )
        self.start = values, slopes
        self._restart = b.routine(self._leave_event)

    def write(self) -> None:
        context, b = self.context, self.context.b
        context.go(ZERO, context.state)
        if self.windows:
            self.windows.begin()
        self._restart()
        for line in self.lines:
            line.begin()
        if not self.events:
            self.peaks.commit(TRUE)
        if self.recorder:
            self.recorder.begin()
        if self.growth:
            # A check is dear, so a point waits a few rounds, in case others in its vector need one.
            with b.loop(context.running | self.growth.due):
                with b.when(self.growth.due, rare=False):
                    self.growth.check()
                rounds = b.let(ZERO)
                with b.loop(context.running & ~self.growth.due & (rounds < self.growth.wait)):
                    self._step()
                    b.set({rounds: rounds + 1})
        else:
            with b.loop(context.running):
                self._step()
        context.go(HORIZON, context.state)
        self.peaks.here()
        if isinstance(self.controller, Adaptive) and not self.growth:
            b.set({context.close: TRUE}, only=left_growing(context.system, self.controller.longest))

    def _leave_event(self) -> None:
        """Start afresh from where the model is, whose time may move with the parameters."""
        context, b = self.context, self.context.b
        if self.events:
            self.events.settle()
        self.peaks.after_event()
        if self.events:
            lead = b.let(TIME - detach(TIME))
            pairs = zip(context.system.states, context.rates(), strict=True)
            b.set(
                dict(
                    zip(context.state, (x - detach(rate) * lead for x, rate in pairs), strict=True)
                )
            )
            context.go(context.time, context.state)
        rates = context.rates()
        self.stepper.begin(rates)
        seen = context.look(rates)
        b.set(self._renewed(seen))
        context.stop(~self._finite(seen) | context.system.invalid, Outcome.DIVERGED)

    def _renewed(self, seen: Seen) -> dict[Expr, Expr]:
        return {
            old[key]: new[key] for old, new in zip(self.start, seen, strict=True) for key in old
        }

    def _finite(self, seen: Seen) -> Expr:
        """A NaN loses every comparison, so it would hide a peak or an event."""
        values = seen[0]
        parts = [
            part[s]
            for s in self.context.signals
            for part in ([values] if self.stepper.straight else seen)
        ]
        finite = total(map(abs, parts)) < _HUGE
        return finite & self.events.finite(seen) if self.events else finite

    def _step(self) -> None:
        context, b, system = self.context, self.context.b, self.context.system
        for line in self.lines:
            line.prepare()
        h = self.controller.propose()
        step = self.stepper.attempt(b.let(self.growth.limited(h)) if self.growth else h)
        dense = DenseOutput(context, self.stepper, step, self.start, context.look(step.velocity))
        sound, defined = b.lets([step.valid & self._finite(dense.end), every(system.defined)])
        bounds = self.events.bound(dense) if self.events else None
        sampled = [line.sample(dense) for line in self.lines]
        errors = [error for _, line_errors in sampled for error in line_errors]
        accepted = self.controller.judge(dense, sound, errors, bounds.length if bounds else ZERO)
        # With fixed steps and no events all points keep pace, so no mask is needed.
        in_step = not (self.adaptive or self.events)
        with nullcontext() if in_step else b.when(accepted, rare=False):
            crossing = Crossing(FALSE, ONE, ZERO)
            if self.events and bounds:
                crossing = self.events.locate(dense, bounds)
            hit, end = crossing.hit, b.let(context.time + step.h)
            if system.defined:
                context.stop(~hit & ~defined, Outcome.DIVERGED)
            if self.events:
                self.peaks.commit(crossing.theta * step.h > INSTANT)
            self.peaks.within(dense, crossing.theta)
            if self.events:
                with b.when(hit):
                    moment, state = self.events.arrive(dense, crossing)
                    self.peaks.here(tie=True)
                    self.controller.note_event(
                        crossing.theta * step.h, self.events.is_tick(crossing)
                    )
                    b.set(dict(zip([end, *step.end], [moment, *state], strict=True)))
            for line, (pieces, _) in zip(self.lines, sampled, strict=True):
                line.history.push(pieces, step.h, end, 0)
            if self.windows:
                self.windows.follow(dense, end, hit)
            if self.recorder:
                self.recorder.follow(dense, detach(end), hit)
            carried = dict(zip(context.state, step.end, strict=True)) | self.stepper.carried(step)
            (b.put if in_step else b.set)(carried | self._renewed(dense.end))
            b.set(self.controller.advance(detach(end), hit))
            if self.events:
                with b.when(hit):
                    context.go(end, step.end)
                    self._restart()
            if self.growth:
                self.growth.follow(step.h)


@functools.lru_cache(maxsize=128)
def build_program(recipe: Recipe) -> Program:
    """The program's outputs are those of `results`."""
    integrator, parameters = _Integrator(recipe), recipe.equations.parameters
    integrator.write()
    limits = [var(f"limits.{criterion.name}") for criterion in recipe.criteria]
    spreads = [var(f"spread of {name}") for name in recipe.sampled]
    peaks = integrator.peaks.values | (integrator.windows.values if integrator.windows else {})
    timing = integrator.windows.gradient_errors if integrator.windows else {}
    context, b = integrator.context, integrator.context.b
    outputs = results(
        context, integrator.controller, peaks, integrator.peaks.inexact, timing, limits
    )
    fixed = [node for name, node in parameters.items() if name not in recipe.sampled]
    return Program(
        varying=[parameters[name] for name in recipe.sampled],
        uniform=[*fixed, *SETTINGS, *limits, *spreads],
        body=b.body,
        outputs=[*outputs, *([integrator.recorder.rows] if integrator.recorder else [])],
        routines=b.routines,
        apart=frozenset(b.apart),
        spreads=spreads,
    )
