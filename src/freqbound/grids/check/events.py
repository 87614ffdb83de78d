"""What is held during a step and changed between two: limits, jumps, relays and delays."""

import numpy as np
from scipy import sparse

from freqbound.arrays import Floats, Mask
from freqbound.grids.check.radau import SLOPES, cubic
from freqbound.grids.check.system import System
from freqbound.models.controls import NEVER

#: Two times this close are one.
INSTANT_S = 1e-9
#: Where a step is searched for a crossing.
_SHARES = np.linspace(0, 1, 65)
_SAMPLED = cubic(_SHARES)
#: A limit may be met or left this late, so that those of many devices share one stop. Its effect is
#: of second order in the delay.
_LATE_S = 1e-3
#: A state that would pass its limit by less than this is put right at the end of the step.
_OVERSHOOT = 1e-5
#: What the integration may leave in a comparison. No jump comes back sooner than the time.
_NOISE, _DWELL_S = 1e-9, 1e-4


class Limits:
    """A state at a limit is an algebraic unknown, until its rate would take it inside."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._states, self._low, self._high = system.listed("limits", 3)
        self._hold(np.zeros(len(self._states)))

    def _hold(self, sides: Floats) -> None:
        self._sides, self._held = sides, self._states[sides != 0]
        self.mass, self._rows = self._system.mass.copy(), np.arange(self._system.size)
        self.mass[self._held] = 0
        self._rows[self._held] = np.where(sides > 0, self._high, self._low)[sides != 0]

    def rates(self, results: Floats, unknowns: Floats) -> Floats:
        found = results[:, self._rows]
        found[:, self._held] -= unknowns[:, self._held]
        return found

    def jacobian(self, whole: sparse.csr_array) -> sparse.csr_array:
        return whole[self._rows] - sparse.diags_array(self._system.mass - self.mass, format="csr")

    def _excess(self, nodes: Floats, results: Floats, length: float) -> Floats:
        """(node, limit): how far it is beyond a bound, or would have moved inside in this step."""
        x = nodes[:, self._states]
        inwards = self._sides * (SLOPES @ (x - x[0]) - length * results[:, self._states])
        low, high = results[:, self._low], results[:, self._high]
        beyond = np.where(x[-1] - low[-1] > high[-1] - x[-1], x - high, low - x)
        return np.where(self._sides == 0, beyond, inwards)

    def stop(self, nodes: Floats, results: Floats, length: float) -> float:
        """The share of the step that can be kept."""
        excess = _SAMPLED @ self._excess(nodes, results, length)
        crossed = (excess[1:, excess[1:].max(axis=0) > _OVERSHOOT] > 0).any(axis=1)
        return min(_SHARES[1 + crossed.argmax()] + _LATE_S / length, 1) if crossed.any() else 1.0

    def update(
        self, nodes: Floats, results: Floats, length: float, share: float, end: Floats
    ) -> bool:
        """Switch those that have crossed at this share of the step, and clip the unknowns `end`."""
        [weights] = cubic(np.array([share]))
        crossed = weights @ self._excess(nodes, results, length) > _NOISE
        if crossed.any():
            low, high = weights @ results[:, self._low], weights @ results[:, self._high]
            x = end[self._states]
            met = np.where(self._sides == 0, np.where(x - low > high - x, 1, -1), 0)
            self._hold(np.where(crossed, met, self._sides))
            end[self._states] = np.clip(x, low, high)
        return bool(crossed.any())


class Switches:
    """The side of each comparison at which a value jumps, and the relays that those drive."""

    def __init__(self, system: System, inputs: Floats) -> None:
        self._inputs = inputs
        self._sides, self._gaps = system.listed("jumps", 2)
        self._flipped = np.full(len(self._sides), -np.inf)
        self._times, self._tests, waits = system.listed("relays", 3)
        self._waits, self._since = inputs[waits], np.full(len(waits), np.inf)

    def _wrong(self, results: Floats) -> Floats:
        """Above zero where a comparison no longer has the side that it is held at."""
        return results[..., self._gaps] * (1 - 2 * self._inputs[self._sides])

    def stop(self, results: Floats, now: float, length: float) -> tuple[float, Mask]:
        """The share of the step at which the first ones cross, and which they are."""
        wrong = self._wrong(results)
        # One that has only just changed sides may start a little on the old one.
        sampled = _SAMPLED @ wrong - np.maximum(wrong[0], 0)
        shares = np.full(len(self._sides), np.inf)
        for n in np.flatnonzero(sampled.max(axis=0) > _NOISE):
            after = int((sampled[:, n] > _NOISE).argmax())
            around = np.linspace(_SHARES[after - 1], _SHARES[after], 33)
            values = cubic(around) @ wrong[:, n] - max(wrong[0, n], 0)
            shares[n] = np.interp(0, np.maximum.accumulate(values), around)
        shares = np.maximum(shares, (self._flipped + _DWELL_S - now) / length)
        first = float(shares.min(initial=1))
        return first, shares <= first + INSTANT_S / length

    def flip(self, which: Mask, now: float) -> None:
        self._inputs[self._sides[which]] = 1 - self._inputs[self._sides[which]]
        self._flipped[which] = now

    def overtaken(self, results: Floats) -> Mask:
        """The comparisons that a jump has carried across."""
        return self._wrong(results) > _NOISE

    def time_relays(self, results: Floats, now: float) -> bool:
        """Start and stop the relays' timers. Returns whether any fires now."""
        waiting = (results[self._tests] > 0.5) & (self._inputs[self._times] >= NEVER)
        self._since = np.where(waiting, np.minimum(self._since, now), np.inf)
        fires = self._since + self._waits <= now + INSTANT_S
        self._inputs[self._times[fires]], self._since[fires] = now, np.inf
        return bool(fires.any())

    @property
    def next_due(self) -> float:
        return float((self._since + self._waits).min(initial=np.inf))


