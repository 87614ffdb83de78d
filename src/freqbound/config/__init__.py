"""The config: its types, and how files and overrides combine into one."""

from freqbound.config.base import Section
from freqbound.config.distribution import Distribution
from freqbound.config.layers import ConfigSource, combine
from freqbound.config.schema import Config

__all__ = ["Config", "ConfigSource", "Distribution", "Section", "combine"]
