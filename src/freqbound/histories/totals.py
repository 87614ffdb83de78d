"""Notice a row of totals under the table, which would otherwise pass for an operating point."""

import pyarrow as pa
import pyarrow.compute as pc

from freqbound.histories.place import Place, quote

_LABEL = r"(?i)^\s*((grand |sub)?totals?|sum|summe|gesamt|totale|totaal|somme|suma)\s*:?\s*$"


def refuse_totals(table: pa.Table, last_row: Place) -> None:
    """Refuse a table in which the last row, and no other, is labelled as a total."""
    for name, column in zip(table.column_names, table.columns, strict=True):
        if len(column) > 1 and pa.types.is_string(column.type):
            labelled = pc.match_substring_regex(column[-1:], _LABEL)[0].as_py()
            if labelled and pc.sum(pc.equal(column, column[-1])).as_py() == 1:
                raise last_row._replace(column=name).error(
                    f"{quote(column[-1])} marks a row of totals. Delete the row, or change the "
                    "label if it is an operating point."
                )
