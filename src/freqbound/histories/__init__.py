"""Read a user's history of operating points from CSV, TSV, Parquet or xlsx."""

from freqbound.histories.reader import read_history

__all__ = ["read_history"]
