"""Config keys of the constraint stage."""

from freqbound.config.base import Section


class Constraint(Section):
    """The constraint stage."""
