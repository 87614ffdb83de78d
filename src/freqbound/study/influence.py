"""Which sampled parameters matter most."""

import numpy as np
import pandas as pd

from freqbound.study.labelled import usable
from freqbound.study.simulated_points import Sources

#: About this many simulations, but at least so many for each parameter.
_SIMULATIONS, _FEWEST, _MOST = 10_000, 100, 2000


def influence(sources: Sources, seeds: pd.DataFrame) -> pd.DataFrame:
    """Give each seed one parameter of another seed, and simulate it again.

    Unlike a gradient, this sees cliffs and whole-numbered parameters. The result has a row for
    each parameter, the strongest first:

    - `flips`: the share of labels that change;
    - `shift`: the mean size of the change in the margin, which is cut off at ±1;
    - `harms`: of that change, the share in which more of the parameter raises the margin.
    """
    names = sources.names
    each = min(_SIMULATIONS, sources.affordable) // len(names)
    count = min(int(np.clip(each, _FEWEST, _MOST)), len(seeds))
    points = seeds[names].sample(count, random_state=0).reset_index(drop=True)
    before, rows = sources.evaluate(points), []
    for name in names:
        after = sources.evaluate(points.assign(**{name: np.roll(points[name], 1)}))
        both = usable(before) & usable(after)
        # A point that diverged has no margin, and is unstable.
        old, new = (table["margin"][both].fillna(1).clip(-1, 1) for table in (before, after))
        change, moved = new - old, (after[name] - before[name])[both]
        total = change.abs().sum()
        rows.append(
            {
                "parameter": name,
                "flips": ((new > 0) != (old > 0)).mean(),
                "shift": change.abs().mean(),
                "harms": change.abs()[change * moved > 0].sum() / total if total else np.nan,
            }
        )
    table = pd.DataFrame(rows).sort_values(["flips", "shift"], ascending=False, kind="stable")
    return table.reset_index(drop=True)
