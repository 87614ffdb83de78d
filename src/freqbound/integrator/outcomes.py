"""How a solve can end."""

from enum import IntEnum


class Outcome(IntEnum):
    """The larger of two contingencies' outcomes counts."""

    FINISHED = 0
    #: It reached the horizon, but broke one of the model's `trusted` conditions on the way.
    UNTRUSTED = 1
    #: Events follow each other without end.
    CHATTER = 2
    #: No step is short enough, or too many are needed.
    UNRESOLVED = 3
    DIVERGED = 4
    INFEASIBLE = 5
    # The solver deals with these two itself, by solving again in another way.
    STIFF = 6
    HISTORY_FULL = 7
