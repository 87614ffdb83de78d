"""A program: one loop over registers, which every engine can run on many points at once."""

from dataclasses import dataclass, field, replace

from freqbound.models.calculus import Shortcuts, jvp
from freqbound.models.graph import ONE, ZERO, Expr, var, walk


@dataclass(frozen=True, eq=False)
class Program:
    """Set the registers to `start`; apply `step` while any point is `running`; read `outputs`.

    `varying` inputs have a value for each point and `uniform` ones a value for all. No point
    can see another, so its result does not depend on the batch.
    """

    varying: list[Expr]
    uniform: list[Expr]
    start: dict[Expr, Expr]
    step: dict[Expr, Expr]
    running: Expr
    outputs: list[Expr]
    #: Conditions that seldom hold. An engine may skip their branch when it holds for no point.
    rare: frozenset[Expr] = frozenset()
    #: Cheaper ways to differentiate some nodes.
    shortcuts: Shortcuts = field(default_factory=dict)
    #: What a trajectory records between steps: the time, the deviations and the RoCoFs.
    observed: list[Expr] = field(default_factory=list)

    def pruned(self) -> "Program":
        """Drop the registers that no output needs."""
        needed: set[Expr] = set()
        roots = [self.running, *self.outputs]
        while roots:
            nodes = walk(roots, needed.__contains__)
            needed.update(nodes)
            roots = [self.step[node] for node in nodes if node in self.step]
        return replace(
            self,
            start={register: v for register, v in self.start.items() if register in needed},
            step={register: v for register, v in self.step.items() if register in needed},
        )

    def with_tangents(self, count: int) -> "Program":
        """Append the derivatives of the first `count` outputs by each varying input.

        This is FMAD: on the state registers it yields the solver's step for the paper's
        augmented ODE. A tangent that is zero by structure gets no register.
        """
        start, step, columns = dict(self.start), dict(self.step), []
        registers = list(self.start)
        for parameter in self.varying:
            first = jvp(self.start.values(), {parameter: ONE})
            updates, seeds, known = first, {parameter: ONE}, 0
            while True:
                for register, update in zip(registers, updates, strict=True):
                    if update is not ZERO:
                        seeds[register] = var(f"d {register.data} / d {parameter.data}")
                if len(seeds) == known:
                    break
                known = len(seeds)
                updates = jvp([self.step[r] for r in registers], seeds, self.shortcuts)
            for register, value, update in zip(registers, first, updates, strict=True):
                if register in seeds:
                    start[seeds[register]], step[seeds[register]] = value, update
            columns.append(jvp(self.outputs[:count], seeds))
        tangents = [column[row] for row in range(count) for column in columns]
        return replace(self, start=start, step=step, outputs=self.outputs + tangents).pruned()
