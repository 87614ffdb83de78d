"""Which criterion, contingency or relay sets the boundary, and where."""

from dataclasses import dataclass

import pandas as pd

from freqbound.datasets.columns import describe
from freqbound.datasets.parquet import FilePath, reading, spread_rows
from freqbound.simulation.problem import Problem

#: The columns that say what binds, and what each is called.
CAUSES = {
    "tripped": "Unit tripped",
    "binding": "Criterion",
    "contingency": "Contingency",
    "fired": "Relays fired",
}
_NONE, _REST = "none", "all others"
_ROWS, _MOST_GROUPS = 20_000, 6
#: A parameter marks a group if its mean differs from the other rows' by this many spreads, and
#: by this many standard errors.
_MARKED, _SURE = 0.4, 4.0
_MOST_NAMED = 3


@dataclass(frozen=True)
class Group:
    """Boundary rows with the same cause."""

    name: str
    share: float
    #: The share of its rows that stand beside a cliff.
    cliffs: float
    #: Such as "energy is low".
    where: list[str]


def read_rows(problem: Problem, dataset: FilePath) -> pd.DataFrame:
    """Whole seeds from all over a dataset, with the columns that the figures and the page show."""
    with reading(dataset) as file:
        # A history may bring a column with the name of one that this model does not have.
        own = set(file.schema_arrow.names) & set(describe(problem))
    wanted = ["seed_id", "role", "status", "label", "margin", "cliff", *CAUSES, *problem.sampled]
    return spread_rows(dataset, _ROWS, [name for name in wanted if name in own]).to_pandas()


def boundary_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Those where a search arrived. Of a pair, the unstable one tells what goes wrong."""
    arrived = rows[(rows["role"] == "boundary") & (rows["status"] == "ok")]
    return arrived.sort_values("label", kind="stable").drop_duplicates("seed_id", keep="last")


def causes(boundary: pd.DataFrame) -> dict[str, pd.Series]:
    """For each kind of cause that the model has, each row's; rare ones are lumped together."""
    found = {}
    for column, title in CAUSES.items():
        if column in boundary and len(boundary):
            names = boundary[column].astype("string").fillna(_NONE)
            counts = names.value_counts()
            if len(counts) > _MOST_GROUPS:
                names = names.where(names.isin(counts.index[: _MOST_GROUPS - 1]), _REST)
            found[title] = names
    return found


def groups(problem: Problem, boundary: pd.DataFrame, names: pd.Series) -> list[Group]:
    """The groups that `names` divides the rows into, the largest first."""
    spreads = pd.Series({name: entry.spread for name, entry in problem.sampled.items()})
    points, result = boundary[spreads.index] / spreads, []
    for name, count in names.value_counts().items():
        inside = (names == name).to_numpy(bool)
        gaps = points[inside].mean() - points[~inside].mean()
        error = points.std() * (1 / count + 1 / max(len(names) - count, 1)) ** 0.5
        marked = gaps[(gaps.abs() > _MARKED) & (gaps.abs() > _SURE * error)]
        where = [
            f"{parameter} is {'high' if marked[parameter] > 0 else 'low'}"
            for parameter in marked.abs().nlargest(_MOST_NAMED).index
        ]
        cliffs = boundary["cliff"][inside].eq(True).mean() if "cliff" in boundary else 0.0
        result.append(Group(str(name), count / len(names), float(cliffs), where))
    return result
