"""Read a user's history of operating points, as its publisher saved it."""

from freqbound.histories.place import HistoryWarning
from freqbound.histories.reader import read_history

__all__ = ["HistoryWarning", "read_history"]
