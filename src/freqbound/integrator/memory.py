"""The variables in which a model's controls remember the past. Only events change them."""

from dataclasses import dataclass, field

from freqbound.integrator.polynomial import Polynomial
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import FALSE, TRUE, Expr, flag, var


@dataclass(eq=False)
class Hold:
    """The variable `value` keeps what `source` was when a relay last fired or a clock ticked."""

    value: Expr
    source: Expr


@dataclass(eq=False)
class Relay:
    """A trigger. It is `armed` while `test` holds, which it has `since` a time."""

    on: Expr
    time: Expr
    armed: Expr
    since: Expr
    #: Whether it has ever been on. Without a reset, this is `on` itself.
    has_fired: Expr
    test: Expr = FALSE
    #: Whether `test` has held for long enough.
    due: Expr = TRUE
    reset: Expr = FALSE
    holds: list[Hold] = field(default_factory=list)

    @classmethod
    def named(cls, name: str, test: Expr, reset: Expr = FALSE) -> "Relay":
        on, armed, since = flag(f"{name} on"), flag(f"{name} armed"), var(f"{name} since")
        has_fired = on if reset is FALSE else flag(f"{name} has fired")
        return cls(on, var(name), armed, since, has_fired, test & ~reset, reset=reset)


@dataclass(eq=False)
class Clock:
    """Takes samples at the multiples of a period. It has done so `ticks` times."""

    ticks: Expr
    #: Whether the time has reached the next multiple.
    due: Expr
    #: How many other clocks its values pass through. At one moment, those tick first.
    depth: int
    holds: list[Hold] = field(default_factory=list)


@dataclass(eq=False)
class Table:
    """A long `lookup`, of which only the row that `value` lies in is loaded."""

    points: tuple[float, ...]
    value: Expr
    row: Expr
    #: Whether `value` has left the row downwards, and upwards.
    below: Expr
    above: Expr
    #: The variable that holds the loaded entry of each column.
    entries: dict[tuple[float, ...], Expr]


@dataclass(eq=False)
class Delay:
    """All that a model reads `seconds` late, from the piece of the history that is loaded.

    That piece starts at the time `origin`, and is 1 / `pace` long.
    """

    name: str
    seconds: Expr
    recorded: list[Expr] = field(default_factory=list)
    pieces: list[Polynomial] = field(default_factory=list)
    #: Whether the reading has reached the next jump or corner in the history, at `corner`.
    due: Expr = FALSE

    def __post_init__(self) -> None:
        self.origin, self.pace, self.corner = (
            var(f"{self.name} {part}") for part in ("origin", "pace", "corner")
        )

    def read(self, value: Expr) -> Expr:
        piece = Polynomial([var(f"{self.name} {len(self.pieces)} term {n}") for n in range(5)])
        self.recorded.append(value)
        self.pieces.append(piece)
        return piece(self.fraction(TIME))

    def fraction(self, time: Expr) -> Expr:
        return (time - self.seconds - self.origin) * self.pace
