"""Correct one constraint block by what the simulation found at its solution."""

from typing import Any

import numpy as np

from freqbound.config import Config
from freqbound.constraint.truth import simulate
from freqbound.extras import require
from freqbound.simulation.problem import Floats

#: How far inside a limit a correction aims. It must exceed the solver's tolerances.
_AIM = 1e-5
#: Room below a limit that is not worth another solve.
_CLOSE_ENOUGH = 5e-5
#: The most that a first tightening takes. A wild point says little about the boundary.
_FIRST_STEP = 0.02
_PROBES = 2048


class Corrector:
    """Moves a block's `shift`, which adds to each output, and adds to its `cuts`."""

    def __init__(self, block: Any, config: Config) -> None:
        self.block, self.config, self.failures = block, config, 0
        self.shift = np.zeros(len(block.shift))
        #: The shift at which each output last let an unstable point through.
        self.refuted = np.full(len(block.shift), -np.inf)
        #: The shift at which each output last bound at a stable point.
        self.confirmed = np.full(len(block.shift), -np.inf)
        block.cuts.clear()

    @property
    def shift(self) -> Floats:
        return np.array([entry.value for entry in self.block.shift.values()])

    @shift.setter
    def shift(self, values: Floats) -> None:
        for entry, value in zip(self.block.shift.values(), values, strict=True):
            entry.set_value(float(value))

    @property
    def point(self) -> Floats:
        return self._values(self.block.point)

    @staticmethod
    def _values(component: Any) -> Floats:
        return np.array([require("pyomo.environ").value(e) for e in component.values()], float)

    def tighten(self, margins: Floats) -> None:
        """Shut out the solution, by as much as it broke each limit; by more if this recurs."""
        step = np.clip(margins, 0, _FIRST_STEP) * (1 + 2**self.failures) / 2 + _AIM
        outputs = self._values(self.block.margin)
        # Between a refuted and a confirmed shift, bisect: a growing step would overshoot both.
        half_way = (self.shift + self.confirmed) / 2
        needed = np.minimum(step - outputs, np.where(half_way + outputs > _AIM, half_way, np.inf))
        self.refuted = np.where(margins > 0, self.shift, self.refuted)
        self.shift = np.where(margins > -_AIM, np.maximum(needed, self.shift), self.shift)
        self.failures = min(self.failures + 1, 10)

    def relax(self, margins: Floats) -> bool:
        """Give back the room that the simulation shows under a binding output, if there is any."""
        outputs = self._values(self.block.margin)
        loose = (outputs + self.shift > -_AIM) & (margins < -_CLOSE_ENOUGH)
        self.confirmed = np.where(loose, self.shift, self.confirmed)
        wanted = margins - outputs + _AIM
        # The optimum moves as the shift does, so going straight back could cycle: go half way.
        wanted = np.where(wanted > self.refuted, wanted, (self.shift + self.refuted) / 2)
        self.shift = np.where(loose, wanted, self.shift)
        return bool(loose.any())

    def cut(self, threads: int) -> bool:
        """Shut out a solution that has no margin, being infeasible or diverged, with a plane.

        The network knows nothing of such a place, so no shift need lead out of it. The plane
        faces the nearby points that can be simulated. Returns False if there are none.
        """
        inputs = list(self.block.network.inputs.values())
        free = np.array([variable.lb < variable.ub for variable in inputs])
        if not free.any():
            return False
        low, high = np.array(self.block.learned.bounds).T
        point, half = self.point, (high - low) / 2

        def works(steps: Floats) -> Any:
            table = simulate(point + steps * half, self.config.compiled(), threads)
            return table["margin"].notna().to_numpy()

        cloud = np.random.default_rng(0).normal(size=(_PROBES // 2, len(point))) * free
        cloud = np.vstack([cloud, -cloud])
        for radius in 4.0 ** np.arange(-5, 1):
            found = works(radius * cloud)
            if found.mean() < 0.05:
                continue
            normal = cloud[found].mean(axis=0)
            normal /= np.linalg.norm(normal) or 1
            lengths = np.linspace(0, 4 * radius, 256)[1:]
            along = works(lengths[:, None] * normal)
            if along.any():
                here = (point - (low + high) / 2) / half
                reach = float(normal @ here + lengths[along.argmax()] + 1e-3)
                terms = zip(normal.tolist(), inputs, strict=True)
                self.block.cuts.add(sum(weight * variable for weight, variable in terms) >= reach)
                return True
        return False