class Delays:
    """What has entered each delay, as the cubics of all steps so far."""

    def __init__(self, system: System) -> None:
        self._pasts, self._entering, waits = system.listed("delays", 3)
        self._waits, self._count = system.first[waits], 1
        self._spans, self._values = np.zeros((64, 2)), np.zeros((64, 4, len(waits)))
        self._spans[0], self._values[0] = (-NEVER, NEVER), system.first[self._entering]
        self._arrivals = np.zeros(0)

    def write(self, start: float, length: float, nodes: Floats, final: bool = False) -> None:
        """A delay may be shorter than a step, and so read the step that is being tried."""
        if self._count == len(self._spans):
            self._spans, self._values = (
                np.concatenate([a, a]) for a in (self._spans, self._values)
            )
        self._spans[self._count], self._values[self._count] = (
            (start, length),
            nodes[:, self._entering],
        )
        self._count += final

    def read(self, inputs: Floats, times: Floats, trying: bool) -> None:
        """Put the past into `inputs`: from before a jump for a stage, and else from after it."""
        if len(self._waits):
            then = times[:, None] - self._waits + (-INSTANT_S if trying else INSTANT_S)
            step = np.searchsorted(self._spans[: self._count + trying, 0], then) - 1
            shares = (then - self._spans[step, 0]) / self._spans[step, 1]
            values = self._values[step, :, np.arange(len(self._waits))]
            inputs[:, self._pasts] = (cubic(shares.ravel()).reshape(values.shape) * values).sum(
                axis=-1
            )

    def jumped(self, now: float, before: Floats, after: Floats) -> None:
        """A jump that enters a delay ends a step when it leaves. So does the event itself."""
        moved = abs(after - before)[self._entering] > 1e-6
        arriving = (self._waits > 0) & (moved | (now == 0))
        self._arrivals = np.append(
            self._arrivals[self._arrivals > now + INSTANT_S], now + self._waits[arriving]
        )

    @property
    def next_due(self) -> float:
        return float(self._arrivals.min(initial=np.inf))
