"""What the config asks of a file, and which of a header's columns that is."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from itertools import combinations

from freqbound.config.seeds import Seeds, SourceColumn
from freqbound.errors import DataError
from freqbound.histories.numbers import is_number
from freqbound.histories.place import Place, listing, quote

_IGNORED = re.compile(r"^#|[\s_\ufeff\u200b\"]+")
_MOST_LISTED = 120


def key(name: str) -> str:
    """A name without what people vary: case, spaces, underscores, and a comment's `#`."""
    return _IGNORED.sub("", unicodedata.normalize("NFKC", name)).casefold()


@dataclass(frozen=True)
class Request:
    """The sampled parameters, and the config's keys that say how to read them."""

    parameters: Sequence[str]
    seeds: Seeds

    @cached_property
    def unmapped(self) -> list[str]:
        """The parameters that are looked for under their own names."""
        return [name for name in self.parameters if name not in self.seeds.columns]

    @cached_property
    def _given(self) -> list[int | str]:
        return [term.column for terms in self.seeds.columns.values() for term in terms]

    @cached_property
    def positions(self) -> list[int]:
        return [column - 1 for column in self._given if isinstance(column, int)]

    @cached_property
    def names(self) -> list[str]:
        """The words that mark a header. A name such as `1` does not: data hold it too."""
        given = [name for name in [*self._given, *self.seeds.where] if isinstance(name, str)]
        return [name for name in [*given, *self.unmapped] if not is_number(name)]

    @cached_property
    def _weights(self) -> Counter[str]:
        optional = self.unmapped if self.seeds.absent == "draw" else []
        weights: Counter[str] = Counter()
        for name in self.names:
            weights[key(name)] += 1 if name in optional else len(optional) + 1
        return weights

    def score(self, cells: Iterable[str]) -> int:
        """How well `cells` would do as the header. Any needed name outweighs the optional."""
        return sum(self._weights[name] for name in {key(cell) for cell in cells})

    @cached_property
    def passing_score(self) -> int:
        """The least score of a header that has every needed name."""
        optional = len(self.unmapped) if self.seeds.absent == "draw" else 0
        return max(1, self._weights.total() - optional)


