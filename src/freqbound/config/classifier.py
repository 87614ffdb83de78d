"""Config keys of the classifier stage."""

from freqbound.config.base import Section


class Classifier(Section):
    """The classifier stage."""
