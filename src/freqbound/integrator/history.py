"""Keep the recent past of some values, a row to a step, and read it back late."""

from freqbound.compiler.statements import CAPACITY
from freqbound.integrator.context import TOLERANCE, Context
from freqbound.integrator.dense import DenseOutput, Seen
from freqbound.integrator.memory import Delay
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.polynomial import Polynomial
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import (
    FALSE,
    ZERO,
    Expr,
    Operand,
    detach,
    larger,
    smaller,
    total,
    where,
)

#: A row number or a time that is never reached.
_FAR = 1e15
#: A step may be this many times as long as the shortest that it reads through a delay. A longer one
#: could pass between its stages over something that those steps resolved.
_LONGEST_READ = 5.0
#: A step longer than its delay must extrapolate the history. These weigh the squared error of that
#: guess, and of its gradient within that. They were tuned on the tests' models with delays.
_GUESS_WEIGHT, _GUESS_GRADIENT_WEIGHT = 0.05, 0.1
#: A quartic through five values is off by about this share of its last term.
_FIT_ERROR = 1e-3
#: A recorded value has a corner if its jump, plus the change in its slope over so many seconds,
#: is above this share of its size, which is the default tolerance.
_TURN_S, _CORNER = 0.1, 1e-6


class History:
    """A row covers the times from `origin` to `end`, and is `marked` if an event ended it.

    It holds each value's polynomial over a step of length 1 / `pace`. Row 0 is all time before 0.
    """

    def __init__(self, context: Context, name: str, values: list[Expr], degree: int) -> None:
        self.context, self.name, self.values = context, name, values
        self.newest, self._terms = context.b.let(ZERO), degree + 1
        self._columns = [f"{at} term {n}" for at in range(len(values)) for n in range(self._terms)]

    def begin(self, values: list[Expr]) -> None:
        self._store([Polynomial([value]) for value in values], origin=-1, pace=0, end=0, marked=1)

    def _store(self, pieces: list[Polynomial], **times: Operand) -> None:
        terms = (term for piece in pieces for term in piece.padded(self._terms))
        self.context.b.store(
            self.name, self.newest, dict(zip(self._columns, terms, strict=True)) | times
        )

    def push(self, pieces: list[Polynomial], h: Expr, end: Expr, marked: Operand) -> None:
        self.context.b.set({self.newest: self.newest + 1})
        self._store(pieces, origin=self.context.time, pace=1 / h, end=end, marked=marked)

    def pieces(self, row: Expr) -> list[Polynomial]:
        flat = self.context.b.load(self.name, row, self._columns)
        return [Polynomial(flat[at : at + self._terms]) for at in range(0, len(flat), self._terms)]