class Names:
    """The names of a table's columns. `rows` are its header rows, and `main` is one of them."""

    def __init__(self, rows: Sequence[Sequence[str]], main: int, width: int, place: Place) -> None:
        self.place = place
        self.plain = [*rows[main], *[""] * width][:width] if rows else [""] * width
        # A merged cell is saved in the first of the columns that it spans.
        spread = [_spread(row) if index < main else row for index, row in enumerate(rows)]
        if main == 0 and len(rows) > 1 and all(rows[1][1:]):
            spread[0] = _spread(rows[0])
        self._stacks = [[r[at] for r in spread if at < len(r) and r[at]] for at in range(width)]
        counts, full = Counter(self.plain), [" ".join(stack) for stack in self._stacks]
        #: Names that tell the columns apart as far as the header does; "" where there is none.
        self.labels = [
            name if name and counts[name] == 1 else longer
            for name, longer in zip(self.plain, full, strict=True)
        ]

    def find(self, column: int | str, config_key: str) -> int:
        """The position of the column that the config's key names."""
        if isinstance(column, int):
            if column > len(self.plain):
                raise self.refusal(f"there is no column {column}, which {config_key} asks for.")
            if str(column) in self.plain and self.plain.index(str(column)) != column - 1:
                self.place.warn(
                    f"{config_key} = {column} is a position, that of the column "
                    f'{quote(self.labels[column - 1])}. Write "{column}" for the one of that name.'
                )
            return column - 1
        for found in (
            [at for at, name in enumerate(self.plain) if name == column.strip()],
            [at for at, name in enumerate(self.plain) if name and key(name) == key(column)],
            [at for at, names in enumerate(self._aliases) if key(column) in names],
        ):
            if len(found) > 1:
                raise self._repeated(column, found, config_key)
            if found:
                return found[0]
        # `--config`, and a key of a mapping, turn a position into text.
        digits_are_names = any(name.isdecimal() for name in self.plain)
        if column.isdecimal() and int(column) and not digits_are_names:
            return self.find(int(column), config_key)
        raise self.refusal(
            f"the header has no column {quote(column)}, which {config_key} asks for."
            + _nearest(column, self.labels)
        )

    def sources(self, request: Request, tagged: bool) -> dict[str, list[tuple[int, SourceColumn]]]:
        """Each parameter's columns. `tagged` says that the first only gives a row's kind."""
        found = {
            name: [(self.find(term.column, f"seeds.columns.{name}"), term) for term in terms]
            for name, terms in request.seeds.columns.items()
        }
        taken = {at for terms in found.values() for at, _ in terms}
        names = ["", *self.plain[1:]] if tagged else self.plain
        for name in request.unmapped:
            columns = [at for at, cell in enumerate(names) if cell == name]
            if len(columns) > 1:
                raise self._repeated(name, columns, f"seeds.columns.{name}")
            columns = columns or self._spelled_like(name, names, taken, request)
            if columns:
                found[name] = [(columns[0], SourceColumn(column=columns[0] + 1))]
        taken = {at for terms in found.values() for at, _ in terms}
        free = [label for at, label in enumerate(self.labels) if at not in taken]
        missing = [name for name in request.parameters if name not in found]
        if missing and (request.seeds.absent == "refuse" or not found):
            subject = "the header has" if any(self.plain) else "the table has no header, and so"
            raise self.refusal(
                f"{subject} no column {' or '.join(map(quote, missing))}."
                f"{_nearest(missing[0], free)} Choose one by name or position with seeds.columns, "
                f"as in `columns: {{{missing[0]}: {'NAME' if any(free) else 2}}}`"
                + (", or set seeds.absent to draw what the file lacks." if found else ".")
            )
        for name in missing:
            if hint := _nearest(name, free):
                self.place.warn(f"{name} has no column and is drawn.{hint} See seeds.columns.")
        return {name: found[name] for name in request.parameters if name in found}

    def _spelled_like(
        self, name: str, names: Sequence[str], taken: set[int], request: Request
    ) -> list[int]:
        columns = [
            at
            for at, cell in enumerate(names)
            if cell and key(cell) == key(name) and cell not in request.parameters
            if at not in taken
        ]
        rivals = [p for p in request.unmapped if key(p) == key(name) and p not in names]
        if columns and len(columns) + len(rivals) > 2:
            raise self.refusal(
                f"column {' or '.join(quote(names[at]) for at in columns)} could be the parameter "
                f"{' or '.join(map(quote, rivals))}. Say which in seeds.columns."
            )
        return columns

    @cached_property
    def _aliases(self) -> list[set[str]]:
        """What is written over each column: in any one header row, or in several in order."""
        return [
            {key("".join(parts)) for n in range(len(stack)) for parts in combinations(stack, n + 1)}
            for stack in self._stacks
        ]

    def _repeated(self, name: str, found: Sequence[int], config_key: str) -> DataError:
        *first, last = (str(at + 1) for at in found)
        return self.refusal(
            f"columns {', '.join(first)} and {last} are {'all' if first[1:] else 'both'} named "
            f"{quote(name)}. Give {config_key} a position, or a name that only one has."
        )

    def refusal(self, message: str, place: Place | None = None) -> DataError:
        """An error that lists the columns."""
        place = place or self.place
        if not any(self.labels):
            return place.error(f"{message} It has {len(self.labels)} columns.")
        columns = (f"{at} {quote(label)}" for at, label in enumerate(self.labels, 1))
        return place.error(f"{message} The columns are: {listing(columns, _MOST_LISTED)}.")


def _spread(row: Sequence[str]) -> list[str]:
    spread = list(row)
    for at in range(1, len(spread)):
        spread[at] = spread[at] or spread[at - 1]
    return spread


def _nearest(name: str, labels: Iterable[str]) -> str:
    """Offer a column that is `name` misspelt, or `name` with a unit after it."""
    options = {key(label): label for label in labels if label}
    near = [
        k for k, label in options.items() if key(re.split(r"[(\[]| in ", label)[0]) == key(name)
    ]
    near = near or get_close_matches(key(name), options, n=1, cutoff=0.65)
    return f" Did you mean {quote(options[near[0]])}?" if near else ""
