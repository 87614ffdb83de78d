"""Which sampled parameters matter most."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.study.labelled import usable
from freqbound.study.simulated_points import Sources

#: About this many simulations, but at least so many for each parameter.
_SIMULATIONS, _FEWEST, _MOST = 10_000, 100, 2000
#: A solve with gradients costs about this many plain ones on a grid.
_GRADIENTS_COST = 4
_FEWEST_WITH_GRADIENTS = 8

Record = dict[str, str | float]


def influence(sources: Sources, seeds: pd.DataFrame) -> pd.DataFrame:
    """Give each seed one parameter of another seed, and simulate it again.

    Unlike a gradient, this sees cliffs and whole-numbered parameters. A grid or a fleet is too dear
    for that, and there the change comes from the gradients. The result has a row for each
    parameter, the strongest first:

    - `flips`: the share of labels that change;
    - `shift`: the mean size of the change in the margin, which is cut off at ±1;
    - `harms`: of that change, the share in which more of the parameter raises the margin.
    """
    rows = (_by_gradients if sources.problem.tables else _by_simulation)(sources, seeds)
    table = pd.DataFrame(rows).sort_values(["flips", "shift"], ascending=False, kind="stable")
    return table.reset_index(drop=True)


def _by_simulation(sources: Sources, seeds: pd.DataFrame) -> Iterator[Record]:
    names = sources.names
    each = min(_SIMULATIONS, sources.affordable) // len(names)
    count = min(int(np.clip(each, _FEWEST, _MOST)), len(seeds))
    points = seeds[names].sample(count, random_state=0).reset_index(drop=True)
    before = sources.evaluate(points)
    for name in names:
        after = sources.evaluate(points.assign(**{name: np.roll(points[name], 1)}))
        both = usable(before) & usable(after)
        # A point that diverged has no margin, and is unstable.
        old, new = (table["margin"][both].fillna(1).to_numpy() for table in (before, after))
        yield _record(name, old, new, (after[name] - before[name])[both].to_numpy())


def _by_gradients(sources: Sources, seeds: pd.DataFrame) -> Iterator[Record]:
    """Each seed takes the parameter of every other in turn, to first order."""
    scaling, wanted = sources.scaling, sources.affordable // _GRADIENTS_COST
    count = min(int(np.clip(wanted, _FEWEST_WITH_GRADIENTS, 2 * _FEWEST)), len(seeds))
    table = sources.evaluate(seeds[sources.names].sample(count, random_state=0), gradients=True)
    table = table.dropna(subset=[*scaling.criteria])
    ratios = table[scaling.criteria].to_numpy(float) / scaling.limits
    slopes = np.nan_to_num(table[scaling.slope_columns].to_numpy(float, na_value=np.nan))
    slopes = slopes.reshape(*ratios.shape, len(sources.names)) / scaling.limits[:, None]
    old = ratios.max(axis=1).repeat(len(table)) - 1
    for place, name in enumerate(sources.names):
        values = table[name].to_numpy(float)
        moved = values - values[:, None]
        new = (ratios[..., None] + slopes[..., place, None] * moved[:, None]).max(axis=1) - 1
        yield _record(name, old, new.ravel(), moved.ravel())


def _record(name: str, old: Floats, new: Floats, moved: Floats) -> Record:
    change, count = new.clip(-1, 1) - old.clip(-1, 1), len(old) or np.nan
    total = abs(change).sum()
    return {
        "parameter": name,
        "flips": ((new > 0) != (old > 0)).sum() / count,
        "shift": total / count,
        "harms": abs(change)[change * moved > 0].sum() / total if total else np.nan,
    }
