"""Read a user's history of operating points from CSV, TSV, Parquet or xlsx."""

from freqbound.datasets.history.reader import read_history

__all__ = ["read_history"]