class DelayLine:
    """Keeps the piece of history that a model's `delayed` values read.

    A jump or corner in a recorded value is an event when the reading reaches it. Until then the
    reading stays on the near side, as a held mode does.
    """

    def __init__(self, context: Context, delay: Delay) -> None:
        b = context.b
        self._context, self.delay = context, delay
        self.history = History(context, delay.name, delay.recorded, 4)
        self._terms = [term for piece in delay.pieces for term in piece.terms]
        b.put(dict.fromkeys([delay.origin, delay.pace, delay.corner, *self._terms], ZERO))
        #: The loaded row and its end, the rows that may be read, and the fastest pace among them.
        self._row, self._end, self._first, self._last, self._fastest = b.lets([ZERO] * 5)
        self._sizes = b.lets([ZERO] * len(delay.recorded))
        [self._wanted] = b.scratch(1)
        self._seek = b.routine(self._find_row, apart=True)
        context.after_move.append(self.seek)

    def hold_initial(self) -> None:
        """Read the present values at every time before zero."""
        for piece, value in zip(self.delay.pieces, self.delay.recorded, strict=True):
            self._context.b.set({piece.terms[0]: value})

    def begin(self) -> None:
        self.history.begin([piece.terms[0] for piece in self.delay.pieces])

    def seek(self) -> None:
        self._context.b.put({self._wanted: detach(TIME - self.delay.seconds)})
        self._seek()

    def _find_row(self) -> None:
        b, delay, row = self._context.b, self.delay, self._row
        back = ((self._wanted < delay.origin) & (row > self._first)) | (row > self._last)
        ahead = (self._wanted > self._end) & (row < smaller(self._last, self.history.newest))
        # One direction only: rounding can leave a time between two rows.
        backwards = b.let(back)
        with b.loop((backwards & back) | (~backwards & (ahead | (row < self._first)))):
            b.set({row: where(backwards, row - 1, row + 1)})
            origin, pace, end = b.load(delay.name, row, ["origin", "pace", "end"])
            pieces = self.history.pieces(row)
            b.set(dict(zip(self._terms, (t for piece in pieces for t in piece.terms), strict=True)))
            b.set(
                {
                    delay.origin: origin,
                    delay.pace: pace,
                    self._end: detach(end),
                    self._fastest: larger(self._fastest, pace),
                }
            )

    def prepare(self) -> None:
        """Call before each attempt at a step."""
        context = self._context
        context.go(context.time, None)
        context.b.set({self._fastest: self.delay.pace})
        # The reading may come back to this row until the next step has been recorded.
        context.stop(self.history.newest - self._row >= CAPACITY - 2, Outcome.HISTORY_FULL)

    def sample(self, dense: DenseOutput) -> tuple[list[Polynomial], list[Expr]]:
        """The step's pieces, and the squared errors of its length, as shares of the allowed."""
        context, b, delay, h = self._context, self._context.b, self.delay, dense.step.h
        pieces = dense.polynomials(delay.recorded)
        length = b.let(h * self._fastest * (1 / _LONGEST_READ))
        errors = [(length * length) * (length * length) * (length * length) * (length * length)]
        ahead = (h > delay.seconds) & (self._last >= _FAR)
        for value, new, old, size in zip(
            delay.recorded, pieces, delay.pieces, self._sizes, strict=True
        ):
            b.set({size: detach(larger(abs(new(0.0)), size))})
            allowed = b.let(detach(larger(abs(new(1.0)), size, context.floor)) * TOLERANCE)
            # A step longer than the delay reads beyond the history: it must have guessed right.
            guess = old(delay.fraction(context.time + h))
            miss = b.let(where(ahead, guess - new(1 - delay.seconds / h), 0.0))
            [gradient] = b.gradient_squares([miss])
            fit = ZERO if dense.is_exact(value) else new.terms[4] * _FIT_ERROR
            guessed = _GUESS_WEIGHT * (miss * miss + _GUESS_GRADIENT_WEIGHT * gradient)
            errors.append(detach((guessed + fit * fit) / (allowed * allowed)))
        return pieces, b.lets([total(errors)])

    def mark(self, before: Seen, after: Seen, moment: Expr) -> None:
        """Note an event at `moment`, if a recorded value jumped or turned there."""
        b, broke = self._context.b, FALSE
        for value, size in zip(self.delay.recorded, self._sizes, strict=True):
            jump, turn = (
                abs(new[value] - old[value]) for old, new in zip(before, after, strict=True)
            )
            broke |= jump + _TURN_S * turn > _CORNER * larger(size, self._context.floor)
        with b.when(broke):
            b.store(self.delay.name, self.history.newest, {"marked": 1})
            b.set(
                {self._last: self.history.newest, self.delay.corner: moment},
                only=self._last >= _FAR,
            )

    def pass_corner(self) -> None:
        """Go on to the rows between this corner and the next."""
        b, newest = self._context.b, self.history.newest
        b.set({self._first: self._last + 1, self._last: _FAR, self.delay.corner: _FAR})
        row = b.let(self._first)
        with b.loop((row <= newest) & (self._last >= _FAR)):
            marked, end = b.load(self.delay.name, row, ["marked", "end"])
            b.set({self._last: row, self.delay.corner: end}, only=marked > 0)
            b.set({row: row + 1})
        self.seek()

    @property
    def can_pass(self) -> Expr:
        """Whether any row lies beyond the corner. With no delay, a step must be taken first."""
        return self._last < self.history.newest
